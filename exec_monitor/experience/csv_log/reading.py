"""Reads a CSV log in two passes: the first learns how it is written, the second makes attempts."""

import json
import re
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from exec_monitor.domain.calls import clean_text
from exec_monitor.experience.attempt import Attempt, Outcome, derived_id
from exec_monitor.experience.csv_log.columns import (
    CONTEXT_ROLE,
    REQUIRED_ROLES,
    CsvOptions,
    find_columns,
    heading_unit,
    missing_column_error,
    missing_roles,
)
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.formats import FileOptions
from exec_monitor.tabular.numbers import SECONDS_IN, NumberFormat, NumberParser, is_missing
from exec_monitor.tabular.outcomes import OutcomeParser
from exec_monitor.tabular.table import Table, column_names
from exec_monitor.tabular.times import DateParser, parse_duration

_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d")


def read_csv(
    path: Path, *, options: CsvOptions, robot: str, note: Callable[[str], None]
) -> Iterator[Attempt]:
    """Yields one attempt for each row of a log, and then tells `note` of each assumption made."""

    def score_header(cells: list[str], _sample: list[str]) -> float:
        missing = missing_roles(find_columns(column_names(cells), options), options)
        return 0.5 * (len(cells) > 2) - len(missing)

    try:
        table = Table(path, score_header, FileOptions(encoding=options.encoding))
        with closing(_RepeatCounter()) as repeats:
            log = _Log(table, options, robot, repeats)
            yield from log.attempts()
    except TableError as error:
        place = f"{path}:{error.line}" if error.line else path
        raise ExperienceError(f"{place}: {error.message_with_flag}") from None
    for assumption in log.assumptions():
        note(assumption)


