"""Defines a grid, which is what every file format gives: rows of cells that hold text."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from exec_monitor.tabular.errors import TableError

COMMENT_MARKS = ("#", "```")
HEADER_PREFIX = "#% "  # NumPy and `rostopic echo` write the header as a comment.
LINES_ABOVE_HEADER = 50
TOP_LINES = 200


class Row(NamedTuple):
    """The cells of one row, and the number of the line on which it starts."""

    line: int
    cells: list[str]


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """What the caller knows of a file, or requires of it."""

    encoding: str | None = None
    sheet: str | None = None
    max_characters: float = math.inf

    def check_size(self, characters: int) -> None:
        """Refuses a file from which too much has been read."""
        if characters > self.max_characters:
            problem = f"The file is over {self.max_characters / 1e9:g} GB."
            raise TableError(problem, "Split it into smaller files.")


class Grid(Protocol):
    """One way to see a file as rows of cells, such as text that is split at semicolons.

    A `separator` of `" "` is any run of spaces and tabs. A format that has none gives a comma, for
    it writes numbers as CSV does. `sheet` is empty except in a workbook.
    """

    separator: str
    sheet: str

    def possible_headers(self) -> Iterator[Row]:
        """Yields the rows at the top of the file that may be its header."""

    def top_rows(self) -> list[Row]:
        """Returns the first rows that are not blank or comments. None, if cells have names."""

    def sample_row(self) -> list[str]:
        """Returns a row that is probably data."""

    def text_above(self, header: Row) -> list[str]:
        """Returns the titles and comments that precede the header."""

    def rows_below(self, header: Row) -> Iterator[Row]:
        """Yields the rest of the file, without holding it in memory."""


def is_comment(text: str) -> bool:
    """Tells whether a line, or a row's first cell, opens a comment."""
    return text.lstrip().startswith(COMMENT_MARKS)


def usual_width(rows: Iterable[Row]) -> int:
    """Returns the commonest number of cells, or the greatest of several such."""
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width))


def filled_width(cells: list[str]) -> int:
    """Counts the cells up to the last that is not blank."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1].strip()), 0)
