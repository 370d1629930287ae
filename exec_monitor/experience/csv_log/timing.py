"""Reads when an attempt began and how long it took, from the columns that a log has for that."""

import re
from collections.abc import Mapping

from exec_monitor.experience.csv_log.columns import CsvOptions
from exec_monitor.tabular.numbers import SECONDS_IN, NumberFormat, NumberParser, is_missing
from exec_monitor.tabular.times import DateParser, parse_duration

TIME_ROLES = ("day", "start", "end", "duration")
TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d")

_ANY_DAY = "2000-01-01"


class Timing:
    """Parses the times of rows, once `survey` has seen them. A row has its cells by their roles.

    `units` has the unit, or None, of each of the `TIME_ROLES` that the log has. Two of the start,
    the end and the duration give the third.
    """

    def __init__(self, units: Mapping[str, str | None], separator: str, options: CsvOptions):
        self.duration_role = next((role for role in ("duration", "end") if role in units), None)
        self._moments = [role for role in ("start", "end") if role in units]
        if self.duration_role == "duration" and "start" in units:
            self._moments = ["start"]
        number_format = NumberFormat(separator, options.decimal)
        self.dates = DateParser(
            number_format,
            order=options.date_order,
            zone=options.timezone,
            unit=options.start_unit or units.get("start") or units.get("end"),
        )
        self._durations = NumberParser(number_format)
        self._duration_unit = options.duration_unit or units.get("duration")
        self._usual_day = _ANY_DAY if options.in_order else ""

    def survey(self, row: Mapping[str, str]) -> None:
        """Learns what one row proves."""
        for role in self._moments:
            self.dates.survey(self._with_date(row, role))
        self._durations.survey(row.get("duration", ""))

    def parse(self, row: Mapping[str, str]) -> tuple[float, float | None]:
        """Returns the start, which is 0 if the log has none, and the duration."""
        start = self._moment(row, self._moments[0]) if self._moments else 0.0
        if self.duration_role == "end" and not is_missing(row["end"]):
            end = self._moment(row, "end")
            passed_midnight = end < start and TIME_OF_DAY.match(row["end"])
            seconds: float | None = end - start + (SECONDS_IN["day"] if passed_midnight else 0)
        else:
            seconds = parse_duration(row.get("duration", ""), self._durations, self._duration_unit)
        if self._moments == ["end"]:
            start -= seconds or 0.0
        return round(start, 6), None if seconds is None else round(seconds, 6)

    def _moment(self, row: Mapping[str, str], role: str) -> float:
        return self.dates.parse(self._with_date(row, role))

    def _with_date(self, row: Mapping[str, str], role: str) -> str:
        """Returns the cell, with the row's date before it if it holds only a time of day."""
        day = row.get("day", self._usual_day)
        return f"{day} {row[role]}" if day and TIME_OF_DAY.match(row[role]) else row[role]