class _RepeatCounter:
    """Counts equal rows in bounded memory: SQLite moves a nameless database to disk as it grows."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("")
        self._database.execute("PRAGMA cache_size = -20000")  # In kB.
        self._database.execute("CREATE TABLE seen (hash INTEGER PRIMARY KEY, count INTEGER)")

    def count(self, text: str) -> int:
        """Returns how often the text has been given, this time included."""
        statement = (
            "INSERT INTO seen VALUES (?, 1) ON CONFLICT (hash) DO UPDATE SET count = count + 1 "
            "RETURNING count"
        )
        return int(self._database.execute(statement, (hash(text),)).fetchone()[0])

    def close(self) -> None:
        self._database.close()


class _Log:
    """A table whose rows are attempts. A row's cells are looked up by their roles."""

    def __init__(
        self, table: Table, options: CsvOptions, robot: str, repeats: _RepeatCounter
    ) -> None:
        self._table = table
        self._robot = robot
        self._repeats = repeats
        self._columns = columns = find_columns(table.names, options)
        if missing := missing_roles(columns, options):
            raise missing_column_error(missing[0], table, options)
        self._is_export = "attempt_id" in columns
        self._duration_role = next((r for r in ("duration", "end") if r in columns), None)

        units = self._units()
        number_format = NumberFormat(table.separator, options.decimal)
        self._dates = DateParser(
            number_format,
            order=options.date_order,
            zone=options.timezone,
            unit=options.start_unit or units["start"],
        )
        self._durations = NumberParser(number_format)
        self._duration_unit = options.duration_unit or units.get("duration")
        self._outcomes = OutcomeParser(columns["outcome"].name, options.outcomes)

    def attempts(self) -> Iterator[Attempt]:
        for _, row in self._rows():
            self._survey(row)
        for line, row in self._rows():
            try:
                yield self._attempt(row)
            except ExperienceError as error:
                raise TableError(str(error), line=line) from None
            except TableError as error:
                error.line = line
                raise

    def _rows(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Yields the line number and the cells of each attempt."""
        table, columns = self._table, self._columns
        required = [columns[role].first_index for role in REQUIRED_ROLES]
        for row in table.rows(required=required, numeric=[columns["start"].first_index]):
            yield row.line, {role: table.text(row, column) for role, column in columns.items()}

    def _survey(self, row: dict[str, str]) -> None:
        self._dates.survey(_with_date(row, "start"))
        if self._duration_role == "end":
            self._dates.survey(_with_date(row, "end"))
        self._durations.survey(row.get("duration", ""))
        self._outcomes.survey(row["outcome"])

    def _attempt(self, row: dict[str, str]) -> Attempt:
        if self._is_export:
            row = {role: text.removeprefix("'") for role, text in row.items()}
        start = self._dates.parse(_with_date(row, "start"))
        identity: dict[str, Any] = {
            "action": clean_text(row["action"]),
            "robot": clean_text(row.get("robot") or self._robot),
            "arguments": _named_values(row.get("arguments", "")),
            "start": round(start, 6),
            "duration": self._duration(row, start),
            "outcome": Outcome(self._outcomes.parse(row["outcome"])),
        }
        return Attempt(
            **identity,
            id=row.get("attempt_id") or self._id(identity),
            error_code=row.get("error_code", ""),
            error_msg=row.get("error_msg", ""),
            conditions=_facts(row.get("conditions", "")),
            effects=_facts(row.get("effects", "")),
            context=_named_values(row.get("context", "")) | _context_columns(row),
            wall_start=self._dates.parse(row["wall_start"]) if row.get("wall_start") else None,
            feedback=_json(row.get("feedback", ""), dict),
            error_name=row.get("error_name", ""),
            features=_json(row.get("features", ""), dict),
            measurements=_json(row.get("measurements", ""), dict),
        )

    def assumptions(self) -> Iterator[str]:
        if not self._is_export:
            roles = filter(None, (*REQUIRED_ROLES, self._duration_role))
            yield "Columns: " + ", ".join(f"{r} is {self._columns[r].name!r}" for r in roles) + "."
        if not self._duration_role:
            yield (
                "No column of durations was recognised. If there is one, import into a new store "
                "with --duration-column: this store would count the rows twice."
            )
        if self._dates.assumed_utc:
            yield "Times with no zone were read as UTC; --timezone changes that."
        if self._outcomes.reads_one_as_success:
            yield "Outcome 1 was read as succeeded and 0 as failed; --outcome changes that."
        if self._table.used_windows_1252:
            yield "Text that is not UTF-8 was read as Windows-1252; --encoding changes that."
        for line in sorted(self._table.skipped_totals):
            yield f"Line {line} was skipped as a row of totals."

    def _units(self) -> dict[str, str | None]:
        """Returns each role's unit of time, from the row of units or else from its heading."""
        columns = self._columns

        def by_role(cells: list[str]) -> dict[str, str]:
            return {role: cells[column.first_index] for role, column in columns.items()}

        def is_units(cells: list[str]) -> bool:
            return by_role(cells).get("duration") in SECONDS_IN or not by_role(cells)["outcome"]

        units = {role: heading_unit(column) for role, column in columns.items()}
        if row := self._table.take_units_row(is_units):
            stated = by_role(row.cells)
            if (unit := stated.get("duration")) and unit not in SECONDS_IN:
                problem = f"{unit!r} is not a unit of time."
                raise TableError(problem, "Write s, ms or min.", line=row.line)
            units |= {role: unit for role, unit in stated.items() if unit in SECONDS_IN}
        return units

    def _duration(self, row: dict[str, str], start: float) -> float | None:
        if self._duration_role == "end" and not is_missing(row["end"]):
            end = self._dates.parse(_with_date(row, "end"))
            passed_midnight = end < start and _TIME_OF_DAY.match(row["end"])
            seconds: float | None = end - start + (86_400 if passed_midnight else 0)
        else:
            seconds = parse_duration(row.get("duration", ""), self._durations, self._duration_unit)
        return None if seconds is None else round(seconds, 6)

    def _id(self, identity: dict[str, Any]) -> str:
        """Derives an id from the values, not their spelling, so a re-saved log adds nothing."""
        content = json.dumps(identity, sort_keys=True)
        return derived_id("row", content, self._repeats.count(content))


def _with_date(row: dict[str, str], role: str) -> str:
    """Returns the cell, with the row's date before it if it holds only a time of day."""
    if "day" in row and _TIME_OF_DAY.match(row[role]):
        return f"{row['day']} {row[role]}"
    return row[role]


def _context_columns(row: dict[str, str]) -> dict[str, str]:
    """Returns the cells of the columns that the user named as context, with decimal points."""
    cells = {role: text for role, text in row.items() if role.startswith(CONTEXT_ROLE) and text}
    return {
        role.removeprefix(CONTEXT_ROLE): re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", text)
        for role, text in cells.items()
    }


def _named_values(text: str) -> dict[str, str]:
    """Reads JSON, `object=gear, into=caddy`, or `gear, caddy`."""
    if text.startswith("{"):
        return {key: str(value) for key, value in _json(text, dict).items()}
    words = map(str, _json(text, list)) if text.startswith("[") else re.split("[,;]", text)
    pairs = [clean_text(word).rpartition("=") for word in words if word.strip()]
    return {name.strip() or str(i): value.strip() for i, (name, _, value) in enumerate(pairs, 1)}


def _facts(text: str) -> tuple[str, ...]:
    """Reads JSON, or `at(table); not holding(gear)`."""
    facts = (
        map(str, _json(text, list)) if text.startswith("[") else filter(str.strip, text.split(";"))
    )
    return tuple(facts)


def _json(text: str, kind: type) -> Any:
    try:
        value = json.loads(text) if text else kind()
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, kind):
        example = '{"name": "value"}' if kind is dict else '["a", "b"]'
        raise ExperienceError(f"Cannot read {text[:60]!r}. Write JSON, as in {example}.")
    return value
