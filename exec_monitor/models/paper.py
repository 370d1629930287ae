"""The model of Frasca and Scheutz (2022): plain frequencies, and normal durations."""

import math
from collections import Counter, defaultdict

import numpy as np

from exec_monitor.experience import Outcome
from exec_monitor.models.distribution import Distribution, Floats, normal_scores
from exec_monitor.models.observation import ContextKey, Observation
from exec_monitor.models.rates import Rate

_POINTS = 400


class PaperModel:
    """Counts for each action and its traits. Where there are none, it takes the wider count."""

    def __init__(self) -> None:
        self._counts: dict[object, Counter[Outcome]] = defaultdict(Counter)
        # The count, the sum and the sum of squares of the seconds.
        self._sums: dict[object, Floats] = defaultdict(lambda: np.zeros(3))

    def learn(self, seen: Observation) -> None:
        """Takes the next attempt."""
        if seen.outcome.is_decided:
            for key in _keys(seen.action, seen.traits):
                self._counts[key][seen.outcome] += 1
                if seen.duration is not None:
                    self._sums[key, seen.reported] += (1, seen.duration, seen.duration**2)

    def rate(self, action: str, traits: ContextKey) -> Rate:
        """The share of successes, taken as exact."""
        for key in _keys(action, traits):
            if counts := self._counts.get(key):
                return Rate(counts[Outcome.SUCCEEDED] / counts.total(), math.inf)
        return Rate(0.5, math.inf)

    def duration(self, action: str, traits: ContextKey, outcome: Outcome) -> Distribution | None:
        """A normal distribution, cut at zero; None if the action was never timed."""
        for key in _keys(action, traits)[:-1]:
            if (key, outcome) in self._sums:
                count, total, squares = self._sums[key, outcome]
                spread = math.sqrt(max(squares - total**2 / count, 0.0) / max(count - 1, 1))
                return Distribution.of(
                    np.maximum(total / count + spread * normal_scores(_POINTS), 0)
                )
        return None


def _keys(action: str, traits: ContextKey) -> list[object]:
    return [(action, traits), action, None] if traits else [action, None]
