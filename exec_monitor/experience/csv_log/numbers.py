"""Numbers and durations as people write them."""

import re
import unicodedata

from exec_monitor.experience.errors import ExperienceError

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
MISSING = {"", "-", "\u2014", "na", "n/a", "#n/a", "nan", "none", "null"}

_QUANTITY = re.compile(r"(?P<digits>[-+]?[\d.,][\d.,' ]*(?:e[-+]?\d+)?) ?(?P<unit>[^\W\d]*)")
_CLOCK_TIME = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)")
_SPELT_OUT = re.compile(r"(?:(\d+) ?h ?)?(\d+) ?m(?:in)? ?(\d+(?:[.,]\d+)?) ?s")
_THOUSANDS = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d*)?")
    for mark, other in (".,", ",.")
}


def plain(text: str) -> str:
    """Lower case, with ordinary digits, spaces and minus signs."""
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").casefold().strip()


class NumberColumn:
    """Reads a column's numbers, after `survey` has seen them all to learn its decimal mark."""

    def __init__(self, *, separator: str, decimal: str | None) -> None:
        self._separator = separator
        self._chosen = decimal
        self._decimal_marks: set[str] = set()
        self._has_whole_numbers = False

    def survey(self, text: str) -> None:
        """Takes what one cell proves."""
        if match := _QUANTITY.fullmatch(plain(text)):
            digits = match["digits"].strip()
            marks = re.findall("[.,]", digits)
            if not marks:
                self._has_whole_numbers = True
            elif not _THOUSANDS[marks[-1]].fullmatch(digits):
                self._decimal_marks.add(marks[-1])

    def quantity(self, text: str) -> tuple[float, str] | None:
        """The number and the unit written beside it, or None if the cell is not of that form."""
        match = _QUANTITY.fullmatch(plain(text))
        if not match or (match["unit"] and match["unit"] not in SECONDS_IN):
            return None
        digits = re.sub(r"(?<=\d)[' ](?=\d{3})", "", match["digits"].strip())
        marks = re.findall("[.,]", digits)
        if len(marks) == 1 and not _THOUSANDS[marks[0]].fullmatch(digits):
            digits = digits.replace(",", ".")
        elif marks:
            grouping = marks[0] if len(marks) > 1 else self._grouping_mark(digits, marks[0])
            if grouping in digits and not _THOUSANDS[grouping].fullmatch(digits):
                return None
            digits = digits.replace(grouping, "").replace(",", ".")
        try:
            return float(digits), match["unit"]
        except ValueError:
            return None

    def _grouping_mark(self, digits: str, mark: str) -> str:
        """For a number such as 1,234, whose mark may be either kind."""
        decimal = self._chosen
        if not decimal and len(self._decimal_marks) == 1:
            (decimal,) = self._decimal_marks
        if not decimal and not self._decimal_marks:
            # Semicolons go with decimal commas, and other separators with decimal points.
            is_usual = (mark == ",") == (self._separator == ";")
            if is_usual or (mark == "." and not self._has_whole_numbers):
                decimal = mark
        if not decimal:
            raise ExperienceError(
                f"In {digits!r}, {mark!r} may mark decimals or thousands. "
                "Say which with --decimal . or --decimal ,"
            )
        return "," if decimal == "." else "."


def read_duration(text: str, numbers: NumberColumn, unit: str | None) -> float | None:
    """Seconds from `12.5`, `12500 ms` or `0:00:12.5`; None from an empty cell."""
    if plain(text) in MISSING:
        return None
    if clock := _CLOCK_TIME.fullmatch(plain(text)):
        days, hours, minutes, seconds = (float(n.replace(",", ".")) for n in clock.groups("0"))
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if parts := _SPELT_OUT.fullmatch(plain(text)):
        hours, minutes, seconds = (float(n.replace(",", ".")) for n in parts.groups("0"))
        return (hours * 60 + minutes) * 60 + seconds
    quantity = numbers.quantity(text)
    if not quantity or quantity[0] < 0:
        raise ExperienceError(
            f"{text[:60]!r} is not a duration. Write seconds or h:mm:ss, or leave the cell empty."
        )
    return quantity[0] * SECONDS_IN[quantity[1] or unit or "s"]
