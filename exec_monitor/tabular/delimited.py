"""Splits text into cells at a separator, as in CSV, or at whitespace."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.grid import (
    HEADER_PREFIX,
    LINES_ABOVE_HEADER,
    FileOptions,
    Row,
    is_comment,
)
from exec_monitor.tabular.text import read_lines

SEPARATORS = ",;\t| "

_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}")
_TIME = re.compile(r"\d\d?:\d\d")


@dataclass
class DelimitedText:
    """A text file whose cells are split at one separator, and may be quoted as in CSV."""

    path: Path
    options: FileOptions
    separator: str
    first_lines: list[str]
    sheet: str = ""

    def possible_headers(self) -> Iterator[Row]:
        """Yields the first lines that hold the separator. One-column files count as CSV."""
        for number, line in enumerate(self.first_lines[:LINES_ABOVE_HEADER], start=1):
            if self.separator in self._spaced(line) or self.separator == ",":
                cells = self._split(line.lstrip(HEADER_PREFIX))
                if "".join(cells).strip() and not self._has_other_separator(line):
                    yield Row(number, cells)

    def top_rows(self) -> list[Row]:
        """Returns the first lines that are not blank or comments."""
        lines = enumerate(self.first_lines, start=1)
        rows = (Row(number, self._split(line)) for number, line in lines if not is_comment(line))
        return [row for row in rows if "".join(row.cells).strip()]

    def sample_row(self) -> list[str]:
        """Returns a late line that is no comment."""
        return self._split(self._sample_line())

    def text_above(self, header: Row) -> list[str]:
        """Returns the lines that precede the header."""
        return self.first_lines[: header.line - 1]

    def rows_below(self, header: Row) -> Iterator[Row]:
        """Yields the rows that follow the header."""
        lines = read_lines(self.path, self.options, after=header.line)
        is_spaced, width = self.separator == " ", len(header.cells)
        if is_spaced:
            lines = map(self._spaced, lines)
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        line = header.line + 1
        try:
            for cells in reader:
                next_line = header.line + reader.line_num + 1
                if next_line > line + 1 and self._holds_whole_row(cells, width):
                    problem = "A quote opens here and swallows later rows."
                    raise TableError(problem, "Close it.", line=line)
                yield Row(line, _whole_dates(cells) if is_spaced and len(cells) > width else cells)
                line = next_line
        except csv.Error:
            raise TableError(
                "A quote opens here and swallows later rows, or a cell is over "
                f"{csv.field_size_limit():,} characters.",
                "Close the quote, or shorten the cell.",
                line=line,
            ) from None

    def _sample_line(self) -> str:
        """The last line may be cut off, so it is avoided, unless only a header precedes it."""
        filled = [line for line in self.first_lines if line.strip() and not is_comment(line)]
        return filled[-2 if len(filled) > 2 else -1] if filled else ""

    def _has_other_separator(self, header: str) -> bool:
        """Tells whether whitespace is only padding, as in `time, fx`, or is inside cells."""
        if self.separator != " ":
            return False
        sample = self._sample_line()
        return any(0 < header.count(x) == sample.count(x) for x in SEPARATORS.strip()) or all(
            any(cell.endswith(tuple(SEPARATORS)) for cell in self._split(line)[:-1])
            for line in (header, sample)
        )

    def _holds_whole_row(self, cells: list[str], width: int) -> bool:
        """A cell may hold a line break, but hardly one that is followed by a whole row."""
        later_lines = (line for cell in cells for line in cell.splitlines()[1:])
        return any(line.count(self.separator) >= width - 1 for line in later_lines)

    def _spaced(self, line: str) -> str:
        if self.separator != " ":
            return line
        line = line.strip().replace("\t", " ")
        return line if " " in line else line.replace("\xa0", " ")  # As copied from a web page.

    def _split(self, line: str) -> list[str]:
        rows = csv.reader([self._spaced(line)], delimiter=self.separator, skipinitialspace=True)
        try:
            return next(rows, [])
        except csv.Error:
            return []


def _whole_dates(cells: list[str]) -> list[str]:
    """Joins each date to the time of day that a space has split from it."""
    joined: list[str] = []
    for cell in cells:
        if joined and _TIME.match(cell) and _DATE.fullmatch(joined[-1]):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined
