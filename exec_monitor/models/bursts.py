"""How the latest outcomes, and their age, shift the odds of the next attempt."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from exec_monitor.experience import Outcome
from exec_monitor.models.observation import Observation
from exec_monitor.models.rates import Rate, logistic, logit, short_of_certain
from exec_monitor.models.timeline import had_ended

# Seconds over which the news of an outcome fades.
_SOON, _LATER = 30.0, 3_600.0
_MEMORY = 0.8
# A run is calm after so many successes, or after enough to have expected this much of a failure.
_CALM_SUCCESSES, _CALM_FAILURES = 10, 0.2
# Long tasks are made of calm attempts, and multiply any error in their chance. So that chance is
# all but free of the prior, which would otherwise lay some of the bursts' failures on it.
_CALM_SCALE = 10.0
_BURSTS_FOR_UNIT_PRIOR = 30.0
_RAREST = 0.99  # The quantile of the examples' doubts that no situation exceeds.
_PRECISIONS = (100.0, 10.0, 1.0, 0.25)


class RecentOutcomes(NamedTuple):
    """The latest decided attempts of an action, or of a robot."""

    call: object = None
    end: float = -math.inf
    failures: int = 0  # In a row.
    surprise: float = 0.0  # How much better than expected they went.
    successes: float = math.inf  # Since the last failure.

    def after(self, call: object, end: float, succeeded: bool, expected: float) -> "RecentOutcomes":
        """The run with one more attempt."""
        kept = _MEMORY * self.surprise * self.freshness(end, _LATER)
        surprise = kept + (1 - _MEMORY) * (succeeded - expected)
        if succeeded:
            return RecentOutcomes(call, end, 0, surprise, self.successes + 1)
        return RecentOutcomes(call, end, self.failures + 1, surprise, 0)

    def is_calm(self, base: float) -> bool:
        """Whether the last failure is long past, for an action of this rate."""
        return self.successes >= min(_CALM_FAILURES / (1 - short_of_certain(base)), _CALM_SUCCESSES)

    def freshness(self, now: float, scale: float) -> float:
        """1 just after the last attempt, falling to a half in `scale` seconds."""
        return 1 / (1 + max(now - self.end, 0.0) / scale)


class RecentOutcomeLog:
    """A `RecentOutcomes` as it stood after each of the latest attempts."""

    def __init__(self, length: int) -> None:
        self.latest = RecentOutcomes()
        self._length = length
        self._entries: list[tuple[Observation, RecentOutcomes]] = []

    def add(self, seen: Observation, expected: float) -> None:
        """Takes the next decided attempt to end, and the rate that it was expected to have."""
        succeeded = seen.outcome is Outcome.SUCCEEDED
        self.latest = self.latest.after(call_of(seen), seen.end, succeeded, expected)
        self._entries.append((seen, self.latest))
        del self._entries[: -self._length]

    def at_start_of(self, seen: Observation) -> tuple[RecentOutcomes, int]:
        """The run as an attempt began, and how many others have ended since."""
        for overlap, (earlier, run) in enumerate(reversed(self._entries)):
            if had_ended(earlier, seen):
                return run, overlap
        return RecentOutcomes(), len(self._entries)


def call_of(observation: Observation) -> object:
    """What two attempts share if one is a retry of the other."""
    return observation.action, observation.traits


class BurstFeatures(NamedTuple):
    """The numbers from which the shift is learned. One prior serves all, so scale sets freedom."""

    constant: float
    log_odds: float
    calm: float
    calm_log_odds: float
    own_news: float
    own_news_lately: float
    own_news_just_now: float
    own_unsettled: float
    robot_succeeded: float
    robot_failed_at_this: float
    robot_failed_at_other: float
    robot_failed_lately: float
    robot_failures: float
    robot_unsettled: float
    robot_surprise: float


def signs(
    base: float, call: object, now: float, own: RecentOutcomes, robot: RecentOutcomes
) -> BurstFeatures:
    """The situation of an attempt that begins `now`. `base` is the action's own rate."""
    own_news = (0.0 if own.failures else 1.0) - base if own.call else 0.0
    own_lately = own.freshness(now, _LATER)
    just_now, lately = robot.freshness(now, _SOON), robot.freshness(now, _LATER)
    has_failed, is_retry = robot.failures > 0, robot.call == call
    is_own_calm, is_robot_calm = own.is_calm(base), robot.is_calm(base)
    is_calm = is_own_calm and is_robot_calm
    return BurstFeatures(
        constant=1.0,
        log_odds=logit(base) / 3,
        calm=is_calm * _CALM_SCALE,
        calm_log_odds=is_calm * logit(base),
        own_news=own_news,
        own_news_lately=own_news * own_lately,
        own_news_just_now=own_news * own.freshness(now, _SOON),
        own_unsettled=2 * (not is_own_calm) * own_lately,
        robot_succeeded=(not has_failed) * just_now,
        robot_failed_at_this=(has_failed and is_retry) * just_now,
        robot_failed_at_other=(has_failed and not is_retry) * just_now,
        robot_failed_lately=2 * has_failed * lately,
        robot_failures=math.log(min(max(robot.failures, 1), 8)) * just_now,
        robot_unsettled=2 * (not is_robot_calm) * lately,
        robot_surprise=2 * robot.surprise * lately,
    )


