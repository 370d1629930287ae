"""Splits a file into rows of cells. Delimited text is the only format so far.

To add a format, implement `Grid` and return it from `possible_grids`.
"""

import csv
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.text import open_text

COMMENT_MARKS = ("#", "```")
HEADER_PREFIX = "#% "  # NumPy and `rostopic echo` write the header as a comment.

_LINES_ABOVE_HEADER = 50
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 200, 2_000_000
_BATCH_CHARACTERS = 65_536


class Row(NamedTuple):
    """The cells of one row, and the number of the line on which it starts."""

    line: int
    cells: list[str]


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """What the caller knows of a file, or requires of it. A separator `" "` is a run of spaces."""

    encoding: str | None = None
    separators: str = ",;\t|"
    max_characters: float = math.inf


class Grid(Protocol):
    """One way to see a file as rows of cells, such as text that is split at semicolons."""

    separator: str

    def possible_headers(self) -> Iterator[Row]:
        """Yields the rows at the top of the file that may be its header."""

    def sample_row(self) -> list[str]:
        """Returns a row that is probably data."""

    def text_above(self, header: Row) -> list[str]:
        """Returns the titles and comments that precede the header."""

    def rows_below(self, header: Row) -> Iterator[Row]:
        """Yields the rest of the file, without holding it in memory."""


def possible_grids(path: Path, options: FileOptions) -> list[Grid]:
    """Returns each way to split the file, the likeliest first. The best header picks one."""
    first_lines: list[str] = []
    budget = _SAMPLE_CHARACTERS
    with open_text(path, options.encoding) as file:
        while len(first_lines) < _SAMPLE_LINES and (line := file.readline(budget)):
            first_lines.append(line.replace("\0", ""))
            budget -= len(line)
    return [DelimitedText(path, options, each, first_lines) for each in options.separators]


@dataclass
class DelimitedText:
    """A text file whose cells are split at one separator, and may be quoted as in CSV."""

    path: Path
    options: FileOptions
    separator: str
    first_lines: list[str]

    def possible_headers(self) -> Iterator[Row]:
        """Yields the first lines that hold the separator. One-column files count as CSV."""
        for number, line in enumerate(self.first_lines[:_LINES_ABOVE_HEADER], start=1):
            if self.separator in line or self.separator == ",":
                cells = self._split(line.lstrip(HEADER_PREFIX))
                if "".join(cells).strip() and not self._is_only_padding(cells):
                    yield Row(number, cells)

    def sample_row(self) -> list[str]:
        """Returns a late line that is no comment. The last may be cut off, so it is avoided."""
        lines = [*reversed(self.first_lines[:-1]), *self.first_lines[-1:]]
        filled = (line for line in lines if line.strip())
        return self._split(
            next((x for x in filled if not x.lstrip().startswith(COMMENT_MARKS)), "")
        )

    def text_above(self, header: Row) -> list[str]:
        """Returns the lines that precede the header."""
        return self.first_lines[: header.line - 1]

    def rows_below(self, header: Row) -> Iterator[Row]:
        """Yields the rows that follow the header."""
        lines = self._lines(after=header.line)
        if self.separator == " ":
            lines = map(str.strip, lines)
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        line = header.line + 1
        try:
            for cells in reader:
                next_line = header.line + reader.line_num + 1
                if next_line > line + 1 and self._holds_whole_row(cells, len(header.cells)):
                    problem = "A quote opens here and swallows later rows."
                    raise TableError(problem, "Close it.", line=line)
                yield Row(line, cells)
                line = next_line
        except csv.Error:
            raise TableError(
                "A quote opens here and swallows later rows, or a cell is over "
                f"{csv.field_size_limit():,} characters.",
                "Close the quote, or shorten the cell.",
                line=line,
            ) from None

    def _is_only_padding(self, header: list[str]) -> bool:
        """Tells whether this splits at spaces that only follow the real separator: `time, fx`."""
        separators = tuple(self.options.separators)
        return self.separator == " " and all(
            any(cell.endswith(separators) for cell in cells[:-1])
            for cells in (header, self.sample_row())
        )

    def _holds_whole_row(self, cells: list[str], width: int) -> bool:
        """A cell may hold a line break, but hardly one that is followed by a whole row."""
        later_lines = (line for cell in cells for line in cell.splitlines()[1:])
        return any(line.count(self.separator) >= width - 1 for line in later_lines)

    def _lines(self, *, after: int) -> Iterator[str]:
        size, limit = 0, self.options.max_characters
        with open_text(self.path, self.options.encoding) as file:
            for _ in range(after):
                file.readline()
            while batch := file.readlines(_BATCH_CHARACTERS):
                size += sum(map(len, batch))
                if size > limit:
                    problem = f"The file is over {limit / 1e9:g} GB."
                    raise TableError(problem, "Split it into smaller files.")
                yield from [line.replace("\0", "") for line in batch]

    def _split(self, line: str) -> list[str]:
        line = line.strip() if self.separator == " " else line
        try:
            return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True), [])
        except csv.Error:
            return []
