"""Defines what either solver finds out about a task."""

from dataclasses import dataclass
from typing import NamedTuple

from exec_monitor.assessment.run_state import Stop
from exec_monitor.models.distribution import Floats

PERCENTS = tuple(percent / 100 for percent in range(1, 100))
INTERVAL = (0.05, 0.95)


class RunEnding(NamedTuple):
    """Says how a run ends. It is a success if there is no `stop`."""

    stop: Stop | None
    facts: int


class TimeToSuccess(NamedTuple):
    """Gives the seconds of a success: the mean, each of `PERCENTS`, and the share in time."""

    mean: float
    percentiles: Floats
    in_time: float | None


@dataclass(frozen=True, kw_only=True)
class Solution:
    """Holds the chance of each ending of a task, and its time to success.

    `gains` is what halving each action's failures adds to the chance of success. `size` is the
    number of states solved, or of runs sampled.
    """

    endings: dict[RunEnding, float]
    endless: float
    has_loop: bool
    interval: tuple[float, float]
    timing: TimeToSuccess | None
    gains: dict[str, float]
    size: int

    @property
    def success(self) -> float:
        """Returns the chance of success."""
        return min(sum((chance for end, chance in self.endings.items() if not end.stop), 0.0), 1.0)
