"""Finds the table in a CSV file: its separator, its header and its rows."""

import csv
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from exec_monitor.experience.csv_log.columns import (
    REQUIRED,
    find_columns,
    fold,
    missing_column_error,
    missing_roles,
)
from exec_monitor.experience.csv_log.numbers import SECONDS_IN
from exec_monitor.experience.csv_log.options import CsvOptions
from exec_monitor.experience.csv_log.text import open_text, repair
from exec_monitor.experience.errors import ExperienceError

_SEPARATORS = ",;\t|"
_LINES_ABOVE_HEADER = 50
_TOTALS = {"total", "totals", "grandtotal", "sum", "average", "mean", "count"}


class Table:
    """The rows of a log, as cells by role. `line` is the line being read, for error messages."""

    def __init__(self, path: Path, options: CsvOptions) -> None:
        self.line = 0
        self.used_code_page = False
        self.skipped_totals: set[int] = set()
        self._path = path
        self._options = options

    def find_header(self) -> None:
        """Sets `separator`, `columns` and `units` from the first lines."""
        with open_text(self._path, self._options.encoding) as file:
            lines = list(islice(iter(lambda: file.readline(100_000), ""), _LINES_ABOVE_HEADER))
        candidates = [
            (number, separator, cells, find_columns(cells, self._options))
            for number, line in enumerate(lines, start=1)
            for separator in _SEPARATORS
            if any(cells := _split(line, separator))
        ]
        if not candidates:
            raise ExperienceError("The file is empty. It needs a header and one row an attempt.")
        # The best header has the most roles that we need, then the most cells, then comes first.
        number, self.separator, self._header, self.columns = max(
            candidates, key=lambda c: (-len(missing_roles(c[3], self._options)), len(c[2]) > 2)
        )
        self.line = self._first_row_after = number
        if missing := missing_roles(self.columns, self._options):
            raise missing_column_error(missing[0], self._header, self._options)

        self.units = {role: column.unit for role, column in self.columns.items()}
        below = _split(lines[number], self.separator) if number < len(lines) else []
        self._take_units_row(below)

    def rows(self) -> Iterator[dict[str, str]]:
        """Each attempt's row. Blank rows, comments, repeated headers and totals are passed over."""
        with open_text(self._path, self._options.encoding) as file:
            lines = islice(file, self._first_row_after, None)
            reader = csv.reader(
                (line.replace("\0", "") for line in lines),
                delimiter=self.separator,
                skipinitialspace=True,
            )
            self.line = self._first_row_after + 1
            for cells in reader:
                if self._is_attempt(cells):
                    yield self._by_role(cells)
                self.line = self._first_row_after + reader.line_num + 1

    def _take_units_row(self, cells: list[str]) -> None:
        words = {
            role: fold(cells[column.indexes[0]])
            for role, column in self.columns.items()
            if column.indexes[0] < len(cells)
        }
        is_row_of_units = any(cells) and not any(map(str.isdigit, "".join(cells)))
        if is_row_of_units and (words.get("duration") in SECONDS_IN or not words.get("outcome")):
            if (unit := words.get("duration")) and unit not in SECONDS_IN:
                self.line += 1
                raise ExperienceError(f"{unit!r} is not a unit of time. Write s, ms or min.")
            self.units |= {role: word for role, word in words.items() if word in SECONDS_IN}
            self._first_row_after += 1

    def _is_attempt(self, cells: list[str]) -> bool:
        first = next((cell.strip() for cell in cells if cell.strip()), None)
        if first is None or cells == self._header:
            return False
        needed = {role: self.columns[role].indexes[0] for role in REQUIRED}
        filled = {role: cells[i].strip() for role, i in needed.items() if i < len(cells)}
        is_whole = all(filled.get(role) for role in REQUIRED)
        if fold(first) in _TOTALS and (not is_whole or first == filled["start"]):
            self.skipped_totals.add(self.line)
            return False
        if first.startswith(("#", "```")) and len(cells) != len(self._header):
            return False
        # A cell may hold a line break, but hardly one followed by a whole row.
        later_lines = (line for cell in cells for line in cell.splitlines()[1:])
        if any(line.count(self.separator) >= len(self._header) - 1 for line in later_lines):
            raise ExperienceError("A quote opens here and swallows later rows. Close it.")
        if any(cell.strip() for cell in cells[len(self._header) :]):
            raise ExperienceError(
                f"The row has {len(cells)} cells and the header {len(self._header)}. "
                f"Put quotes around cells that hold a {self.separator!r}."
            )
        return True

    def _by_role(self, cells: list[str]) -> dict[str, str]:
        cells += [""] * (len(self._header) - len(cells))
        row = {}
        for role, column in self.columns.items():
            text, *repeats = (cells[index].strip() for index in column.indexes)
            if any(repeat and repeat != text for repeat in repeats):
                raise ExperienceError(
                    f"Two columns are named {column.name!r}, and they differ here. Rename one."
                )
            repaired = repair(text)
            if repaired is None:
                raise ExperienceError(
                    f"The {column.name!r} cell is not UTF-8, and its code page is not clear. Name "
                    "it, as in --encoding cp1250, or save the file as UTF-8."
                )
            self.used_code_page |= repaired != text
            row[role] = repaired
        return row


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
