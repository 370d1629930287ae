"""Models bursts of failures: how the latest outcomes, and their age, change the next chance.

    logit(P(success)) = logit(base rate) + weights . features

The base rate is the action's own. One set of weights is fitted to all of a robot's actions.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from exec_monitor.models.distribution import Floats, Rate, clip_chance, logistic, logit
from exec_monitor.models.observation import ContextKey, Observation, had_ended

# The two time scales, in seconds, over which an outcome loses half of its influence.
_SHORT, _LONG = 30.0, 3_600.0
_RESIDUAL_DECAY = 0.8
# A burst is over after so many successes, or after enough to have expected so many failures.
_SUCCESSES_AFTER_BURST, _EXPECTED_FAILURES_AFTER_BURST = 10, 0.2
# Long tasks consist of attempts outside bursts, and multiply any error in their chance. A large
# scale all but frees that chance from the prior, which would give it some of the bursts' failures.
_NO_BURST_SCALE = 10.0
_TRANSITIONS_FOR_UNIT_PRIOR = 30.0
_MAX_VARIANCE_QUANTILE = 0.99
_PRIOR_PRECISIONS = (100.0, 10.0, 1.0, 0.25)


class RecentOutcomes(NamedTuple):
    """Summarises the latest successes and failures of an action, or of a robot."""

    call: object = None  # That of the last attempt, which ended at `end`.
    end: float = -math.inf
    failures: int = 0  # How many attempts in a row have just failed.
    residual: float = 0.0  # A moving average of the outcome minus its expected chance.
    successes: float = math.inf  # How many attempts have succeeded since the last failure.

    def after(self, call: object, end: float, succeeded: bool, expected: float) -> "RecentOutcomes":
        """Returns the summary after one more attempt."""
        earlier = _RESIDUAL_DECAY * self.residual * self.recency(end, _LONG)
        residual = earlier + (1 - _RESIDUAL_DECAY) * (succeeded - expected)
        if succeeded:
            return RecentOutcomes(call, end, 0, residual, self.successes + 1)
        return RecentOutcomes(call, end, self.failures + 1, residual, 0)

    def is_in_burst(self, base_rate: float) -> bool:
        """Returns whether the last failure is still recent, for an action of this rate."""
        needed = _EXPECTED_FAILURES_AFTER_BURST / (1 - clip_chance(base_rate))
        return self.successes < min(needed, _SUCCESSES_AFTER_BURST)

    def recency(self, now: float, scale: float) -> float:
        """Returns 1 / (1 + age / scale), where age is the seconds since the last attempt ended."""
        return 1 / (1 + max(now - self.end, 0.0) / scale)


class RecentOutcomeLog:
    """Keeps the `RecentOutcomes` as they stood after each of the latest attempts."""

    def __init__(self, length: int) -> None:
        self.latest = RecentOutcomes()
        self._length = length
        self._entries: list[tuple[Observation, RecentOutcomes]] = []

    def add(self, observation: Observation, expected: float, key: ContextKey = ()) -> None:
        """Adds the next success or failure to end, with its expected chance and its call's key."""
        call = observation.action, key
        self.latest = self.latest.after(call, observation.end, observation.succeeded, expected)
        self._entries.append((observation, self.latest))
        del self._entries[: -self._length]

    def at_start_of(self, observation: Observation) -> tuple[RecentOutcomes, int]:
        """Returns the summary as an attempt began, and how many others have ended since."""
        for overlap, (earlier, outcomes) in enumerate(reversed(self._entries)):
            if had_ended(earlier, observation):
                return outcomes, overlap
        return RecentOutcomes(), len(self._entries)


class BurstFeatures(NamedTuple):
    """Holds the inputs of the regression.

    `own` features are about earlier attempts of the same call, and `robot` features about those of
    any action. All weights have the same prior, so a feature with a larger scale is less shrunk.
    """

    intercept: float
    base_log_odds: float
    no_burst: float
    no_burst_log_odds: float
    own_residual: float
    own_residual_long: float
    own_residual_short: float
    own_in_burst: float
    robot_succeeded: float
    robot_failed_same_call: float
    robot_failed_other_call: float
    robot_failed_long: float
    robot_log_failures: float
    robot_in_burst: float
    robot_residual: float


