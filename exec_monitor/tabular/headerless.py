"""Finds where the data begins in a file that has no header, and how its rows are split."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from exec_monitor.tabular.grid import LINES_ABOVE_HEADER, Grid, Row, filled_width, usual_width
from exec_monitor.tabular.numbers import is_missing

# The later ones are also found inside cells, so they count only if the earlier ones split nothing.
_PREFERRED_SEPARATORS = "\t;|, "
_NUMERIC = re.compile(r"\s*[-+\u2212]?[.,]?\d")


class Layout(NamedTuple):
    """A way to split a file, and how many cells most rows then have, with and without blanks."""

    grid: Grid
    rows: list[Row]
    width: int
    filled_width: int
    share: float  # Of the rows that have that width.

    def fits(self, columns: int) -> bool:
        """Tells whether this many names cover the cells."""
        return self.filled_width <= columns <= self.width

    def first_data_row(self) -> Row:
        """Returns the first row that is not a title, a header or a row of units."""
        least = self.width if self.grid.separator == " " else self.width / 2
        top = (row for row in self.rows[:LINES_ABOVE_HEADER] if len(row.cells) >= least)
        data = (row for row in top if is_data(row, self.rows) is not False)
        return next(data, self.rows[0])


def likeliest_layout(grids: Sequence[Grid], columns: int) -> Layout | None:
    """Returns the split that gives this many columns, or else the most regular one.

    It is None if the format itself names the cells.
    """

    def rank(layout: Layout) -> tuple[bool, bool, float, int]:
        order = _PREFERRED_SEPARATORS.index(layout.grid.separator)
        return layout.fits(columns), layout.width > 1, round(layout.share * 2), -order

    return max(filter(None, map(_layout, grids)), key=rank, default=None)


def is_data(row: Row, top_rows: Sequence[Row]) -> bool | None:
    """Tells whether a row is like those below it. None if the table has nothing to tell it by."""
    below = [each.cells for each in top_rows if each.line > row.line and each.cells != row.cells]
    if not below:
        return 2 * sum(map(starts_with_number, row.cells)) >= len(row.cells) or None
    columns = [[x[i] for x in below if i < len(x)] for i in range(len(row.cells))]
    pairs = list(zip(row.cells, columns, strict=True))
    of_numbers = [cell for cell, column in pairs if _is_numeric(column)]
    recurs = [cell in column for cell, column in pairs if cell.strip()]
    if not of_numbers:
        return all(recurs) or None
    if words := [cell for cell in of_numbers if not is_missing(cell)]:
        return _is_numeric(words)
    return any(recurs)


def starts_with_number(cell: str) -> bool:
    """Tells whether a cell may be a number, a date or a duration, and is hardly a heading."""
    return bool(_NUMERIC.match(cell))


def _is_numeric(cells: Sequence[str]) -> bool:
    filled = [starts_with_number(cell) for cell in cells if not is_missing(cell)]
    return 2 * sum(filled) > len(filled)


def _layout(grid: Grid) -> Layout | None:
    if not (rows := grid.top_rows()):
        return None
    width = usual_width(rows)
    filled = [filled_width(row.cells) for row in rows if len(row.cells) == width]
    return Layout(grid, rows, width, max(filled), len(filled) / len(rows))
