"""Finds the table in a file: its header, its row of units, and its rows of data."""

import re
from collections.abc import Callable, Container, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.formats import possible_grids
from exec_monitor.tabular.grid import (
    HEADER_PREFIX,
    FileOptions,
    Grid,
    Row,
    filled_width,
    is_comment,
)
from exec_monitor.tabular.headerless import is_data, likeliest_layout
from exec_monitor.tabular.numbers import SECONDS_IN
from exec_monitor.tabular.text import decode_western, fold, has_digit

# Rates a row as the header, given its cells and those of a sample row of data.
HeaderScore = Callable[[list[str], list[str]], float]

_END_OF_FILE = "\x1a"  # Ctrl-Z, with which some Windows programs end a file.
_TOTAL_LABELS = {"total", "totals", "grandtotal", "sum", "average", "mean", "count"}
_EXTREME_LABELS = {"min", "max"}
_HEADING_WITH_UNIT = re.compile(
    r"(?P<name>.+?)\s*"
    r"(?:[(\[]\s*(?:in )?(?P<bracketed>[^)\]]*)[)\]]|[_/ ](?:in[ _])?(?P<bare>\w+))",
    re.IGNORECASE,
)
_WORD_BREAK = re.compile(r"[_/ .]")


class Column(NamedTuple):
    """A column of a table. It has several indexes if the header repeats its name."""

    name: str
    indexes: tuple[int, ...]

    @property
    def first_index(self) -> int:
        """The place of its leftmost cell in a row."""
        return self.indexes[0]


class Table:
    """A table in a file. Its header is the first of the top rows with the highest score.

    The rows are read from the file each time that they are asked for, so memory stays flat.
    """

    def __init__(self, path: Path, score_header: HeaderScore, options: FileOptions) -> None:
        self._grids = possible_grids(path, options)
        candidates = [each for grid in self._grids for each in _candidates(grid, score_header)]
        if not candidates:
            raise TableError("The file is empty.", "It needs a header and rows below it.")
        _, self.header, self._grid = max(candidates, key=lambda candidate: candidate[0])
        self.names = column_names(self.header.cells)
        self.text_above_header = self._grid.text_above(self.header)
        self.used_windows_1252 = False
        self.skipped_totals: set[int] = set()
        self.skipped_titles: list[int] = []
        self._units_line = 0

    @property
    def separator(self) -> str:
        """What splits the cells."""
        return self._grid.separator

    @property
    def sheets(self) -> list[str]:
        """The workbook's sheet that is read, followed by those that are not."""
        names = (grid.sheet for grid in (self._grid, *self._grids))
        return list(dict.fromkeys(filter(None, names)))

    def lacks_header(self) -> bool:
        """Tells whether what was taken for the header is like the rows of data."""
        rows = self._grid.top_rows()
        return bool(rows and is_data(self.header, rows))

    def first_data(self) -> list[str]:
        """Returns a cell for each column, as the file is most likely split if it has no header."""
        if not (layout := likeliest_layout(self._grids, 0)):
            return self._grid.sample_row()
        cells = layout.first_data_row().cells
        return (cells + [""] * layout.filled_width)[: layout.filled_width]

    def name_columns(self, names: Sequence[str]) -> None:
        """Names the columns, in place of any header. JSON keeps its keys."""
        if not (layout := likeliest_layout(self._grids, len(names))):
            self.names = self.names if self._grid.sample_row() else list(names)
            return
        if not layout.fits(len(names)):
            raise TableError(
                f"The rows have {layout.filled_width} cells, and --columns names {len(names)}.",
                "Name each, or leave an empty name for one that is not needed.",
                setting="columns",
            )
        first = layout.first_data_row()
        self._grid, self.names = layout.grid, list(names)
        self.header = Row(first.line - 1, self.names)
        self.text_above_header = self._grid.text_above(first)
        self.skipped_titles = [row.line for row in layout.rows if row.line < first.line]

    def take_units_row(self, is_units: Callable[[list[str]], bool]) -> Row | None:
        """Returns the row of units below the header, if there is one. `rows` then leaves it out.

        Such a row has no digit, and `is_units` accepts its cells. They are folded, one a column.
        """
        row = next(self._filled_rows(), None)
        if row is None or has_digit("".join(row.cells)):
            return None
        units = [fold(decode_western(cell) or cell) for cell in row.cells]
        units += [""] * (len(self.names) - len(units))
        if not is_units(units):
            return None
        self._units_line = row.line
        return Row(row.line, units)

    def rows(self, *, required: Sequence[int], numeric: Sequence[int] = ()) -> Iterator[Row]:
        """Yields the rows of data, without blank rows, comments, repeated headers and totals.

        A robot or an action may be named "Total" too. So a row with such a label is skipped only
        if a `required` cell is empty, or the label stands in a `numeric` column.
        """
        width = len(self.names)
        for row in self._filled_rows():
            line, cells = row
            if line == self._units_line:
                continue
            if not cells[0][:1].isdigit() and _is_totals(cells, required, numeric):
                self.skipped_totals.add(line)
                continue
            if len(cells) > width and "".join(cells[width:]).strip():
                raise TableError(
                    f"The row has {len(cells)} cells and the header {width}.",
                    f"Put quotes around cells that hold a {self.separator!r}.",
                    line=line,
                )
            yield row

    def check_complete(self, row: Row) -> None:
        """Refuses a short row between spaces, where nothing shows which of its cells is missing."""
        if self.separator == " " and len(row.cells) < len(self.names):
            raise TableError(
                f"The row has {len(row.cells)} cells and the header {len(self.names)}.",
                'Between spaces, write "" for an empty cell.',
                line=row.line,
            )

    def text(self, row: Row, column: Column, *, keep_bytes: bool = False) -> str:
        """Returns a cell's text. Columns that share a name must agree.

        Text in an unknown code page is refused, unless `keep_bytes` is set, as for a file's name.
        """
        text, *repeats = (_cell(row.cells, index) for index in column.indexes)
        if any(repeat and repeat != text for repeat in repeats):
            problem = f"Two columns are named {column.name!r}, and they differ here."
            raise TableError(problem, "Rename one.", line=row.line)
        decoded = decode_western(text)
        if decoded is None and not keep_bytes:
            raise TableError(
                f"The {column.name!r} cell is not UTF-8, and its code page is not clear.",
                "Save the file as UTF-8.",
                flag="Name it, as in --encoding cp1250, or save the file as UTF-8.",
                setting="encoding",
                line=row.line,
            )
        self.used_windows_1252 |= decoded not in (None, text)
        return decoded or text

    def _filled_rows(self) -> Iterator[Row]:
        return (row for row in self._grid.rows_below(self.header) if not self._is_filler(row.cells))

    def _is_filler(self, cells: list[str]) -> bool:
        """Tells whether a row is blank, a comment or the header again."""
        header = self.header.cells
        if cells and cells[0][:1].isdigit() and cells[0] != header[0]:  # The common case, quickly.
            return False
        first = _first_filled(cells)
        if first in ("", _END_OF_FILE):
            return True
        if len(cells) != len(header):
            return is_comment(first)
        if self.separator == " " and is_comment(first):  # Its words may number as many by chance.
            return True
        return [cells[0].lstrip(HEADER_PREFIX), *cells[1:]] == header