class BurstModel:
    """A logistic regression on `signs`, added to the log odds of the action's own rate.

    Its prior's strength is chosen by the evidence, so with independent attempts it shifts nothing.
    """

    def __init__(self) -> None:
        self._weights: NDArray[np.float64] | None = None
        self._covariance: NDArray[np.floating[Any]] = np.zeros((0, 0))
        self._most_doubt = 0.0

    def fit(self, examples: Sequence[tuple[BurstFeatures, float, bool]]) -> None:
        """Each example is the signs, the action's own rate and whether the attempt succeeded."""
        self._weights = None
        if not examples:
            return
        features = np.array([example[0] for example in examples])
        offsets = np.array([logit(example[1]) for example in examples])
        outcomes = np.array([example[2] for example in examples], dtype=float)
        # Outcomes that alternate more than by chance are not believed: only bursts are.
        surprises = outcomes - [example[1] for example in examples]
        agreement = BurstFeatures(*surprises @ features)
        if agreement.own_news <= 0 and agreement.robot_surprise <= 0:
            return
        weights = np.zeros(features.shape[1])
        best = float(outcomes @ offsets - np.logaddexp(0, offsets).sum())
        # Strong effects need many bursts behind them, and not one long one.
        loosest = _BURSTS_FOR_UNIT_PRIOR / (1 + np.count_nonzero(np.diff(outcomes)))
        for precision in (precision for precision in _PRECISIONS if precision >= loosest):
            weights, curvature, evidence = _fit(features, offsets, outcomes, precision, weights)
            # Any shift, and then each looser prior, must earn its place.
            if evidence > best + 1.0:
                best, self._weights, self._covariance = evidence, weights, np.linalg.inv(curvature)
        if self._weights is not None:
            doubts = ((features @ self._covariance) * features).sum(axis=1)
            self._most_doubt = float(np.quantile(doubts, _RAREST))

    def shifted(self, base: Rate, features: BurstFeatures) -> Rate:
        """The action's own rate, in the situation that `features` describe."""
        if self._weights is None:
            return base
        mean = logistic(logit(base.mean) + float(self._weights @ features))
        mean = short_of_certain(mean)
        slope = mean * (1 - mean)
        # In a situation that the log never showed, the prior's doubt would draw only 0s and 1s.
        doubt = min(float(self._covariance @ features @ features), self._most_doubt)
        own, common = slope / (base.weight + 1), slope**2 * doubt
        shared = (own * base.shared + common) / (own + common)
        return Rate.from_moments(mean, own + common, base.borrowed, shared)


def _fit(
    features: NDArray[np.float64],
    offsets: NDArray[np.float64],
    outcomes: NDArray[np.float64],
    precision: float,
    weights: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.float64], float]:
    """Newton's method. Returns the weights, the curvature, and Laplace's log evidence."""

    def score(candidate: NDArray[np.float64]) -> float:
        log_odds = offsets + features @ candidate
        fit = outcomes @ log_odds - np.logaddexp(0, log_odds).sum()
        return float(fit - precision * (candidate @ candidate) / 2)

    current = score(weights)
    for _ in range(30):
        chances = 0.5 + 0.5 * np.tanh((offsets + features @ weights) / 2)
        curvature = (features.T * (chances * (1 - chances))) @ features
        curvature += precision * np.eye(len(weights))
        step = np.linalg.solve(curvature, features.T @ (outcomes - chances) - precision * weights)
        while (improved := score(weights + step)) < current and np.abs(step).max() > 1e-6:
            step /= 2
        weights, gain, current = weights + step, improved - current, improved
        if gain < 1e-3:
            break
    return weights, curvature, current - float(np.linalg.slogdet(curvature / precision)[1]) / 2
