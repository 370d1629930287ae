"""Reads the sheets of an Excel workbook (`.xlsx`) as grids. Formulas give their saved values."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.grid import (
    LINES_ABOVE_HEADER,
    TOP_LINES,
    FileOptions,
    Row,
    filled_width,
    is_comment,
    usual_width,
)

_MAX_ROWS = 1_048_576  # Excel's own limit.
# Unpacked. A sheet is read row by row, but the texts and the styles are held in memory.
_MAX_SHEET_BYTES, _MAX_OTHER_BYTES = 2e9, 2e8


def is_zip(path: Path) -> bool:
    """Tells whether a file is an archive, as a workbook is."""
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PK\x03\x04"
    except (OSError, ValueError):
        return False  # Reading it as text names the cause.


def read_sheets(path: Path, options: FileOptions) -> list["Sheet"]:
    """Returns the sheet that the options name, or else each visible one that is not empty."""
    with _opened(path) as book:
        chosen = [each for each in book.worksheets if each.sheet_state == "visible"]
        if options.sheet:
            chosen = [x for x in book.worksheets if x.title.casefold() == options.sheet.casefold()]
        if options.sheet and not chosen:
            listed = ", ".join(repr(each.title) for each in book.worksheets[:30])
            raise TableError(f"There is no sheet {options.sheet!r}.", f"The sheets are {listed}.")
        tops = {each.title: list(islice(_filled_rows(each), TOP_LINES)) for each in chosen}
    return [Sheet(path, options, title, rows) for title, rows in tops.items() if rows]


@dataclass
class Sheet:
    """One sheet. Its rows are numbered as Excel shows them."""

    path: Path
    options: FileOptions
    sheet: str
    first_rows: list[Row]
    separator: str = ","

    def possible_headers(self) -> Iterator[Row]:
        """Yields the first rows."""
        return islice(self.first_rows, LINES_ABOVE_HEADER)

    def top_rows(self) -> list[Row]:
        """Returns the first rows that are no comments, all of one width."""
        rows = [row for row in self.first_rows if not is_comment(row.cells[0])]
        width = max((len(row.cells) for row in rows), default=0)
        return [_of_width(row, width) for row in rows]

    def sample_row(self) -> list[str]:
        """Returns a late row of the usual width, which titles, totals and notes seldom have."""
        width = usual_width(self.first_rows)
        return next(row.cells for row in reversed(self.first_rows) if len(row.cells) == width)

    def text_above(self, header: Row) -> list[str]:
        """Returns the rows that precede the header."""
        return [" ".join(row.cells) for row in self.first_rows if row.line < header.line]

    def rows_below(self, header: Row) -> Iterator[Row]:
        """Yields the rows that follow the header, without any notes beside the table."""
        size = 0
        with _opened(self.path) as book:
            for row in _filled_rows(book[self.sheet]):
                size += sum(map(len, row.cells))
                self.options.check_size(size)
                is_note = len(row.cells) == 1 and is_comment(row.cells[0])
                if row.line > header.line and not is_note:
                    yield _of_width(row, len(header.cells))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Opens a workbook. Whatever goes wrong in the block becomes a `TableError`."""
    import openpyxl

    # They are about styles and extensions, which do not change a value.
    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        with path.open("rb") as file:  # Given a path, openpyxl would go by its suffix.
            _check_size(zipfile.ZipFile(file))
            options = {"read_only": True, "data_only": True, "keep_links": False}
            with closing(openpyxl.load_workbook(file, **options)) as book:
                yield book
    except TableError:
        raise
    except Exception as error:  # It raises whatever a wrong file leads to.
        raise TableError(
            f"This is a damaged workbook, another kind of spreadsheet or an archive: "
            f"{str(error)[:100]!r}.",
            "Save it as CSV or .xlsx.",
        ) from None


def _check_size(archive: zipfile.ZipFile) -> None:
    for part in archive.infolist():
        limit = _MAX_SHEET_BYTES if "worksheets/" in part.filename else _MAX_OTHER_BYTES
        if part.file_size > limit:
            raise TableError(f"The workbook unpacks to over {limit / 1e9:g} GB.", "Save it as CSV.")


def _filled_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table off.
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        if number > _MAX_ROWS:
            raise TableError(f"The sheet has over {_MAX_ROWS:,} rows.", "Save it as CSV.")
        cells = [_as_text(value) for value in values]
        if width := filled_width(cells):
            yield Row(number, cells[:width])


def _of_width(row: Row, width: int) -> Row:
    return Row(row.line, row.cells[:width] + [""] * (width - len(row.cells)))


def _as_text(value: object) -> str:
    """Writes a cell's value as a CSV file would hold it."""
    if isinstance(value, datetime):  # Its time of day may be in another column.
        return str(value.date() if value.time() == time.min else value)
    if isinstance(value, bool | timedelta):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value)
