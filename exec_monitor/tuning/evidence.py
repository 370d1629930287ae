"""Reads what the log itself shows of a call, with no model: its slow runs, and its retries."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from exec_monitor.domain import Domain
from exec_monitor.experience import Attempt
from exec_monitor.experience.attempt import STREAK
from exec_monitor.experience.failures import earliest_cancel
from exec_monitor.models.distribution import Floats
from exec_monitor.models.observation import ContextKey, Observation, call_key, observe

# An attempt is a retry if it begins within so many seconds of the same call's failure.
RETRY_PAUSE = 300.0
_SAME_GOAL_METRES = 0.5
_BOOTSTRAPS = 400


class Evidence:
    """Holds the latest attempts of one call. A call with no arguments has all of its action's."""

    def __init__(self, attempts: Iterable[Attempt], key: ContextKey, domain: Domain) -> None:
        self._of_action = [(x, observe(x, domain)) for x in attempts]
        self._key = key
        own = [each for _, each in self._of_action if each.matches(key)]
        self.decided = [each for each in own if each.outcome.is_decided]
        self.successes = _seconds(x for x in self.decided if x.succeeded)
        self.failures = _seconds(x for x in self.decided if not x.succeeded)
        self.cut_off = _seconds(x for x in own if not x.outcome.is_decided)

    @cached_property
    def retries(self) -> Counter[tuple[int, bool]]:
        """Counts the retries by how many failures in a row came before, and by their success."""
        counts = Counter[tuple[int, bool]]()
        last: dict[str, tuple[Attempt, Observation, int]] = {}
        for attempt, each in self._of_action:
            failures = 0
            if STREAK in attempt.measurements:
                failures = max(-int(attempt.measurements[STREAK]), 0)
            elif each.robot in last:
                earlier, seen, in_a_row = last[each.robot]
                is_same = call_key(seen.context_key) == call_key(each.context_key)
                if is_same and each.start - seen.end <= RETRY_PAUSE:
                    failures = in_a_row * _has_same_goal(earlier, attempt)
            if failures and (each.succeeded or each.failure) and each.matches(self._key):
                counts[failures, each.succeeded] += 1
            last[each.robot] = attempt, each, (failures + 1) * (each.failure is not None)
        return counts

    def attempts_apart_from(self, others: Iterable["Evidence"]) -> int:
        """Counts the attempts that did not come straight after a failure of one of the others."""
        ended = sorted((x.start, x.end, x.succeeded) for each in others for x in each.decided)
        count, last_start = 0, -math.inf
        for own in self.decided:
            before = bisect_right(ended, (own.start, math.inf, True))
            start, end, succeeded = ended[before - 1] if before else (0.0, 0.0, True)
            is_after = start >= last_start and own.start - end <= RETRY_PAUSE
            count += succeeded or not is_after
            last_start = own.start if own.succeeded else last_start
        return count

    def timed_out(self, present: float) -> int:
        """Counts the attempts that were cut off, but not before the step's `present` timeout."""
        return int(np.sum(self.cut_off >= earliest_cancel(present)))

    def slow_failures(self, limit: float, present: float) -> int:
        """Counts the attempts that outlasted a limit, and failed or met the `present` timeout."""
        return int(np.sum(self.failures > limit)) + self.timed_out(present)

    def timeout_gains(self, limit: float, present: float) -> Floats:
        """Returns draws of the share of the time for each success that a limit would have saved.

        They are a Bayesian bootstrap. An attempt that was cut off after the limit might have
        worked, and so might one that the log has yet to show: each counts as half a lost success.
        """
        doubtful = np.append(self.cut_off[self.cut_off > limit], limit)
        seconds = np.minimum(np.concatenate([self.successes, self.failures, doubtful]), present)
        sizes = [len(self.successes), len(self.failures), len(doubtful)]
        worked = np.repeat([1.0, 0.0, 0.5], sizes) * (seconds < earliest_cancel(present))
        weights = np.random.default_rng(0).exponential(size=(_BOOTSTRAPS, len(seconds)))
        time = (weights @ np.minimum(seconds, limit)) / (weights @ seconds)
        kept = (weights @ (worked * (seconds < limit))) / (weights @ worked)
        return np.asarray(1 - time / kept)


def retries_at(logs: Sequence[Evidence], first: int, last: float) -> tuple[int, int]:
    """Returns how many retries worked and were made, after `first` to `last` failures in a row."""
    found = [
        (succeeded, count)
        for log in logs
        for (failures, succeeded), count in log.retries.items()
        if first <= failures <= last
    ]
    return sum(count for succeeded, count in found if succeeded), sum(n for _, n in found)


def _seconds(observations: Iterable[Observation]) -> Floats:
    return np.array([each.duration for each in observations if each.duration is not None])


def _has_same_goal(first: Attempt, second: Attempt) -> bool:
    """Tells trips apart by where they lead. One that found no path may not show that."""
    goals = [[x.features.get(name) for name in ("goal_x", "goal_y")] for x in (first, second)]
    known = [[value for value in goal if value is not None] for goal in goals]
    return len(known[0]) == len(known[1]) and math.dist(*known) <= _SAME_GOAL_METRES
