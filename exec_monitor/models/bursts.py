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
_OWN_NEWS = 2  # Its index among the signs. The last is the robot's recent surprise.
_BURSTS_FOR_UNIT_PRIOR = 30.0
_PRECISIONS = (1e4, 100.0, 10.0, 1.0, 0.25)


class Run(NamedTuple):
    """The latest decided attempts of an action, or of a robot."""

    call: object = None
    end: float = -math.inf
    failures: int = 0  # In a row.
    surprise: float = 0.0  # How much better than expected they went.

    def after(self, call: object, end: float, succeeded: bool, expected: float) -> "Run":
        """The run with one more attempt."""
        kept = _MEMORY * self.surprise * self.freshness(end, _LATER)
        surprise = kept + (1 - _MEMORY) * (succeeded - expected)
        return Run(call, end, 0 if succeeded else self.failures + 1, surprise)

    def freshness(self, now: float, scale: float) -> float:
        """1 just after the last attempt, falling to a half in `scale` seconds."""
        return 1 / (1 + max(now - self.end, 0.0) / scale)


class RunLog:
    """A `Run` as it stood after each of the latest attempts."""

    def __init__(self, length: int) -> None:
        self.latest = Run()
        self._length = length
        self._entries: list[tuple[Observation, Run]] = []

    def add(self, seen: Observation, expected: float) -> None:
        """Takes the next decided attempt to end, and the rate that it was expected to have."""
        succeeded = seen.outcome is Outcome.SUCCEEDED
        self.latest = self.latest.after(call_of(seen), seen.end, succeeded, expected)
        self._entries.append((seen, self.latest))
        del self._entries[: -self._length]

    def at_start_of(self, seen: Observation) -> tuple[Run, int]:
        """The run as an attempt began, and how many others have ended since."""
        for overlap, (earlier, run) in enumerate(reversed(self._entries)):
            if had_ended(earlier, seen):
                return run, overlap
        return Run(), len(self._entries)


def call_of(observation: Observation) -> object:
    """What two attempts share if one is a retry of the other."""
    return observation.action, observation.traits


def signs(base: float, call: object, now: float, own: Run, robot: Run) -> list[float]:
    """The numbers from which the shift is learned. `base` is the action's own rate."""
    own_news = (0.0 if own.failures else 1.0) - base if own.call else 0.0
    robot_failed = bool(robot.failures) * robot.freshness(now, _SOON)
    is_retry = robot.call == call
    return [
        1.0,
        logit(base) / 3,
        own_news,
        own_news * own.freshness(now, _LATER),
        own_news * own.freshness(now, _SOON),
        (not robot.failures) * robot.freshness(now, _SOON),
        robot_failed * is_retry,
        robot_failed * (not is_retry),
        math.log(min(max(robot.failures, 1), 8)) * robot.freshness(now, _SOON),
        2 * robot.surprise * robot.freshness(now, _LATER),
    ]


class BurstModel:
    """A logistic regression on `signs`, added to the log odds of the action's own rate.

    Its prior's strength is chosen by the evidence, so with independent attempts it shifts nothing.
    """

    def __init__(self) -> None:
        self._weights: NDArray[np.float64] | None = None
        self._covariance: NDArray[np.floating[Any]] = np.zeros((0, 0))

    def fit(self, examples: Sequence[tuple[list[float], float, bool]]) -> None:
        """Each example is the signs, the action's own rate and whether the attempt succeeded."""
        if not examples:
            return
        features = np.array([example[0] for example in examples])
        offsets = np.array([logit(example[1]) for example in examples])
        outcomes = np.array([example[2] for example in examples], dtype=float)
        # Outcomes that alternate more than by chance are not believed: only bursts are.
        surprises = outcomes - [example[1] for example in examples]
        if surprises @ features[:, _OWN_NEWS] <= 0 and surprises @ features[:, -1] <= 0:
            self._weights = None
            return
        weights, best = np.zeros(features.shape[1]), -math.inf
        # Strong effects need many bursts behind them, and not one long one.
        loosest = _BURSTS_FOR_UNIT_PRIOR / (1 + np.count_nonzero(np.diff(outcomes)))
        for precision in (precision for precision in _PRECISIONS if precision >= loosest):
            weights, curvature, evidence = _fit(features, offsets, outcomes, precision, weights)
            # A looser prior must earn its place.
            if evidence > best + 1.0:
                best, self._weights, self._covariance = evidence, weights, np.linalg.inv(curvature)

    def shifted(self, base: Rate, features: list[float]) -> Rate:
        """The action's own rate, in the situation that `features` describe."""
        if self._weights is None:
            return base
        mean = logistic(logit(base.mean) + float(self._weights @ features))
        mean = short_of_certain(mean)
        slope = mean * (1 - mean)
        doubt = float(self._covariance @ features @ features)
        variance = slope / (base.weight + 1) + slope**2 * doubt
        return Rate.from_moments(mean, variance, base.borrowed)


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
