"""What a sensor read during one attempt."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from exec_monitor.models.distribution import Floats

WRENCH = ("fx", "fy", "fz", "tx", "ty", "tz")


@dataclass(frozen=True, eq=False)
class Signal:
    """`times` are seconds from the first sample, in order. `values` has a column a channel."""

    times: Floats = field(default_factory=lambda: np.zeros(0))
    values: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    channels: tuple[str, ...] = ()
    frame: str = ""

    @property
    def duration(self) -> float:
        """Seconds from the first sample to the last."""
        return float(self.times[-1]) if len(self.times) else 0.0

    @property
    def rate(self) -> float:
        """Samples a second, on average; 0 if there are too few to tell."""
        return (len(self.times) - 1) / self.duration if self.duration else 0.0

    def columns(self, channels: Sequence[str]) -> Floats:
        """The values of these channels. One that the signal lacks is NaN."""
        chosen = np.full((len(self.times), len(channels)), np.nan)
        for index, name in enumerate(channels):
            if name in self.channels:
                chosen[:, index] = self.values[:, self.channels.index(name)]
        return chosen


@dataclass(frozen=True, eq=False)
class LabelledSignal:
    """An attempt to learn from. `has_failed` is None if it did not run to its end.

    `weight` is how many attempts it stands for: more than 1 if others like it were preempted.
    """

    name: str
    signal: Signal
    duration: float
    has_failed: bool | None = None
    weight: float = 1.0