def _candidates(grid: Grid, score: HeaderScore) -> Iterator[tuple[tuple[float, ...], Row, Grid]]:
    """Yields each row that may be the header, with its rank."""
    sample, is_spaced = grid.sample_row(), grid.separator == " "
    for row in grid.possible_headers():
        # Any title has spaces, so those separate only what is about as wide as the data.
        if not (is_spaced and sample) or -1 <= len(sample) - len(row.cells) <= 2:
            covers_data = filled_width(sample) <= len(row.cells)
            line = 0 if grid.sheet else row.line  # Of sheets that are as good, the first is read.
            yield (score(row.cells, sample), covers_data, not is_spaced, -line), row, grid


def column_names(header: Sequence[str]) -> list[str]:
    """Returns the cells of a header, decoded and stripped."""
    return [(decode_western(cell) or cell).strip() for cell in header]


def columns_by_name(names: Sequence[str]) -> dict[str, Column]:
    """Returns the columns by their folded names, from left to right."""
    columns: dict[str, Column] = {}
    for index, name in enumerate(names):
        if key := fold(name):
            earlier = columns.get(key, Column(name, ()))
            columns[key] = Column(earlier.name, (*earlier.indexes, index))
    return columns


def split_unit(heading: str, units: Container[str], *, any_name: bool = True) -> tuple[str, str]:
    """Splits `Time [ms]`, `time (in ms)` or `time_ms` into the name and one of `units`.

    The unit is folded. If the heading states none of them, it is returned whole with no unit.
    Without `any_name`, a unit after an underscore is seen only if the name has none itself.
    """
    cuts = list(_WORD_BREAK.finditer(heading, 1)) if any_name and heading[-1:].isalpha() else []
    for cut in cuts[-2:]:
        unit = fold(heading[cut.end() :])
        # A unit of two words, such as `N_mm`, is never one of time: `t_min_s` is not in `mins`.
        if unit in units and (cut is cuts[-1] or unit not in SECONDS_IN):
            return re.sub("[_ ]in$", "", heading[: cut.start()].strip(), flags=re.IGNORECASE), unit
    if match := _HEADING_WITH_UNIT.fullmatch(heading):
        unit = fold(match["bracketed"] or match["bare"] or "")
        if unit in units:
            return match["name"], unit
    return heading, ""


def is_totals_label(text: str) -> bool:
    """Tells whether a cell holds a word that labels a row of totals, such as "Sum" or "Max"."""
    return fold(text) in _TOTAL_LABELS | _EXTREME_LABELS


def _is_totals(cells: Sequence[str], required: Sequence[int], numeric: Sequence[int]) -> bool:
    label = _first_filled(cells)
    word = fold(label)
    if word in _TOTAL_LABELS:
        lacks_cell = not all(_cell(cells, index) for index in required)
    elif word in _EXTREME_LABELS:  # Max is also a name, so this takes more evidence.
        has_other_text = sum(not has_digit(cell) for cell in cells if cell.strip()) > 1
        lacks_cell = not has_other_text and not all(_cell(cells, index) for index in numeric)
    else:
        return False
    return lacks_cell or any(_cell(cells, index) == label for index in numeric)


def _first_filled(cells: Sequence[str]) -> str:
    for cell in cells:
        if text := cell.strip():
            return text
    return ""


def _cell(cells: Sequence[str], index: int) -> str:
    return cells[index].strip() if index < len(cells) else ""
