"""What a user can say about a CSV log that the file itself does not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from exec_monitor.experience.attempt import Outcome


@dataclass(frozen=True, kw_only=True)
class CsvOptions:
    """The CSV flags of `exec-monitor import`. None leaves the choice to the reader."""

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
