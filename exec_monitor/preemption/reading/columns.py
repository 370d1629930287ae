"""Turns a column's cells into numbers."""

import re
from collections.abc import Sequence

import numpy as np

from exec_monitor.experience import ExperienceError
from exec_monitor.experience.csv_log import CsvOptions
from exec_monitor.experience.csv_log.dates import DateColumn
from exec_monitor.experience.csv_log.numbers import (
    MISSING,
    SECONDS_IN,
    NumberColumn,
    plain,
    read_duration,
)
from exec_monitor.models.distribution import Floats

_CLOCK_TIME = re.compile(r"\d+:\d\d:\d\d(?:[.,]\d+)?")
# Counts since 1970 that are this large are not seconds.
_EPOCH_UNITS = ((1e17, "ns"), (1e14, "us"), (1e11, "ms"))
_DAY = 86_400.0


class CellError(Exception):
    """The cell in the row with this index cannot be read."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


def read_numbers(cells: Sequence[str], separator: str) -> Floats:
    """An empty cell is NaN."""
    whole = "\n".join(cells)
    has_decimal_commas = "," in whole and "." not in whole
    try:
        return np.array(whole.replace(",", ".").split("\n") if has_decimal_commas else cells, float)
    except ValueError:
        pass
    column = NumberColumn(separator=separator, decimal="," if has_decimal_commas else None)
    for cell in cells:
        column.survey(cell)
    numbers = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        if plain(cell).lstrip(".") in MISSING or plain(cell).lstrip("+-.") in ("inf", "nan"):
            continue
        try:
            quantity = column.quantity(cell)
        except ExperienceError:
            quantity = None
        if not quantity or quantity[1]:
            raise CellError(index, f"{cell[:40]!r} is not a number. Mend it, or leave it empty.")
        numbers[index] = quantity[0]
    return numbers


def read_times(cells: Sequence[str], separator: str, unit: str) -> Floats:
    """Seconds, from numbers, times of day or dates."""
    first = next((plain(cell) for cell in cells if plain(cell) not in MISSING), "")
    if ":" not in first:
        if first.isdecimal() and len(first) > 15:
            # Nanoseconds since 1970 have more digits than a float.
            cells = [str(int(c) - int(first)) if c.strip().isdecimal() else c for c in cells]
        numbers = read_numbers(cells, separator)
        size = float(first) if first.isdecimal() else numbers[np.isfinite(numbers)].max(initial=0)
        unit = unit or next((name for least, name in _EPOCH_UNITS if size >= least), "s")
        return numbers * SECONDS_IN[unit]
    is_time_of_day = bool(_CLOCK_TIME.fullmatch(first))
    dates = DateColumn(CsvOptions(date_order="dmy"), separator=separator, unit=None)
    for cell in cells[:1]:
        dates.survey(cell)
    clock = NumberColumn(separator=separator, decimal=None)
    seconds = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        try:
            if plain(cell) not in MISSING:
                seconds[index] = (
                    read_duration(cell, clock, None) if is_time_of_day else dates.read(cell)
                )
        except ExperienceError as error:
            raise CellError(index, str(error)) from None
    if is_time_of_day:  # An attempt may run past midnight.
        is_known = np.isfinite(seconds)
        seconds[is_known] = np.unwrap(seconds[is_known], period=_DAY)
    return seconds
