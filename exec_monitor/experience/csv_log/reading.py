"""Reads a CSV log in two passes: one learns how it is written, the other makes attempts."""

import csv
import json
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from exec_monitor.domain.calls import clean_text
from exec_monitor.experience.attempt import Attempt, derived_id
from exec_monitor.experience.csv_log.columns import CONTEXT_ROLE
from exec_monitor.experience.csv_log.dates import DateColumn
from exec_monitor.experience.csv_log.numbers import MISSING, NumberColumn, plain, read_duration
from exec_monitor.experience.csv_log.occurrences import Occurrences
from exec_monitor.experience.csv_log.options import CsvOptions
from exec_monitor.experience.csv_log.outcomes import OutcomeColumn
from exec_monitor.experience.csv_log.table import Table
from exec_monitor.experience.errors import ExperienceError

_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d")


def read_csv(
    path: Path, *, options: CsvOptions, robot: str, note: Callable[[str], None]
) -> Iterator[Attempt]:
    """One attempt a row. `note` is told of each assumption that was made."""
    table, occurrences = Table(path, options), Occurrences()
    try:
        table.find_header()
        reader = _RowReader(table, options, robot, occurrences)
        for row in table.rows():
            reader.survey(row)
        yield from map(reader.attempt, table.rows())
    except (ExperienceError, csv.Error) as error:
        raise ExperienceError(f"{path}:{table.line or 1}: {error}") from None
    except UnicodeError:
        raise ExperienceError(
            f"{path}: The file is not in the encoding that it claims. Name the right one with "
            "--encoding, or save it as UTF-8."
        ) from None
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise ExperienceError(f"{path}: Cannot read the file: {cause}.") from None
    finally:
        occurrences.close()
    for assumption in reader.assumptions():
        note(assumption)


class _RowReader:
    def __init__(
        self, table: Table, options: CsvOptions, robot: str, occurrences: Occurrences
    ) -> None:
        self._table = table
        self._robot = robot
        self._is_export = "attempt_id" in table.columns
        self._dates = DateColumn(options, separator=table.separator, unit=table.units["start"])
        self._durations = NumberColumn(separator=table.separator, decimal=options.decimal)
        self._duration_unit = options.duration_unit or table.units.get("duration")
        self._outcomes = OutcomeColumn(table.columns["outcome"].name, options.outcomes)
        self._length_role = next((r for r in ("duration", "end") if r in table.columns), None)
        self._occurrences = occurrences

    def survey(self, row: dict[str, str]) -> None:
        self._dates.survey(_dated(row, "start"))
        if self._length_role == "end":
            self._dates.survey(_dated(row, "end"))
        self._durations.survey(row.get("duration", ""))
        self._outcomes.survey(row["outcome"])

    def attempt(self, row: dict[str, str]) -> Attempt:
        if self._is_export:
            row = {role: text.removeprefix("'") for role, text in row.items()}
        start = self._dates.read(_dated(row, "start"))
        fields: dict[str, Any] = {
            "action": clean_text(row["action"]),
            "robot": clean_text(row.get("robot") or self._robot),
            "arguments": _named_values(row.get("arguments", "")),
            "start": round(start, 6),
            "duration": self._duration(row, start),
            "outcome": self._outcomes.read(row["outcome"]),
        }
        return Attempt(
            **fields,
            id=row.get("attempt_id") or self._id(fields),
            error_code=row.get("error_code", ""),
            error_msg=row.get("error_msg", ""),
            conditions=_facts(row.get("conditions", "")),
            effects=_facts(row.get("effects", "")),
            context=_named_values(row.get("context", "")) | self._context(row),
            wall_start=self._dates.read(row["wall_start"]) if row.get("wall_start") else None,
            feedback=_json(row.get("feedback", ""), dict),
        )

    def assumptions(self) -> Iterator[str]:
        table = self._table
        if not self._is_export:
            roles = filter(None, ("action", "outcome", "start", self._length_role))
            yield "Columns: " + ", ".join(f"{r} is {table.columns[r].name!r}" for r in roles) + "."
        if not self._length_role:
            yield (
                "No column of durations was recognised. If there is one, import into a new store "
                "with --duration-column: this store would count the rows twice."
            )
        if self._dates.assumed_utc:
            yield "Times with no zone were read as UTC; --timezone changes that."
        if self._outcomes.read_as_flags:
            yield "Outcome 1 was read as succeeded and 0 as failed; --outcome changes that."
        if table.used_code_page:
            yield "Text that is not UTF-8 was read as Windows-1252; --encoding changes that."
        for line in sorted(table.skipped_totals):
            yield f"Line {line} was passed over as a row of totals."

    def _duration(self, row: dict[str, str], start: float) -> float | None:
        if self._length_role == "end" and plain(row["end"]) not in MISSING:
            end = self._dates.read(_dated(row, "end"))
            passed_midnight = end < start and _TIME_OF_DAY.match(row["end"])
            seconds: float | None = end - start + (86_400 if passed_midnight else 0)
        else:
            seconds = read_duration(row.get("duration", ""), self._durations, self._duration_unit)
        return None if seconds is None else round(seconds, 6)

    def _context(self, row: dict[str, str]) -> dict[str, str]:
        cells = {r: text for r, text in row.items() if r.startswith(CONTEXT_ROLE) and text}
        return {
            role.removeprefix(CONTEXT_ROLE): re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", text)
            for role, text in cells.items()
        }

    def _id(self, fields: dict[str, Any]) -> str:
        """From what the row says and not how, so that a grown or re-saved log adds only news."""
        content = json.dumps(fields, sort_keys=True)
        return derived_id("row", content, self._occurrences.count(content))


def _dated(row: dict[str, str], role: str) -> str:
    """The cell, with the row's date before it if it holds only a time of day."""
    if "day" in row and _TIME_OF_DAY.match(row[role]):
        return f"{row['day']} {row[role]}"
    return row[role]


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
