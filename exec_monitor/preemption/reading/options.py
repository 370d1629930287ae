"""The options for reading signals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from exec_monitor.experience import Outcome


@dataclass(frozen=True, kw_only=True)
class SignalOptions:
    """What a user says about signal files: the reading flags of `exec-monitor preempt`.

    An empty value leaves the choice to the reader.
    """

    channels: Sequence[str] = ()
    columns: Sequence[str] = ()
    time_column: str = ""
    time_unit: str = ""
    rate: float | None = None
    topic: str = ""
    namespace: str = ""
    action: str = ""
    outcomes: Mapping[str, Outcome] = field(default_factory=dict)