def burst_features(
    base_rate: float, call: object, now: float, own: RecentOutcomes, robot: RecentOutcomes
) -> BurstFeatures:
    """Returns the features of an attempt of `call` that begins `now`."""
    own_residual = (0.0 if own.failures else 1.0) - base_rate if own.call else 0.0
    own_long = own.recency(now, _LONG)
    short, long = robot.recency(now, _SHORT), robot.recency(now, _LONG)
    has_failed, is_retry = robot.failures > 0, robot.call == call
    own_in_burst, robot_in_burst = own.is_in_burst(base_rate), robot.is_in_burst(base_rate)
    no_burst = not (own_in_burst or robot_in_burst)
    return BurstFeatures(
        intercept=1.0,
        base_log_odds=logit(base_rate) / 3,
        no_burst=no_burst * _NO_BURST_SCALE,
        no_burst_log_odds=no_burst * logit(base_rate),
        own_residual=own_residual,
        own_residual_long=own_residual * own_long,
        own_residual_short=own_residual * own.recency(now, _SHORT),
        own_in_burst=2 * own_in_burst * own_long,
        robot_succeeded=(not has_failed) * short,
        robot_failed_same_call=(has_failed and is_retry) * short,
        robot_failed_other_call=(has_failed and not is_retry) * short,
        robot_failed_long=2 * has_failed * long,
        robot_log_failures=math.log(min(max(robot.failures, 1), 8)) * short,
        robot_in_burst=2 * robot_in_burst * long,
        robot_residual=2 * robot.residual * long,
    )


class BurstExample(NamedTuple):
    """Holds one attempt as training data for the regression."""

    features: BurstFeatures
    base_rate: float
    succeeded: bool


class BurstModel:
    """Fits a Bayesian logistic regression, with the log odds of the base rate as its offset.

    The precision of its normal prior is chosen by the marginal likelihood, and so is whether to use
    the regression at all. With independent attempts it therefore changes nothing.
    """

    def __init__(self) -> None:
        self._weights: Floats | None = None
        self._covariance: NDArray[np.floating[Any]] = np.zeros((0, 0))
        self._max_variance = 0.0

    def fit(self, examples: Sequence[BurstExample]) -> None:
        """Fits the weights anew."""
        self._weights = None
        if not examples:
            return
        features = np.array([example.features for example in examples])
        offsets = np.array([logit(example.base_rate) for example in examples])
        outcomes = np.array([example.succeeded for example in examples], dtype=float)
        # Only positive autocorrelation is believed, not outcomes that alternate.
        residuals = outcomes - [example.base_rate for example in examples]
        gradient = BurstFeatures(*residuals @ features)
        if gradient.own_residual <= 0 and gradient.robot_residual <= 0:
            return
        weights = np.zeros(features.shape[1])
        best = float(outcomes @ offsets - np.logaddexp(0, offsets).sum())
        # Large weights need many bursts behind them, and not one long one.
        lowest = _TRANSITIONS_FOR_UNIT_PRIOR / (1 + np.count_nonzero(np.diff(outcomes)))
        for precision in (precision for precision in _PRIOR_PRECISIONS if precision >= lowest):
            weights, hessian, log_evidence = _newton(
                features, offsets, outcomes, precision, weights
            )
            # The regression, and then each wider prior, must be e times as probable as the best.
            if log_evidence > best + 1.0:
                best, self._weights, self._covariance = (
                    log_evidence,
                    weights,
                    np.linalg.inv(hessian),
                )
        if self._weights is not None:
            variances = ((features @ self._covariance) * features).sum(axis=1)
            self._max_variance = float(np.quantile(variances, _MAX_VARIANCE_QUANTILE))

    def adjusted(self, base: Rate, features: BurstFeatures) -> Rate:
        """Returns the rate given the features. Its variance is by the delta method."""
        if self._weights is None:
            return base
        mean = clip_chance(logistic(logit(base.mean) + float(self._weights @ features)))
        slope = mean * (1 - mean)
        # For features unlike any in the log, the prior's variance would draw only 0s and 1s.
        variance = min(float(self._covariance @ features @ features), self._max_variance)
        of_base, of_weights = slope / (base.weight + 1), slope**2 * variance
        shared = (of_base * base.shared + of_weights) / (of_base + of_weights)
        return Rate.from_moments(mean, of_base + of_weights, base.borrowed, shared)


def _newton(
    features: Floats, offsets: Floats, outcomes: Floats, precision: float, weights: Floats
) -> tuple[Floats, Floats, float]:
    """Finds the most probable weights by Newton's method.

    It also returns the Hessian of the negative log posterior, and Laplace's approximation of the
    log marginal likelihood.
    """

    def log_posterior(candidate: Floats) -> float:
        log_odds = offsets + features @ candidate
        log_likelihood = outcomes @ log_odds - np.logaddexp(0, log_odds).sum()
        return float(log_likelihood - precision * (candidate @ candidate) / 2)

    current = log_posterior(weights)
    for _ in range(30):
        chances = 0.5 + 0.5 * np.tanh((offsets + features @ weights) / 2)
        hessian = (features.T * (chances * (1 - chances))) @ features
        hessian += precision * np.eye(len(weights))
        step = np.linalg.solve(hessian, features.T @ (outcomes - chances) - precision * weights)
        while (improved := log_posterior(weights + step)) < current and np.abs(step).max() > 1e-6:
            step /= 2
        weights, gain, current = weights + step, improved - current, improved
        if gain < 1e-3:
            break
    return weights, hessian, current - float(np.linalg.slogdet(hessian / precision)[1]) / 2
