"""Points in time as people write them."""

import re
from datetime import datetime, timedelta, timezone, tzinfo

from dateutil import parser, tz

from exec_monitor.experience.csv_log.numbers import SECONDS_IN, NumberColumn, plain
from exec_monitor.experience.csv_log.options import CsvOptions
from exec_monitor.experience.errors import ExperienceError

_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?!\d),?(.*)")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)  # noqa: DTZ001 (wall time; the zone is added later)
_SPREADSHEET_DAYS = (32_000, 66_000)  # 1987 to 2080
_TWO_DEFAULTS = (datetime(2000, 1, 1), datetime(2004, 3, 2))  # noqa: DTZ001


class DateColumn:
    """Reads a column's times, after `survey` has seen them all to learn how they are written."""

    def __init__(self, options: CsvOptions, *, separator: str, unit: str | None) -> None:
        self.assumed_utc = False
        self._zone = _zone(options.timezone) if options.timezone else None
        self._chosen_order = options.date_order
        self._proven_orders: set[str] = set()
        self._unit = options.start_unit or unit
        self._numbers = NumberColumn(separator=separator, decimal=options.decimal)
        self._may_be_spreadsheet_days = True

    def survey(self, text: str) -> None:
        """Takes what one cell proves."""
        if date := _NUMERIC_DATE.fullmatch(plain(text)):
            first, second = int(date[1]), int(date[3])
            if max(first, second) > 12:
                self._proven_orders.add("dmy" if first > 12 else "mdy")
        elif whole := re.fullmatch(r"(\d{1,20})(?:[.,]\d*)?", plain(text)):
            self._numbers.survey(text)
            low, high = _SPREADSHEET_DAYS
            self._may_be_spreadsheet_days &= low <= int(whole[1]) <= high

    def read(self, text: str) -> float:
        """Seconds since 1970."""
        written = plain(text).upper()
        try:
            if date := _NUMERIC_DATE.fullmatch(written):
                return self._seconds(_parse(self._year_first(date)))
            if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d([T_ -]?\d{6})?", written):
                return self._seconds(_parse(re.sub(r"[_ -]", "T", written)))
            if quantity := self._numbers.quantity(text):
                return self._from_number(*quantity)
            return self._seconds(_parse(written))
        except (ValueError, OverflowError):
            raise ExperienceError(
                f"{text[:60]!r} is not a date and time. Write it as 2024-05-23 18:45:47, or as "
                "seconds since 1970."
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
            raise ExperienceError(
                f"In {date[0]!r} the day or the month may come first. "
                "Say which with --date-order dmy or --date-order mdy."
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
        if self._may_be_spreadsheet_days and _SPREADSHEET_DAYS[0] <= number <= _SPREADSHEET_DAYS[1]:
            raise ExperienceError(
                f"The time {number:g} may be a spreadsheet's date or a count of seconds. "
                "Say which with --start-unit days or --start-unit s."
            )
        # Counts of seconds, milliseconds and so on since 1970 do not overlap in size.
        while number > 1e11 and number != float("inf"):
            number /= 1000
        return number

    def _seconds(self, moment: datetime) -> float:
        if moment.tzinfo is None:
            self.assumed_utc |= self._zone is None
            moment = moment.replace(tzinfo=self._zone or timezone.utc)
        return moment.timestamp()


def _parse(text: str) -> datetime:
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
    first, second = (parser.parse(text, default=d, tzinfos=_offset) for d in _TWO_DEFAULTS)
    if first != second:
        raise ValueError("part of the date is missing")
    return first


def _offset(name: str | None, offset: int | None) -> tzinfo | None:
    if offset is not None:
        return timezone(timedelta(seconds=offset))
    if name:
        raise ExperienceError(
            f"The time zone {name!r} means different things in different places. "
            "Write an offset such as +02:00, or remove it and use --timezone."
        )
    return None


def _zone(name: str) -> tzinfo:
    zone = tz.gettz(name) if re.fullmatch(r"[A-Za-z]+(/[\w+-]+)*", name) else None
    if zone is None:
        raise ExperienceError(f"{name!r} is not a time zone. Use a name such as Europe/Berlin.")
    return zone
