"""Parses durations, and dates with times, as people and programs write them."""

import re
from datetime import datetime, timedelta, timezone, tzinfo

from dateutil import parser, tz

from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.numbers import SECONDS_IN, NumberFormat, NumberParser, is_missing
from exec_monitor.tabular.text import normalise

SPREADSHEET_DAYS = (32_000, 66_000)  # 1987 to 2080, as spreadsheets count dates.
COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d(?P<time>[T_ -]?\d{6})?", re.IGNORECASE)
CLOCK_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)")

_SHORT_CLOCK = re.compile(r"(\d+):([0-5]\d(?P<fraction>[.,]\d+)?)")
_SPELT_OUT_DURATION = re.compile(r"(?:(\d+) ?h ?)?(\d+) ?m(?:in)? ?(\d+(?:[.,]\d+)?) ?s")
_YEAR_LAST_DATE = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?!\d),?(.*)")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)  # noqa: DTZ001 (wall time; the zone is added later)
_TWO_DEFAULTS = (datetime(2000, 1, 1), datetime(2004, 3, 2))  # noqa: DTZ001
# Counts of these units since 1970 do not overlap in size, so a count's size gives its unit.
_EPOCH_UNITS = {"s": 0.0, "ms": 1e11, "us": 1e14, "ns": 1e17}


def parse_duration(text: str, numbers: NumberParser, unit: str | None) -> float | None:
    """Returns the seconds in `12.5`, `12500 ms`, `0:00:12.5` or `1m 2s`, and None for no value.

    `unit` is that of a bare number, and seconds by default.
    """
    if is_missing(text):
        return None
    if clock := CLOCK_DURATION.fullmatch(normalise(text)):
        days, hours, minutes, seconds = (float(n.replace(",", ".")) for n in clock.groups("0"))
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if parts := _SPELT_OUT_DURATION.fullmatch(normalise(text)):
        hours, minutes, seconds = (float(n.replace(",", ".")) for n in parts.groups("0"))
        return (hours * 60 + minutes) * 60 + seconds
    if short := _SHORT_CLOCK.fullmatch(normalise(text)):
        if not (unit or short["fraction"]):
            raise TableError(
                f"The duration {text[:60]!r} may begin with hours or with minutes.",
                "Write h:mm:ss.",
                flag="Say which with --duration-unit h or --duration-unit min.",
                setting="duration_unit",
            )
        sixtieths = int(short[1]) * 60 + float(short[2].replace(",", "."))
        return sixtieths * (60 if SECONDS_IN[unit or "s"] == SECONDS_IN["h"] else 1)
    quantity = numbers.parse(text)
    if not quantity or quantity.number < 0:
        raise TableError(
            f"{text[:60]!r} is not a duration.",
            "Write seconds or h:mm:ss, or leave the cell empty.",
        )
    return quantity.number * SECONDS_IN[quantity.unit or unit or "s"]


def epoch_unit(count: float) -> str:
    """Returns the unit in which a count of this size is a plausible time since 1970."""
    return next((unit for unit in ("ns", "us", "ms") if count >= _EPOCH_UNITS[unit]), "s")


