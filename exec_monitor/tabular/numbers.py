"""Parses numbers with either decimal mark, with thousands marks, and with units of time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.text import normalise

SECONDS_IN = {
    name: seconds
    for names, seconds in (
        ("ns nsec nanoseconds", 1e-9),
        ("us \u03bcs usec microseconds", 1e-6),
        ("ms msec millis milliseconds", 1e-3),
        ("s sec secs second seconds", 1.0),
        ("min mins minute minutes", 60.0),
        ("h hr hrs hour hours", 3600.0),
        ("d day days", 86_400.0),
    )
    for name in names.split()
}

_MISSING = {"", ".", "-", "\u2014", "na", "n/a", "#n/a", "nan", "-nan", "+nan", "none", "null"}
_NUMBER = re.compile(r"\s*[-+]?[\d.,]+(?:[eE][-+]?\d+)?\s*")
_WHOLE_NUMBER = re.compile(r"-?\d{1,15}\.0|-?\d\.\d+e\+0\d")
_QUANTITY = re.compile(r"(?P<digits>[-+]?[\d.,][\d.,' ]*(?:e[-+]?\d+)?) ?(?P<unit>[^\W\d]*)")
_WITH_THOUSANDS = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d*)?")
    for mark, other in (".,", ",.")
}


def is_missing(text: str) -> bool:
    """Tells whether a cell stands for no value, as an empty one, `n/a` and `NaN` do."""
    return normalise(text).replace(".nan", "nan") in _MISSING  # YAML writes `.nan`.


def looks_numeric(text: str) -> bool:
    """Tells whether a cell has the form of a bare number, whichever its decimal mark."""
    return bool(_NUMBER.fullmatch(text))


def whole_number(text: str) -> str | None:
    """Returns `7` for `7.0`, or for `7.000e+00` as NumPy writes it. None for anything else."""
    if not (match := _WHOLE_NUMBER.fullmatch(text)):
        return None
    return str(int(number)) if (number := float(match[0])).is_integer() else None


class Quantity(NamedTuple):
    """A number, and the unit of time that is written beside it, if any."""

    number: float
    unit: str


@dataclass
class NumberFormat:
    """What is known of how one table writes its numbers. Its numeric columns share this."""

    separator: str
    decimal: str | None = None  # As the user states it.
    proven_decimal_marks: set[str] = field(default_factory=set)

    @property
    def usual_decimal_mark(self) -> str:
        """Decimal commas are usual between semicolons, and points between other separators."""
        return "," if self.separator == ";" else "."


class NumberParser:
    """Parses the numbers of one column, once `survey` has seen them to learn the decimal mark.

    Only a number such as `1,234` is ambiguous. Its mark is settled by the first of these that
    applies: the user's choice, the column's other numbers (`0,5`), the mark that is usual with the
    separator, or another column that has the same mark as its decimal mark.
    """

    def __init__(self, table_format: NumberFormat) -> None:
        self._format = table_format
        self._proven_marks: set[str] = set()
        self._has_whole_numbers = False

    def survey(self, text: str) -> None:
        """Learns what one cell proves."""
        if match := _QUANTITY.fullmatch(normalise(text)):
            digits = match["digits"].strip()
            marks = re.findall("[.,]", digits)
            if not marks:
                self._has_whole_numbers = True
            elif not _WITH_THOUSANDS[marks[-1]].fullmatch(digits):
                self._proven_marks.add(marks[-1])
                self._format.proven_decimal_marks.add(marks[-1])

    def survey_column(self, cells: Sequence[str]) -> None:
        """Learns what a whole column proves, and stops once no later cell could change that."""
        text = "".join(cells)
        marks = {mark for mark in ".," if mark in text}
        if not marks - {self._format.usual_decimal_mark}:
            return
        for cell in cells:
            self.survey(cell)
            if self._proven_marks == marks:
                return

    def parse(self, text: str) -> Quantity | None:
        """Returns the number in a cell, or None if the cell holds something else."""
        match = _QUANTITY.fullmatch(normalise(text))
        if not match or (match["unit"] and match["unit"] not in SECONDS_IN):
            return None
        digits = re.sub(r"(?<=\d)[' ](?=\d{3})", "", match["digits"].strip())
        marks = re.findall("[.,]", digits)
        if len(marks) == 1 and not _WITH_THOUSANDS[marks[0]].fullmatch(digits):
            digits = digits.replace(",", ".")
        elif marks:
            thousands = marks[0] if len(marks) > 1 else self._thousands_mark(digits, marks[0])
            if thousands in digits and not _WITH_THOUSANDS[thousands].fullmatch(digits):
                return None
            digits = digits.replace(thousands, "").replace(",", ".")
        try:
            return Quantity(float(digits), match["unit"])
        except ValueError:
            return None

    def decimal_mark(self, written: str) -> str | None:
        """Returns the decimal mark by which to read a number that has the mark `written`."""
        if self._format.decimal:
            return self._format.decimal
        if self._proven_marks:
            return next(iter(self._proven_marks)) if len(self._proven_marks) == 1 else None
        is_decimal = (
            written == self._format.usual_decimal_mark
            or self._format.proven_decimal_marks == {written}
            # With thousands points, some numbers would be under 1,000 and have no mark.
            or (written == "." and not self._has_whole_numbers)
        )
        return written if is_decimal else None

    def _thousands_mark(self, digits: str, written: str) -> str:
        decimal = self.decimal_mark(written)
        if not decimal:
            raise TableError(
                f"In {digits!r}, {written!r} may mark decimals or thousands.",
                "Save the file with decimal points and no thousands marks, separated by commas.",
                flag="Say which with --decimal . or --decimal ,",
                setting="decimal",
            )
        return "," if decimal == "." else "."
