"""Reads a log in two passes: the first learns how it is written, the second makes attempts."""

import json
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from exec_monitor.domain.calls import clean_text
from exec_monitor.experience.attempt import Attempt, Outcome, derived_id
from exec_monitor.experience.csv_log.cells import (
    arguments_in,
    named_cells,
    parse_facts,
    parse_json,
    parse_values,
)
from exec_monitor.experience.csv_log.columns import (
    ARGUMENT_ROLE,
    CONTEXT_ROLE,
    REQUIRED_ROLES,
    CsvOptions,
    heading_unit,
    identifying_columns,
)
from exec_monitor.experience.csv_log.header import open_table, require_columns
from exec_monitor.experience.csv_log.notes import Tally, column_notes, table_notes
from exec_monitor.experience.csv_log.timing import TIME_ROLES, Timing
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.undated import Sequencer
from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.grid import Row
from exec_monitor.tabular.numbers import SECONDS_IN
from exec_monitor.tabular.outcomes import OutcomeParser
from exec_monitor.tabular.table import Column, Table


class UnclearLogError(ExperienceError):
    """A log was refused for something that other options may settle."""

    def __init__(self, message: str, path: Path) -> None:
        super().__init__(message)
        self.path = path


def read_csv(
    path: Path, *, options: CsvOptions, robot: str, note: Callable[[str], None]
) -> Iterator[Attempt]:
    """Yields one attempt for each row of a log, and then tells `note` of each assumption made."""
    try:
        log = Log(open_table(path, options), options, robot)
        yield from log.attempts()
    except TableError as error:
        message = describe(error, path)
        raise (
            UnclearLogError(message, path) if error.setting else ExperienceError(message)
        ) from None
    for assumption in log.assumptions():
        note(assumption)


def describe(error: TableError, path: Path) -> str:
    """Returns an error's message for a user of `import`, with its place."""
    return f"{path}{f':{error.line}' if error.line else ''}: {error.message_with_flag}"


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


