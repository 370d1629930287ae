"""Finds the chance below which giving up leads to a success sooner than going on does."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from exec_monitor.models.distribution import Floats

# The levels that a goal's chance can fall below. It passes them in this order.
LEVELS = np.array([0.5, 0.4, 0.3, 0.25, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01])
# An attempt that was left running for days is judged in its first hours.
MAX_SECONDS = 10_000
_CHECK_GROWTH = 32
# Each level is charged for this many more goals, which succeed as often as the level says.
_DOUBTED_GOALS = 5.0
# A fresh attempt often fails as the last one did, so a lost success may never be made up for.
_MAX_LOST_SHARE = 0.03
_ITERATIONS = 2


def checks(until: float) -> Iterator[int]:
    """Yields the seconds before `until` at which a goal is judged: all up to 64, then fewer."""
    second = 1
    while second < until and second <= MAX_SECONDS:
        yield second
        second += max(second // _CHECK_GROWTH, 1)


def next_check(elapsed: float) -> float:
    """Returns the first of the `checks` after that time, or infinity after the last."""
    return next((second for second in checks(math.inf) if second > elapsed), math.inf)


class Course(NamedTuple):
    """A goal that ran to its end, with the second at which it first fell below each of `LEVELS`.

    `weight` counts the goal itself, and those that it stands in for because they were given up.
    """

    succeeded: bool
    duration: float
    falls: Floats
    weight: float = 1.0


def falls_of(chances: Iterable[tuple[int, float]]) -> Floats:
    """Returns when chances, each given with its second, first fell below each of `LEVELS`."""
    falls = np.full(len(LEVELS), math.inf)
    for second, chance in chances:
        falls[(chance < LEVELS) & (second < falls)] = second
    return falls


class GiveUpRule(NamedTuple):
    """Gives a goal up once its chance is below one of `LEVELS`. The rest is the evidence."""

    level: int
    makespan: float
    fallen: int  # The past goals that fell below the level, and ran to their end.
    failed: int
    seconds_to_fail: float

    def gives_up(self, chance: float) -> bool:
        """Tells whether to give up a goal that has this chance."""
        return bool(chance < LEVELS[self.level])

    @property
    def reason(self) -> str:
        """Why a goal is given up, in one sentence."""
        return (
            f"A fresh attempt should succeed sooner: of the earlier goals that looked this bad, "
            f"{self.failed} of {self.fallen} failed, on average {self.seconds_to_fail:.0f} s "
            f"later, and starting again takes {self.makespan:.0f} s for a success."
        )


def fit_rule(courses: Sequence[Course]) -> GiveUpRule | None:
    """Returns the rule with the least time for a success, or None if that is never to give up.

    It is backward induction over the levels. Giving up at a level gains the time that the goals
    had left, and loses one makespan for each that would have succeeded. Going on gains what the
    best choice at the lower levels does. Some of the goals must have succeeded.
    """
    succeeded, durations, falls, weights = map(np.array, zip(*courses, strict=True))
    has_fallen = falls < durations[:, None]
    left = np.maximum(durations[:, None] - falls, 0.0)
    successes, saved = weights @ succeeded, weights @ left
    lost = (weights * succeeded) @ has_fallen
    is_allowed = lost <= min(1 + _MAX_LOST_SHARE * successes, successes / 2)
    best, makespan = None, weights @ durations / successes
    for _ in range(_ITERATIONS):  # The rule needs the makespan, which depends on the rule.
        gains = saved - makespan * (lost + _DOUBTED_GOALS * LEVELS)
        going_on = 0.0
        for level in reversed(range(len(LEVELS))):
            if is_allowed[level] and gains[level] > going_on:
                best, going_on = level, gains[level]
        if best is None:
            return None
        makespan = (weights @ durations - saved[best]) / (successes - lost[best])
    assert best is not None
    failed = has_fallen[:, best] & ~succeeded
    if not failed.any():
        return None  # Goals that are merely slow are a matter for a timeout.
    counts = int(has_fallen[:, best].sum()), int(failed.sum())
    return GiveUpRule(best, float(makespan), *counts, float(left[failed, best].mean()))
