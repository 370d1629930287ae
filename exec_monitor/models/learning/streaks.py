"""Estimates a leaf's rate from how that leaf has ended before in the same run of its tree.

A tree asks again and again: Nav2 plans every second, and 14 times for a goal that has no path. So
the share of all attempts that succeed says little of the first, and nothing of a retry.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable

from exec_monitor.models.distribution import Rate
from exec_monitor.models.learning.population import UNINFORMED
from exec_monitor.models.model import MAX_STREAK, EarlierSteps
from exec_monitor.models.observation import ContextKey

STREAK_WINDOW = 5_000  # How many of a leaf's latest attempts are used.
# What a broader estimate is worth, in attempts: that of a shorter streak, and that of all calls.
_STREAK_WEIGHT, _CALL_WEIGHT = 1.0, 4.0


class StreakRates:
    """Counts a leaf's outcomes by their call and their `STREAK`."""

    def __init__(self, outcomes: Iterable[tuple[ContextKey, int, bool]]) -> None:
        self._counts: dict[tuple[ContextKey | None, int], Counter[bool]] = defaultdict(Counter)
        for call, streak, succeeded in outcomes:
            for key in (call, None):
                self._counts[key, max(streak, -MAX_STREAK)][succeeded] += 1

    def __bool__(self) -> bool:
        return any(self._counts.values())

    def rate(self, call: ContextKey, earlier: EarlierSteps, prior: Rate | None) -> Rate:
        """Returns a call's rate. With no attempts at its streak, it is that of the one before."""
        streaks = [1] if earlier.last_succeeded else range(-1, -earlier.own_failures - 1, -1)
        rate = self._updated(prior or UNINFORMED, call, 0)
        for streak in streaks:
            if self._counts[None, streak]:
                rate = self._updated(Rate(rate.mean, _STREAK_WEIGHT), call, streak)
        return rate

    def _updated(self, prior: Rate, call: ContextKey, streak: int) -> Rate:
        own, every = self._counts[call if call else None, streak], self._counts[None, streak]
        if others := every - own:
            prior = prior.updated(others[True], others.total())
            prior = Rate(prior.mean, min(prior.weight, _CALL_WEIGHT))
        return prior.updated(own[True], own.total())