class DateParser:
    """Parses the dates of one column, once `survey` has seen them to learn how they are written.

    `order` is `dmy` or `mdy`, `zone` is that of times that name none, and `unit` is that of bare
    numbers. Each is found from the cells, or else assumed or asked for, if it is None.
    """

    def __init__(
        self,
        number_format: NumberFormat,
        *,
        order: str | None = None,
        zone: str | None = None,
        unit: str | None = None,
    ) -> None:
        self.assumed_utc = False
        self._zone = _named_zone(zone) if zone else None
        self._chosen_order = order
        self._proven_orders: set[str] = set()
        self._unit = unit
        self._numbers = NumberParser(number_format)
        self._may_be_spreadsheet_days = True

    def survey(self, text: str) -> None:
        """Learns what one cell proves."""
        if date := _YEAR_LAST_DATE.fullmatch(normalise(text)):
            first, second = int(date[1]), int(date[3])
            if max(first, second) > 12:
                self._proven_orders.add("dmy" if first > 12 else "mdy")
        elif whole := re.fullmatch(r"(\d{1,20})(?:[.,]\d*)?", normalise(text)):
            self._numbers.survey(text)
            low, high = SPREADSHEET_DAYS
            self._may_be_spreadsheet_days &= low <= int(whole[1]) <= high

    def parse(self, text: str) -> float:
        """Returns the time in a cell as seconds since 1970."""
        written = normalise(text).upper()
        try:
            if date := _YEAR_LAST_DATE.fullmatch(written):
                return self._seconds(_parse_datetime(self._year_first(date)))
            if COMPACT_DATE.fullmatch(written):
                return self._seconds(_parse_datetime(re.sub(r"[_ -]", "T", written)))
            if quantity := self._numbers.parse(text):
                return self._from_number(*quantity)
            return self._seconds(_parse_datetime(written))
        except (ValueError, OverflowError):
            raise TableError(
                f"{text[:60]!r} is not a date and time.",
                "Write it as 2024-05-23 18:45:47, or as seconds since 1970.",
                setting="start_column",
            ) from None

    def _year_first(self, date: re.Match[str]) -> str:
        first, mark, second, year, time = date.groups()
        order = self._chosen_order
        if not order and len(self._proven_orders) == 1:
            (order,) = self._proven_orders
        # No country writes the month first with dots.
        if not order and not self._proven_orders and (mark == "." or int(first) == int(second)):
            order = "dmy"
        if not order:
            raise TableError(
                f"In {date[0]!r} the day or the month may come first.",
                "Write the year first, as in 2024-05-23.",
                flag="Say which with --date-order dmy or --date-order mdy.",
                setting="date_order",
            )
        day, month = (first, second) if order == "dmy" else (second, first)
        return f"{year:0>4}".replace("00", "20", len(year) == 2) + f"-{month:0>2}-{day:0>2} {time}"

    def _from_number(self, number: float, written_unit: str) -> float:
        unit = written_unit or self._unit
        if unit and SECONDS_IN[unit] == SECONDS_IN["days"]:
            milliseconds = round(number * SECONDS_IN["days"] * 1000)
            return self._seconds(_SPREADSHEET_EPOCH + timedelta(milliseconds=milliseconds))
        if unit:
            return number * SECONDS_IN[unit]
        if self._may_be_spreadsheet_days and SPREADSHEET_DAYS[0] <= number <= SPREADSHEET_DAYS[1]:
            raise TableError(
                f"The time {number:g} may be a spreadsheet's date or a count of seconds.",
                "Write it as 2024-05-23 18:45:47, or with its unit.",
                flag="Say which with --start-unit days or --start-unit s.",
                setting="start_unit",
            )
        # Attempt ids depend on the last digit, so this divides in steps rather than scaling once.
        while number > _EPOCH_UNITS["ms"] and number != float("inf"):
            number /= 1000
        return number

    def _seconds(self, moment: datetime) -> float:
        if moment.tzinfo is None:
            self.assumed_utc |= self._zone is None
            moment = moment.replace(tzinfo=self._zone or timezone.utc)
        return moment.timestamp()


def _parse_datetime(text: str) -> datetime:
    # dateutil reads UTC+2 with the opposite sign, as POSIX does and people do not.
    text = re.sub(r"\s*(?:UTC|GMT)(?=[-+]\d)", " ", text).strip()
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    if not re.search(r"^\d{4}|[A-Z]{3}", text):
        raise ValueError("neither year first nor with the month's name")
    if (year_first := re.match(r"\d{4}\D(\d\d)\D", text)) and int(year_first[1]) > 12:
        raise ValueError("dateutil would swap the day and the month")
    first, second = (parser.parse(text, default=d, tzinfos=_fixed_zone) for d in _TWO_DEFAULTS)
    if first != second:
        raise ValueError("part of the date is missing")
    return first


def _fixed_zone(name: str | None, offset: int | None) -> tzinfo | None:
    if offset is not None:
        return timezone(timedelta(seconds=offset))
    if name:
        raise TableError(
            f"The time zone {name!r} means different things in different places.",
            "Write an offset such as +02:00, or remove it.",
            flag="Write an offset such as +02:00, or remove it and use --timezone.",
        )
    return None


def _named_zone(name: str) -> tzinfo:
    zone = tz.gettz(name) if re.fullmatch(r"[A-Za-z]+(/[\w+-]+)*", name) else None
    if zone is None:
        raise TableError(f"{name!r} is not a time zone.", "Use a name such as Europe/Berlin.")
    return zone
