"""The in-flight model of one action: the moments of its past goals, and what became of each."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exec_monitor.models.distribution import Distribution, Floats, even_shares, normal_scores
from exec_monitor.models.in_flight.forest import MinGain
from exec_monitor.models.in_flight.neighbours import Neighbours
from exec_monitor.models.in_flight.past_goal import PastGoal
from exec_monitor.models.in_flight.signs import (
    ELAPSED,
    HEARD,
    IS_READ,
    LOST,
    STALL,
    START_CHANCE,
    UNREAD,
    WORK,
    SignReader,
    thinned,
)
from exec_monitor.models.time_left import TimeLeft

POINTS = 60  # How many values stand for a distribution.
_PRIOR_GOALS = 0.6  # How many past goals the prior is worth.
_NEARLY_ALL = 0.95
# These are in goals' worth of moments. All moments of a goal share its outcome, so a few goals
# that failed could be told from the others by almost any sign.
_OUTCOME_GAIN, _SECONDS_GAIN = MinGain(0.5, variances=7.5), MinGain(0.025)
# The clock corrects the gauge only if that leaves at most this share of the error.
_MAX_CORRECTED_ERROR_SHARE = 0.85
# Past delays are added to the work left. This widens them for a goal that is longer than any.
_BLUR = np.exp(0.02 * np.random.default_rng(0).permutation(normal_scores(POINTS)))


class _Baseline(NamedTuple):
    """The time left before delays: the gauge's reading, moved towards what the clock says.

    The move is `share` of the difference, and at most `limit`, since a stall misleads the clock.
    """

    share: float
    limit: float

    @classmethod
    def fit(cls, signs: Floats, left: Floats) -> "_Baseline":
        limit = float(np.quantile(np.abs(left - signs[:, WORK]), _NEARLY_ALL))
        tried = [cls(share, limit) for share in (0.0, 0.5, 0.75, 1.0)]
        delays = [left - each.seconds(signs) for each in tried]
        errors = np.array([np.abs(each - np.median(each)).mean() for each in delays])
        errors[0] *= _MAX_CORRECTED_ERROR_SHARE
        return tried[errors.argmin()]

    def seconds(self, signs: Floats) -> Floats:
        move = np.clip(self.share * signs[..., LOST], -self.limit, self.limit)
        return np.asarray(signs[..., WORK] - move)


class InFlightModel:
    """Predicts a moment of a running goal from the past moments that were like it.

    `longest_stall` and `longest_unread` are the seconds that nearly all successes stayed within.
    """

    def __init__(self, goals: Sequence[PastGoal]) -> None:
        """Fits the model. Some of the goals must have succeeded."""
        self.reader = SignReader.fit(goals)
        replays = [self.reader.replay(goal) for goal in goals]
        stalls = [_longest_stalls(g, r) for g, r in zip(goals, replays, strict=True) if g.succeeded]
        self.longest_stall, self.longest_unread = np.quantile(stalls, _NEARLY_ALL, axis=0).tolist()
        usual = float(np.median([goal.duration for goal in goals if goal.succeeded]))

        numbers = np.repeat(np.arange(len(goals)), list(map(len, replays)))
        kept = thinned(len(numbers))
        signs, numbers = np.concatenate(replays)[kept], numbers[kept]
        left = np.array([goal.duration for goal in goals])[numbers] - signs[:, ELAPSED]
        is_success = np.array([goal.succeeded for goal in goals])[numbers]
        is_failure = np.array([goal.failed for goal in goals])[numbers]
        self._labels = np.array([goal.label for goal in goals])[numbers]
        self._start_chances = signs[:, START_CHANCE]
        per_goal = is_success.sum() / len(stalls)

        def neighbours(rows: NDArray[np.bool_], targets: Floats, gain: MinGain) -> Neighbours:
            gain = MinGain(gain.error * per_goal, gain.variances * per_goal)
            return Neighbours(signs[rows], targets, numbers[rows], usual, gain)

        # What the start foresaw needs no splits, and a goal that was cut off holds no surprise.
        surprises = (self._labels[:, 0] - self._start_chances) * self._labels.sum(axis=1)
        self._by_outcome = neighbours(np.full(len(signs), True), surprises, _OUTCOME_GAIN)
        self._by_delay = self._by_failure_seconds = None
        if self.reader.gauge:
            self._baseline = _Baseline.fit(signs[is_success], left[is_success])
            self._delays = (left - self._baseline.seconds(signs))[is_success]
            # The squashing keeps a few long stalls from drowning the differences among the rest.
            scale = 3 * np.median(np.abs(self._delays)) + 0.01 * usual
            self._by_delay = neighbours(is_success, np.tanh(self._delays / scale), _SECONDS_GAIN)
        if is_failure.any():
            self._failure_seconds = left[is_failure]
            logs = np.log1p(self._failure_seconds / usual)
            self._by_failure_seconds = neighbours(is_failure, logs, _SECONDS_GAIN)

    @cached_property
    def field(self) -> str:
        """The feedback field that says most, or no name if none is used."""
        if self.reader.gauge:
            return self.reader.gauge.field
        used = self._by_outcome.forest.columns - self.reader.first_field
        counts = np.bincount(used[used >= 0])
        return self.reader.fields[int(counts.argmax())] if len(counts) else ""

    @property
    def beats_the_clock(self) -> bool:
        """Whether the feedback or the inner goals say anything."""
        return bool(self.reader.gauge or any(self._by_outcome.forest.columns >= HEARD))

    def predict(self, signs: Floats, stall: float, prior: TimeLeft) -> TimeLeft:
        """Combines a prior with what became of the past moments that were like this one."""
        chance, if_success, if_failure, is_overdue = prior
        if 0 < chance < 1:  # A chance that is stated to be exactly 0 or 1 stays so.
            chance = self._chance(signs, stall, chance)
        if self._by_delay:
            rows, weights = self._by_delay.find(signs, stall)
            seconds = self._baseline.seconds(signs) * _BLUR + _points(self._delays[rows], weights)
            if_success = _with_prior(seconds, weights, if_success)
        if self._by_failure_seconds:
            rows, weights = self._by_failure_seconds.find(signs, stall)
            seconds = _points(self._failure_seconds[rows], weights)
            if_failure = _with_prior(seconds, weights, if_failure)
        return TimeLeft(chance, if_success, if_failure, is_overdue)

    def _chance(self, signs: Floats, stall: float, prior: float) -> float:
        rows, weights = self._by_outcome.find(signs, stall)
        successes, failures = weights @ self._labels[rows]
        if not (decided := successes + failures):
            return prior
        # The neighbours' rate is carried over from their chance at the start to this goal's.
        expected = weights @ self._start_chances[rows] / weights.sum()
        rate = np.interp(successes / decided, [0, expected, 1], [0, signs[START_CHANCE], 1])
        # A goal that was cut off counts as the prior says: it may have been given up as stuck.
        share = decided / (weights.sum() + _PRIOR_GOALS)
        return float(share * rate + (1 - share) * prior)


def _points(seconds: Floats, weights: Floats) -> Floats:
    return Distribution.of(seconds, weights).quantiles(even_shares(POINTS))


def _with_prior(seconds: Floats, weights: Floats, prior: Distribution) -> Distribution:
    return Distribution.of(np.maximum(seconds, 0.0)).mixed(weights.sum(), prior, _PRIOR_GOALS)


def _longest_stalls(goal: PastGoal, signs: Floats) -> tuple[float, float]:
    """Returns the longest that a goal may have stalled, and have gone without a reading."""
    until_next = np.diff(signs[:, ELAPSED], append=goal.duration)
    unread = (signs[:, UNREAD] + until_next) * (1 - signs[:, IS_READ])
    return float((signs[:, STALL] + until_next).max()), float(unread.max())
