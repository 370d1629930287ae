"""Parses whole columns of a time series into NumPy arrays.

The rules are those of `numbers` and `times`. Columns of bare numbers are converted by NumPy, which
is many times faster than parsing each cell.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest

import numpy as np
from numpy.typing import NDArray

from exec_monitor.tabular import times
from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.grid import Row
from exec_monitor.tabular.numbers import SECONDS_IN, NumberFormat, NumberParser, is_missing
from exec_monitor.tabular.table import Table
from exec_monitor.tabular.text import decode_western, normalise

_Floats = NDArray[np.float64]

# Read as seconds, no series is this short. Read as days, it is a quarter of an hour.
_SUSPICIOUS_SPAN = 0.01


class ColumnArrays:
    """The rows of a table in memory, as columns. A cell with no value gives NaN."""

    def __init__(self, table: Table, rows: Sequence[Row]) -> None:
        self.names = table.names
        self._lines = [row.line for row in rows]
        self.cells: list[Sequence[str]] = list(zip_longest(*(r.cells for r in rows), fillvalue=""))
        self.cells += [[""] * len(rows)] * (len(table.names) - len(self.cells))
        self._format = NumberFormat(table.separator)
        self._parsers = [NumberParser(self._format) for _ in self.cells]
        for parser, cells in zip(self._parsers, self.cells, strict=True):
            parser.survey_column(cells)

    def numbers(self, index: int) -> _Floats:
        """Returns a column of bare numbers."""
        with self._naming_column(index):
            return self._numbers(self.cells[index], self._parsers[index])

    def seconds(self, index: int, unit: str) -> _Floats:
        """Returns a column of counts, durations, times of day or dates, as seconds from any origin.

        `unit` is that of bare numbers. If it is empty, their size decides it.
        """
        with self._naming_column(index):
            return self._seconds(self.cells[index], self._parsers[index], unit)

    def are_equal(self, one: int, other: int) -> bool:
        """Tells whether two columns have the same text in every row."""
        pairs = zip(self.cells[one], self.cells[other], strict=True)
        return all(left.strip() == right.strip() for left, right in pairs)

    @contextlib.contextmanager
    def _naming_column(self, index: int) -> Iterator[None]:
        try:
            yield
        except TableError as error:
            error.column = self.names[index]
            raise

    def _seconds(self, cells: Sequence[str], parser: NumberParser, unit: str) -> _Floats:
        first = next((normalise(cell) for cell in cells if not is_missing(cell)), "")
        compact = times.COMPACT_DATE.fullmatch(first)
        if times.CLOCK_DURATION.fullmatch(first):
            seconds = self._each(cells, lambda cell: times.parse_duration(cell, parser, None))
            is_known = np.isfinite(seconds)
            seconds[is_known] = np.unwrap(seconds[is_known], period=SECONDS_IN["day"])  # Midnight.
            return seconds
        if ":" in first or (compact and compact["time"] and not unit):
            return self._dates(cells)
        if first[:1].isdigit() and first[-1].isalpha():  # Such as `500 ms`.
            return self._each(cells, lambda cell: times.parse_duration(cell, parser, unit))
        return self._counts(cells, parser, first, unit)

    def _counts(self, cells: Sequence[str], parser: NumberParser, first: str, unit: str) -> _Floats:
        if first.isdecimal() and len(first) > 15:
            # Nanoseconds since 1970 have more digits than a float.
            cells = [str(int(c) - int(first)) if c.strip().isdecimal() else c for c in cells]
        counts = self._numbers(cells, parser)
        finite = counts[np.isfinite(counts)]
        size = float(first) if first.isdecimal() else finite.max(initial=0)
        low, high = times.SPREADSHEET_DAYS
        if not unit and low <= size <= high and 0 < np.ptp(finite) < _SUSPICIOUS_SPAN:
            raise TableError(
                f"The time {size:g} may be a spreadsheet's date or a count of seconds.",
                "Name the unit in the heading, as in time_days or time_s.",
                line=self._lines[0],
            )
        return counts * SECONDS_IN[unit or times.epoch_unit(size)]

    def _dates(self, cells: Sequence[str]) -> _Floats:
        """A series is short, so of day first and month first, the shorter reading is right."""
        readings, errors = [], []
        for order in ("dmy", "mdy"):
            try:
                seconds = self._each(cells, times.DateParser(self._format, order=order).parse)
            except TableError as error:
                errors.append(error)
                continue
            span = np.nanmax(seconds) - np.nanmin(seconds)
            if span < SECONDS_IN["day"]:
                return seconds
            readings.append((span, seconds))
        if not readings:
            raise max(errors, key=lambda error: error.line)
        return min(readings, key=lambda reading: reading[0])[1]

    def _numbers(self, cells: Sequence[str], parser: NumberParser) -> _Floats:
        text = "\n".join(cells)
        marks = [mark for mark in ".," if mark in text]
        if len(marks) < 2 and all(parser.decimal_mark(mark) == mark for mark in marks):
            with contextlib.suppress(ValueError):
                pointed = [cell.replace(",", ".") for cell in cells] if "," in marks else cells
                return np.array(pointed, float)

        def parse(cell: str) -> float | None:
            if normalise(cell).lstrip("+-.") == "inf":
                return None
            quantity = parser.parse(cell)
            if not quantity or quantity.unit:
                raise TableError(f"{cell[:40]!r} is not a number.", "Fix it, or leave it empty.")
            return quantity.number

        return self._each(cells, parse)

    def _each(self, cells: Sequence[str], parse: Callable[[str], float | None]) -> _Floats:
        values = np.full(len(cells), np.nan)
        for index, raw in enumerate(cells):
            cell = decode_western(raw) or raw
            try:
                if not is_missing(cell) and (value := parse(cell)) is not None:
                    values[index] = value
            except TableError as error:
                error.line = self._lines[index]
                raise
        return values
