"""Splits a text file into a header and rows, however it was saved."""

import csv
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from exec_monitor.experience import ExperienceError
from exec_monitor.experience.csv_log.text import open_text, repair
from exec_monitor.preemption.errors import PreemptionError

MAX_CHARACTERS = 1_000_000_000
_SEPARATORS = ",;\t| "
_LINES_ABOVE_HEADER = 50


class Cells(NamedTuple):
    """`lines` has the line number of each row. `comments` are the lines above the header."""

    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    separator: str
    comments: list[str]


def read_cells(path: Path, merit: Callable[[list[str], list[str]], float]) -> Cells:
    """The header is the first of the lines with the most merit, given it and a later line.

    Blank rows, comments and repeats of the header are passed over.
    """
    lines = _read_lines(path)
    top = [(n, line) for n, line in enumerate(lines[:_LINES_ABOVE_HEADER]) if line.strip()]
    if not top:
        raise PreemptionError(f"{path}: The file is empty.")
    later = next((line for line in reversed(lines[:200][:-1]) if line.strip()), top[-1][1])
    candidates = [
        (number, separator, _split(line.lstrip("#% "), separator))
        for number, line in top
        for separator in _SEPARATORS
        if separator in line or separator == ","
    ]
    number, separator, header = max(candidates, key=lambda c: merit(c[2], _split(later, c[1])))
    body = lines[number + 1 :]
    if separator == " ":
        body = [line.strip() for line in body]
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
    rows, numbers = [], []
    try:
        for row in reader:
            is_comment = bool(row) and row[0].startswith(("#", "```")) and len(row) != len(header)
            if any(row) and row != header and not is_comment and "".join(row).strip(" \x1a"):
                rows.append(row)
                numbers.append(number + 1 + reader.line_num)
    except csv.Error:
        raise PreemptionError(
            f"{path}: Line {(numbers[-1] if numbers else number + 1) + 1}: A quote opens here and "
            "swallows later rows. Close it."
        ) from None
    names = [(repair(name) or name).strip() for name in header]
    return Cells(names, rows, numbers, separator, lines[:number])


def require_no_extra_cells(path: Path, cells: Cells, rows: Sequence[int]) -> None:
    """Raises for a row that is longer than the header, since its cells may have shifted."""
    width = len(cells.header)
    for index in rows:
        if len(row := cells.rows[index]) > width and "".join(row[width:]).strip():
            raise PreemptionError(
                f"{path}: Line {cells.lines[index]}: The row has {len(row)} cells and the header "
                f"{width}. Put quotes around cells that hold a {cells.separator!r}."
            )


def _read_lines(path: Path) -> list[str]:
    try:
        with open_text(path, None) as file:
            lines = file.readlines(MAX_CHARACTERS)
            if file.read(1):
                raise PreemptionError(f"{path}: The file is over 1 GB. Give one attempt a file.")
            return [line.replace("\0", "") for line in lines]
    except ExperienceError as error:
        raise PreemptionError(f"{path}: {error}") from None
    except (OSError, EOFError, UnicodeError, ValueError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut off ({error})"
        raise PreemptionError(f"{path}: Cannot read the file: {cause}.") from None


def _split(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
