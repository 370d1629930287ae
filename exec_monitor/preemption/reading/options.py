"""What a user can say about signals that the files themselves do not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from exec_monitor.experience import Outcome


@dataclass(frozen=True, kw_only=True)
class SignalOptions:
    """The reading flags of `exec-monitor preempt`. Empty leaves the choice to the reader."""

    channels: Sequence[str] = ()
    time_column: str = ""
    time_unit: str = ""
    rate: float | None = None
    topic: str = ""
    action: str = ""
    outcomes: Mapping[str, Outcome] = field(default_factory=dict)
