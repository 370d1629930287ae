"""Decides which column of a log has which role, such as the action, the outcome or the start."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from exec_monitor.experience.attempt import Outcome
from exec_monitor.tabular.numbers import SECONDS_IN, is_missing
from exec_monitor.tabular.outcomes import OUTCOME_HEADINGS
from exec_monitor.tabular.table import Column, columns_by_name, split_unit
from exec_monitor.tabular.text import fold, split_camel_case

EXPORT_COLUMNS = (
    *("attempt_id", "robot", "action", "arguments", "start", "duration", "outcome"),
    *("error_code", "error_msg", "conditions", "effects", "context", "wall_start", "feedback"),
    *("error_name", "features", "measurements"),
)
REQUIRED_ROLES = ("action", "outcome", "start")
# Each is followed by a name from the options.
ARGUMENT_ROLE, CONTEXT_ROLE = "argument:", "context:"

# The headings that each role may have, the likeliest first. The ids of stored attempts depend on
# these, so they never change: `find_columns` recognises others only for a role that has none.
_HEADINGS = {
    "action": "action action_name skill skill_name task task_name behavior behaviour edge_id edge "
    "activity operation command step name",
    "outcome": OUTCOME_HEADINGS,
    "start": "start start_time started started_at date_started time_started start_timestamp "
    "start_datetime begin timestamp stamp datetime date_time time start_date date",
    "duration": "duration elapsed elapsed_time execution_time exec_time operation_time run_time "
    "time_taken seconds",
    "end": "end end_time ended ended_at finished finished_at date_finished finish_time stop_time",
    "day": "start_date date day",
    "robot": "robot robot_name robot_id",
    "arguments": "arguments args",
    "conditions": "conditions",
    "effects": "effects",
    "context": "context",
    "error_code": "error_code",
    "error_msg": "error_msg error_message error_string",
}
_HEADING_SUFFIXES = {*SECONDS_IN, "utc"}
_CLOCK = "(?:t|ts|at|time|stamp|timestamp|date|datetime|unix|epoch|wall|ros|sim|utc)"
_START = re.compile(rf"{_CLOCK}*(?:start|started|begin){_CLOCK}*|t0")
_END_FOR_START = {"start": "end stop finish", "started": "ended stopped finished", "begin": "end"}
_RISING_ROWS = 5
_SMALL_NUMBER = re.compile(r"\d{1,8}(?:\.\d*)?")


@dataclass(frozen=True, kw_only=True)
class CsvOptions:
    """What a user says about a log that is a table: those flags of `exec-monitor import`.

    None leaves the choice to the reader.
    """

    action_column: str | None = None
    outcome_column: str | None = None
    start_column: str | None = None
    duration_column: str | None = None
    context_columns: Sequence[str] = ()
    outcomes: Mapping[str, Outcome] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    start_unit: str | None = None
    duration_unit: str | None = None
    action: str | None = None
    argument_columns: Sequence[str] = ()
    default_outcome: Outcome | None = None
    in_order: bool = False
    end_column: str | None = None
    columns: Sequence[str] = ()
    sheet: str | None = None


def find_columns(
    names: Sequence[str], options: CsvOptions, cells: Sequence[Sequence[str]] = ()
) -> dict[str, Column]:
    """Returns the column of each role that a header names. `cells` has each column's first ones."""
    plain, wider = _by_name(names, any_name=False), _by_name(names, any_name=True)
    columns = wider | plain
    found = {
        role: columns[fold(name)]
        for role, name in _chosen_names(options).items()
        if fold(name) in columns
    }
    for role, headings in _HEADINGS.items():
        if chosen_name(role, options) or not _is_wanted(role, options):
            continue
        keys = list(map(fold, headings.split()))
        matches = [known[key] for known in (plain, wider) for key in keys if key in known]
        if role == "start":
            others = [column for key, column in columns.items() if _START.fullmatch(key)]
            matches += others
            # Beside a date, a column with the time of day is the better start.
            if cells and fold(matches[0].name if matches else "") == "date":
                matches[:0] = [x for x in others if ":" in "".join(cells[x.first_index])]
        matches = [column for column in matches if not _is_taken(column, role, found)]
        if cells and role in REQUIRED_ROLES and "" not in options.outcomes:
            matches.sort(key=lambda column: not any(cells[column.first_index]))
        if matches:
            found[role] = matches[0]
    if not found.keys() & {"duration", "end"}:
        found |= _other_timing(columns, found, options, cells)
    if options.end_column and "start" in found and not options.duration_column:
        found.pop("duration", None)
    # Only our own export has both. Another log's `attempt_id` is not globally unique.
    if fold("attempt_id") in columns and fold("wall_start") in columns and not options.in_order:
        found = {n: columns[fold(n)] for n in EXPORT_COLUMNS if fold(n) in columns} | found
    return found