class Log:
    """A table whose rows are attempts. A row's cells are looked up by their roles."""

    def __init__(self, table: Table, options: CsvOptions, robot: str) -> None:
        self._table, self._options, self._robot = table, options, robot
        self._columns = columns = require_columns(table, options)
        self._is_export = "attempt_id" in columns
        stated = self._row_of_units()

        def units(found: Mapping[str, Column], *, any_name: bool) -> dict[str, str | None]:
            return {
                role: stated.get(column.first_index) or heading_unit(column, any_name=any_name)
                for role, column in found.items()
                if role in TIME_ROLES
            }

        self._timing = Timing(units(columns, any_name=True), table.separator, options)
        self._id_columns = identifying_columns(table.names, options, columns)
        self._id_timing, id_units = None, units(self._id_columns, any_name=False)
        is_same = all(self._id_columns.get(role) == columns.get(role) for role in TIME_ROLES)
        if self._id_columns and not (is_same and id_units == units(columns, any_name=True)):
            self._id_timing = Timing(id_units, table.separator, options)
        heading = columns["outcome"].name if "outcome" in columns else ""
        default = {"": options.default_outcome} if options.default_outcome else {}
        self._outcomes = OutcomeParser(heading, {**default, **options.outcomes})
        self._sequencer, self._tally = Sequencer(), Tally()

    def attempts(self) -> Iterator[Attempt]:
        """Yields the attempts. Raises `TableError` at the first row that is wrong or unclear."""
        for row in self._rows():
            cells = self._cells(row, self._columns)
            self._timing.survey(cells)
            self._outcomes.survey(cells.get("outcome", ""))
            if self._id_timing:
                self._id_timing.survey(self._cells(row, self._id_columns))
        with closing(_RepeatCounter()) as repeats:
            for row in self._rows():
                try:
                    attempt = self._attempt(row, repeats)
                except ExperienceError as error:
                    raise TableError(str(error), line=row.line) from None
                except TableError as error:
                    error.line = row.line
                    raise
                self._tally.add(attempt)
                yield attempt

    def assumptions(self) -> Iterator[str]:
        """Yields what a person should check, once the attempts have been read."""
        if not self._is_export:
            yield from column_notes(self._columns, self._timing.duration_role, self._options)
            yield from self._tally.notes(self._columns, self._options)
        if self._timing.dates.assumed_utc and not self._options.in_order:
            yield "Times with no zone were read as UTC; --timezone changes that."
        numbers = self._outcomes.assumed_numbers()
        if numbers.keys() & {"0", "1"}:
            yield "Outcome 1 was read as succeeded and 0 as failed; --outcome changes that."
        elif numbers:
            yield (
                "Outcomes were read as ROS 2's statuses, in which 4 is succeeded. In ROS 1's it is "
                "failed; --outcome changes that."
            )
        yield from table_notes(self._table)

    def _rows(self) -> Iterator[Row]:
        columns, everything = self._columns, range(len(self._table.names))
        required = [columns[role].first_index for role in REQUIRED_ROLES if role in columns]
        numeric = [columns[role].first_index for role in ("start",) if role in columns]
        if not columns.keys() & {"start", "outcome"}:  # Only its label then shows a row of totals.
            named = [columns[role].first_index for role in ("action", "robot") if role in columns]
            required, numeric = [*everything], [index for index in everything if index not in named]
        for row in self._table.rows(required=required, numeric=numeric):
            self._table.check_complete(row)
            yield row

    def _cells(self, row: Row, columns: Mapping[str, Column]) -> dict[str, str]:
        return {role: self._table.text(row, column) for role, column in columns.items()}

    def _attempt(self, row: Row, repeats: _RepeatCounter) -> Attempt:
        cells = self._cells(row, self._columns)
        if self._is_export:
            cells = {role: text.removeprefix("'") for role, text in cells.items()}
        start, duration = self._timing.parse(cells)
        identity: dict[str, Any] = {
            "action": clean_text(self._options.action or cells["action"]),
            "robot": clean_text(cells.get("robot") or self._robot),
            "arguments": parse_values(cells.get("arguments", ""))
            | arguments_in(cells, ARGUMENT_ROLE),
            "duration": duration,
            "outcome": Outcome(self._outcomes.parse(cells.get("outcome", ""))),
        }
        if self._options.in_order:
            return self._sequencer.attempt(identity, **self._details(cells))
        identity["start"] = start
        id_ = cells.get("attempt_id") or self._id(identity, row, repeats)
        wall_start = cells.get("wall_start")
        return Attempt(
            **identity,
            **self._details(cells),
            id=id_,
            wall_start=self._timing.dates.parse(wall_start) if wall_start else None,
        )

    def _details(self, cells: dict[str, str]) -> dict[str, Any]:
        context = {name: text for name, text in named_cells(cells, CONTEXT_ROLE).items() if text}
        return {
            **{role: cells.get(role, "") for role in ("error_code", "error_msg", "error_name")},
            "conditions": parse_facts(cells.get("conditions", "")),
            "effects": parse_facts(cells.get("effects", "")),
            "context": parse_values(cells.get("context", "")) | context,
            "feedback": parse_json(cells.get("feedback", ""), dict),
            "features": parse_json(cells.get("features", ""), dict),
            "measurements": parse_json(cells.get("measurements", ""), dict),
        }

    def _id(self, identity: dict[str, Any], row: Row, repeats: _RepeatCounter) -> str:
        """Derives an id from the values, not their spelling, so a re-saved log adds nothing."""
        if self._id_timing:
            with suppress(TableError):  # Then no release has stored the row by those columns.
                start, duration = self._id_timing.parse(self._cells(row, self._id_columns))
                identity = identity | {"start": start, "duration": duration}
        content = json.dumps(identity, sort_keys=True)
        return derived_id("row", content, repeats.count(content))

    def _row_of_units(self) -> dict[int, str]:
        """Returns the units of time in the row below the header, by their columns' indexes."""
        columns = self._columns

        def by_role(cells: list[str]) -> dict[str, str]:
            return {role: cells[column.first_index] for role, column in columns.items()}

        def is_units(cells: list[str]) -> bool:
            row = by_role(cells)
            # With a default outcome and no start, even an attempt may have no outcome and no digit.
            may_be_attempt = (
                self._options.default_outcome and "start" not in row and any(row.values())
            )
            return row.get("duration") in SECONDS_IN or not (row.get("outcome") or may_be_attempt)

        if not (row := self._table.take_units_row(is_units)):
            return {}
        if (unit := by_role(row.cells).get("duration")) and unit not in SECONDS_IN:
            problem = f"{unit!r} is not a unit of time."
            raise TableError(problem, "Write s, ms or min.", line=row.line)
        return {index: unit for index, unit in enumerate(row.cells) if unit in SECONDS_IN}
