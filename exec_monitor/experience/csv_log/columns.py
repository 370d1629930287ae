"""Recognises what the columns of a log hold."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from exec_monitor.domain.errors import suggestion
from exec_monitor.experience.csv_log.numbers import SECONDS_IN
from exec_monitor.experience.csv_log.options import CsvOptions
from exec_monitor.experience.csv_log.text import repair
from exec_monitor.experience.errors import ExperienceError

EXPORT_COLUMNS = (
    *("attempt_id", "robot", "action", "arguments", "start", "duration", "outcome"),
    *("error_code", "error_msg", "conditions", "effects", "context", "wall_start", "feedback"),
)
CONTEXT_ROLE = "context:"
REQUIRED = ("action", "outcome", "start")

# For each role, the names that it goes by, best first.
_NAMES = {
    "action": "action action_name skill skill_name task task_name behavior behaviour edge_id edge "
    "activity operation command step name",
    "outcome": "outcome status goal_status final_status result success succeeded successful state",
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
_UNIT_IN_NAME = re.compile(r"(.+?)\s*(?:[(\[]\s*(?:in )?(\w+)\s*[)\]]|[ _/](?:in[ _])?(\w+))")


def fold(text: str) -> str:
    """Only the letters and digits, in lower case: `Start Time` and `start_time` are equal."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


@dataclass(frozen=True)
class Column:
    """Where a role is found. A name that the header repeats has several indexes."""

    name: str
    indexes: tuple[int, ...]
    unit: str | None = None


def find_columns(header: Sequence[str], options: CsvOptions) -> dict[str, Column]:
    """The columns by role, for those roles that this row names."""
    columns: dict[str, Column] = {}
    by_bare_name: dict[str, Column] = {}
    header = [(repair(cell) or "").strip() for cell in header]
    folded = [fold(cell) for cell in header]
    for name, key in zip(header, folded, strict=True):
        if key and key not in columns:
            bare, unit = _split_unit(name)
            indexes = tuple(index for index, other in enumerate(folded) if other == key)
            columns[key] = Column(name, indexes, unit)
            by_bare_name.setdefault(fold(bare), columns[key])
    columns = by_bare_name | columns

    found = {}
    for role, names in _NAMES.items():
        chosen = getattr(options, f"{role}_column", None)
        keys = [fold(name) for name in ([chosen] if chosen else names.split())]
        if column := next((columns[key] for key in keys if key in columns), None):
            found[role] = column
    for name in options.context_columns:
        if fold(name) in columns:
            found[CONTEXT_ROLE + name] = columns[fold(name)]
    # Only our own export has both. Another log's `attempt_id` is not globally unique.
    if fold("attempt_id") in columns and fold("wall_start") in columns:
        found = {n: columns[fold(n)] for n in EXPORT_COLUMNS if fold(n) in columns} | found
    return found


def missing_roles(found: dict[str, Column], options: CsvOptions) -> list[str]:
    """The roles without which the log cannot be read."""
    needed = [*REQUIRED, "duration"] if options.duration_column else [*REQUIRED]
    needed += [CONTEXT_ROLE + name for name in options.context_columns]
    return [role for role in needed if role not in found]


def missing_column_error(role: str, header: Sequence[str], options: CsvOptions) -> ExperienceError:
    """Says which column the likeliest header lacks."""
    names = [repair(cell.strip()) or "?" for cell in header if cell.strip()]
    listed = ", ".join(repr(name[:40]) for name in names[:30])
    if chosen := role.partition(CONTEXT_ROLE)[2] or getattr(options, f"{role}_column"):
        cure = suggestion(chosen, names) or f" The columns are {listed}."
        return ExperienceError(f"There is no column {chosen!r}.{cure}")
    return ExperienceError(
        f"Cannot tell which column holds the {role}, among {listed}. Name it with --{role}-column, "
        "or add one."
    )


def _split_unit(name: str) -> tuple[str, str | None]:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name)).casefold()
    if match := _UNIT_IN_NAME.fullmatch(name):
        unit = match[2] or match[3]
        if unit in SECONDS_IN:
            return match[1], unit
        if unit == "utc":
            return match[1], None
    return name, None