def identifying_columns(
    names: Sequence[str], options: CsvOptions, found: Mapping[str, Column]
) -> dict[str, Column]:
    """Returns the columns whose times go into a row's id, or none if the log has no start.

    They go by `_HEADINGS` alone, so a log keeps its ids when a release understands more of it.
    """
    columns, identifying = _by_name(names, any_name=False), {}
    for role in ("day", "start", "end", "duration"):
        chosen = "" if role == "end" else chosen_name(role, options)
        keys = map(fold, [chosen] if chosen else _HEADINGS[role].split())
        if column := next((columns[key] for key in keys if key in columns), None):
            identifying[role] = column
    if "start" in found:
        identifying.setdefault("start", found["start"])
    return identifying if "start" in identifying and not options.in_order else {}


def heading_unit(column: Column, *, any_name: bool) -> str | None:
    """Returns the unit of time that a column's heading states, if any."""
    unit = _split(column.name, any_name=any_name)[1]
    return unit if unit in SECONDS_IN else None


def chosen_name(role: str, options: CsvOptions) -> str:
    """Returns the name by which the user chose a role's column, if they did."""
    return role.partition(":")[2] or getattr(options, f"{role}_column", None) or ""


def missing_roles(found: Mapping[str, Column], options: CsvOptions) -> list[str]:
    """Returns the roles that the log needs and that have no column."""
    is_needed = {
        "action": not options.action,
        "outcome": not options.default_outcome,
        "start": "duration" not in found if options.end_column else not options.in_order,
    }
    needed = [*_chosen_names(options), *(role for role in REQUIRED_ROLES if is_needed[role])]
    return [role for role in dict.fromkeys(needed) if role not in found]


def plain_numbers(cells: Sequence[str]) -> list[float]:
    """Returns a column's values, or none unless all are numbers too small for dates."""
    texts = [cell.replace(",", ".") for cell in cells if not is_missing(cell)]
    return list(map(float, texts)) if all(map(_SMALL_NUMBER.fullmatch, texts)) else []


def holds_durations(cells: Sequence[str]) -> bool:
    """Tells whether a column named only `time` has numbers that a clock would hardly give."""
    numbers = plain_numbers(cells)
    return bool(numbers) and not only_rises(numbers)


def only_rises(values: Sequence[float] | Sequence[str]) -> bool:
    """Tells whether values rise as a clock's do, in too many rows for that to be chance."""
    return len(set(values)) >= _RISING_ROWS and list(values) == sorted(values)


def jumps_about(numbers: Sequence[float]) -> bool:
    """Tells whether numbers often rise and often fall, as the times of a log's rows do not."""
    rises = [a < b for a, b in pairwise(numbers) if a != b]
    return len(numbers) >= _RISING_ROWS and 5 * min(rises.count(True), rises.count(False)) > len(
        rises
    )


def _chosen_names(options: CsvOptions) -> dict[str, str]:
    roles = [*_HEADINGS, *(ARGUMENT_ROLE + name for name in options.argument_columns)]
    roles += [CONTEXT_ROLE + name for name in options.context_columns]
    return {role: name for role in roles if (name := chosen_name(role, options))}


def _is_wanted(role: str, options: CsvOptions) -> bool:
    if role in ("day", "start", "end"):
        return not options.in_order or bool(options.end_column)
    return not (role == "action" and options.action)


def _is_taken(column: Column, role: str, found: Mapping[str, Column]) -> bool:
    """Tells whether the column is already an argument, or another of the attempt's times."""
    rivals = {"start": ("end", "duration"), "duration": ("end",), "end": ("start",)}.get(role, ())
    return any(
        other == column and (name in rivals or name.startswith(ARGUMENT_ROLE))
        for name, other in found.items()
    )


def _other_timing(
    columns: Mapping[str, Column],
    found: Mapping[str, Column],
    options: CsvOptions,
    cells: Sequence[Sequence[str]],
) -> dict[str, Column]:
    """Finds the end that is named like the start, or a `time` that cannot be the start."""
    if start := found.get("start"):
        key = fold(start.name)
        keys = [key.replace(w, end) for w, ends in _END_FOR_START.items() for end in ends.split()]
        ends = (columns.get(each) for each in [*keys, key.replace("t0", "t1")] if each != key)
        return {"end": end} if (end := next(filter(None, ends), None)) else {}
    time = columns.get("time") if options.in_order else None
    if time and time not in found.values():
        return {"duration": time} if not cells or holds_durations(cells[time.first_index]) else {}
    return {}


def _by_name(names: Sequence[str], *, any_name: bool) -> dict[str, Column]:
    """Returns the columns by their folded names, with and without their units."""
    full = columns_by_name(names)
    return {fold(_split(c.name, any_name=any_name)[0]): c for c in reversed(full.values())} | full


def _split(heading: str, *, any_name: bool) -> tuple[str, str]:
    words = split_camel_case(unicodedata.normalize("NFKC", heading))
    return split_unit(words, _HEADING_SUFFIXES, any_name=any_name)
