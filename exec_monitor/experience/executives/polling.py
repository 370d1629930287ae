"""Merges the runs of a leaf that is asked on every tick, which would otherwise flood the store.

A series of such runs becomes one attempt with the last run's outcome. So a guard's chance is that
of holding for as long as it is asked, however fast the tree is ticked.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

from exec_monitor.experience.attempt import STREAK, Attempt

# The runs of a series take less than the first time, and come within the second of each other.
_QUICK, _MAX_PAUSE = 0.05, 0.6
# Fewer runs in a row are retries, and each is an attempt.
_MIN_RUNS = 10
# A change of outcome ends a series of this age. In a younger one, it is flicker.
_SETTLED = 1.0


@dataclass
class _Series:
    last: Attempt
    first_runs: list[Attempt] = field(default_factory=list)
    count: int = 0

    def attempts(self) -> list[Attempt]:
        if self.count < _MIN_RUNS:
            return self.first_runs
        at_start = {k: x for k, x in self.first_runs[0].measurements.items() if k == STREAK}
        return [
            replace(
                self.first_runs[0],
                outcome=self.last.outcome,
                error_msg=self.last.error_msg,
                measurements={**self.last.measurements, **at_start, "ticks": self.count},
            )
        ]


class PolledLeaves:
    """Holds each leaf's quick runs until it is clear whether they are a series."""

    def __init__(self) -> None:
        self._series: dict[Hashable, _Series] = {}

    def add(self, leaf: Hashable, run: Attempt) -> list[Attempt]:
        """Takes a leaf's run, and returns the attempts that are complete."""
        complete = self.take(run.happened)
        if (run.duration or 0.0) >= _QUICK or not run.outcome.is_decided:
            return [*complete, run]
        series = self._series.setdefault(leaf, _Series(run))
        has_changed = run.outcome is not series.last.outcome
        series.last, series.count = run, series.count + 1
        if series.count < _MIN_RUNS:
            series.first_runs.append(run)
        if has_changed and run.happened - series.first_runs[0].happened >= _SETTLED:
            complete += self._series.pop(leaf).attempts()
        return complete

    def take(self, now: float) -> list[Attempt]:
        """Returns the attempts of the series that are over at a calendar time."""
        over = [k for k, each in self._series.items() if now - each.last.happened > _MAX_PAUSE]
        return [attempt for leaf in over for attempt in self._series.pop(leaf).attempts()]
