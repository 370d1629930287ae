"""Decides which column of a log has which role, such as the action, the outcome or the start."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from exec_monitor.domain.errors import suggestion
from exec_monitor.experience.attempt import Outcome
from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.numbers import SECONDS_IN
from exec_monitor.tabular.outcomes import OUTCOME_HEADINGS
from exec_monitor.tabular.table import Column, Table, columns_by_name, split_unit
from exec_monitor.tabular.text import decode_western, fold, split_camel_case

EXPORT_COLUMNS = (
    *("attempt_id", "robot", "action", "arguments", "start", "duration", "outcome"),
    *("error_code", "error_msg", "conditions", "effects", "context", "wall_start", "feedback"),
    *("error_name", "features", "measurements"),
)
REQUIRED_ROLES = ("action", "outcome", "start")
CONTEXT_ROLE = "context:"  # Followed by a name from `context_columns`.

# The headings that each role may have, the likeliest first.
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


@dataclass(frozen=True, kw_only=True)
class CsvOptions:
    """What a user says about a CSV log: the CSV flags of `exec-monitor import`.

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


def find_columns(names: Sequence[str], options: CsvOptions) -> dict[str, Column]:
    """Returns the column of each role that a header names."""
    by_full_name = columns_by_name(names)
    by_bare_name = {fold(_split(c.name)[0]): c for c in reversed(by_full_name.values())}
    columns = by_bare_name | by_full_name

    found = {}
    for role, headings in _HEADINGS.items():
        chosen = getattr(options, f"{role}_column", None)
        keys = [fold(name) for name in ([chosen] if chosen else headings.split())]
        if column := next((columns[key] for key in keys if key in columns), None):
            found[role] = column
    for name in options.context_columns:
        if fold(name) in columns:
            found[CONTEXT_ROLE + name] = columns[fold(name)]
    # Only our own export has both. Another log's `attempt_id` is not globally unique.
    if fold("attempt_id") in columns and fold("wall_start") in columns:
        found = {n: columns[fold(n)] for n in EXPORT_COLUMNS if fold(n) in columns} | found
    return found


def heading_unit(column: Column) -> str | None:
    """Returns the unit of time that a column's heading states, if any."""
    unit = _split(column.name)[1]
    return unit if unit in SECONDS_IN else None


def missing_roles(found: Mapping[str, Column], options: CsvOptions) -> list[str]:
    """Returns the roles that the log needs and that have no column."""
    needed = [*REQUIRED_ROLES, "duration"] if options.duration_column else [*REQUIRED_ROLES]
    needed += [CONTEXT_ROLE + name for name in options.context_columns]
    return [role for role in needed if role not in found]


def missing_column_error(role: str, table: Table, options: CsvOptions) -> TableError:
    """Returns the error that says which column the header lacks."""
    names = [decode_western(name) or "?" for name in table.names if name]
    listed = ", ".join(repr(name[:40]) for name in names[:30])
    if chosen := role.partition(CONTEXT_ROLE)[2] or getattr(options, f"{role}_column"):
        hint = suggestion(chosen, names).strip() or f"The columns are {listed}."
        return TableError(f"There is no column {chosen!r}.", hint, line=table.header.line)
    return TableError(
        f"Cannot tell which column holds the {role}, among {listed}.",
        f"Name it with --{role}-column, or add one.",
        line=table.header.line,
    )


def _split(heading: str) -> tuple[str, str]:
    return split_unit(split_camel_case(unicodedata.normalize("NFKC", heading)), _HEADING_SUFFIXES)
