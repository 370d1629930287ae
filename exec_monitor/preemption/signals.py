"""Defines a signal, which is what a sensor read during one attempt."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exec_monitor.models.distribution import Floats

WRENCH = ("fx", "fy", "fz", "tx", "ty", "tz")


class Samples(NamedTuple):
    """A batch of decoded messages. `stamps` are nanoseconds, and `frame` is the last one's."""

    stamps: NDArray[np.int64]
    values: Floats
    frame: str
    channels: tuple[str, ...] = WRENCH


@dataclass(frozen=True, eq=False)
class Signal:
    """The samples that a sensor gave during one attempt.

    `times` are seconds from the first sample, in order. `values` has one row for each sample and
    one column for each of the `channels`, which is NaN in a sample of other channels. `frame` is
    empty if it is unknown.
    """

    times: Floats = field(default_factory=lambda: np.zeros(0))
    values: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    channels: tuple[str, ...] = ()
    frame: str = ""

    @property
    def duration(self) -> float:
        """The seconds from the first sample to the last."""
        return float(self.times[-1]) if len(self.times) else 0.0

    @property
    def rate(self) -> float:
        """The mean number of samples per second, or 0 if there are too few to tell."""
        return (len(self.times) - 1) / self.duration if self.duration else 0.0

    def columns(self, channels: Sequence[str]) -> Floats:
        """Returns the values of these channels. A channel that the signal lacks is NaN."""
        chosen = np.full((len(self.times), len(channels)), np.nan)
        for index, name in enumerate(channels):
            if name in self.channels:
                chosen[:, index] = self.values[:, self.channels.index(name)]
        return chosen


@dataclass(frozen=True, eq=False)
class LabelledSignal:
    """One training example: an attempt's signal, with its duration and its outcome.

    `has_failed` is None if the attempt did not run to its end. `weight` is the number of attempts
    that it represents, which is more than 1 if others like it were aborted.
    """

    name: str
    signal: Signal
    duration: float
    has_failed: bool | None = None
    weight: float = 1.0
