"""Defines what models return: a `Rate` for a chance, and a `Distribution` for a duration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_Z_90 = 1.645


class Rate(NamedTuple):
    """Represents an uncertain chance as Beta(mean * weight, (1 - mean) * weight).

    `weight` is the number of attempts that the estimate is worth, and is infinite for a chance that
    is known exactly. The last two fields say how its error is correlated with other rates' errors:
    `borrowed` is the share of the estimate that comes from the action's other arguments, and
    `shared` is the share of the variance that is common to all of the robot's actions.
    """

    mean: float
    weight: float
    borrowed: float = 0.0
    shared: float = 0.0

    @property
    def variance(self) -> float:
        """Returns the variance of the chance itself, not that of one attempt's outcome."""
        return self.mean * (1 - self.mean) / (self.weight + 1)

    @classmethod
    def from_moments(
        cls, mean: float, variance: float, borrowed: float = 0.0, shared: float = 0.0
    ) -> "Rate":
        """Returns the beta distribution with this mean and variance."""
        weight = mean * (1 - mean) / variance - 1 if variance > 0 else math.inf
        return cls(mean, max(weight, 0.5), min(borrowed, 1.0), min(shared, 1.0))

    def updated(self, successes: float, attempts: float) -> "Rate":
        """Returns the posterior, with mean (mean * weight + successes) / (weight + attempts)."""
        weight = self.weight + attempts
        prior_share = self.weight / weight
        mean = self.mean * prior_share + successes / weight
        return Rate(mean, weight, self.borrowed * prior_share, self.shared * prior_share)


CERTAIN = Rate(1.0, math.inf)


@dataclass(frozen=True, eq=False)
class Distribution:
    """Represents a duration as sorted values in seconds, with weights that sum to 1."""

    seconds: Floats
    weights: Floats

    @classmethod
    def of(cls, seconds: ArrayLike, weights: ArrayLike | None = None) -> "Distribution":
        """Makes a distribution from values in any order, and weights of any total."""
        values = np.asarray(seconds, dtype=float)
        order = np.argsort(values)
        masses = np.ones(len(values)) if weights is None else np.asarray(weights, float)[order]
        return cls(values[order], masses / masses.sum())

    @classmethod
    def exactly(cls, seconds: float) -> "Distribution":
        """Makes a distribution that has only one value."""
        return cls(np.array([seconds]), np.ones(1))

    @property
    def mean(self) -> float:
        """Returns the expected seconds."""
        return float(self.seconds @ self.weights)

    def mixed(
        self, weight: float, other: "Distribution | None", other_weight: float
    ) -> "Distribution":
        """Returns the weighted mixture of the two, or this one if there is no other."""
        if other is None:
            return self
        weights = np.append(self.weights * weight, other.weights * other_weight)
        return Distribution.of(np.append(self.seconds, other.seconds), weights)

    def delayed(self, seconds: float) -> "Distribution":
        """Returns the duration with a fixed time added."""
        return Distribution(self.seconds + seconds, self.weights) if seconds else self

    def share_within(self, limit: float) -> float:
        """Returns P(duration <= limit)."""
        return 1.0 if limit >= self.seconds[-1] else float(self.weights @ (self.seconds <= limit))

    def within(self, limit: float) -> "Distribution":
        """Conditions on duration <= limit. If that cannot happen, it returns the limit itself."""
        is_within = self.seconds <= limit
        if is_within.all():
            return self
        if not self.weights[is_within].any():
            return Distribution.exactly(limit)
        return Distribution.of(self.seconds[is_within], self.weights[is_within])

    def binned(self, width: float, bins: int) -> Floats:
        """Returns the weights at multiples of `width`. All that is later comes at index `bins`.

        Each value is split between the two bins around it, which keeps the mean.
        """
        places = np.minimum(self.seconds / width, bins)
        below = places.astype(int)
        upper = self.weights * (places - below)
        masses = np.bincount(below, self.weights - upper, bins + 2)
        return np.asarray((masses + np.bincount(below + 1, upper, bins + 2))[:-1], dtype=float)

    def quantiles(self, shares: Sequence[float] | Floats = QUANTILES) -> Floats:
        """Returns the seconds within which each share of attempts ends."""
        middles = np.cumsum(self.weights) - self.weights / 2
        return np.asarray(np.interp(shares, middles, self.seconds))


def pinball_loss(errors: Floats) -> float:
    """Returns the mean of max(q * e, (q - 1) * e) over the errors e at the levels q.

    Each row of `errors` is an actual value minus each of its predicted `QUANTILES`.
    """
    shares = np.array(QUANTILES)
    return float(np.maximum(shares * errors, (shares - 1) * errors).mean())


def wilson_interval(successes: int, count: int) -> tuple[float, float]:
    """Returns Wilson's 90% score interval for a share of successes."""
    if not count:
        return 0.0, 1.0
    middle = successes + _Z_90**2 / 2
    half_width = _Z_90 * (successes * (count - successes) / count + _Z_90**2 / 4) ** 0.5
    total = count + _Z_90**2
    low, high = (middle - half_width) / total, (middle + half_width) / total
    return low if successes else 0.0, high if successes < count else 1.0


def clip_chance(chance: float) -> float:
    """Moves a chance of 0 or 1 just inside that range, so that its log odds are finite."""
    return min(max(chance, 1e-9), 1 - 1e-9)


def logit(chance: float) -> float:
    """Returns the log odds, log(p / (1 - p))."""
    chance = clip_chance(chance)
    return math.log(chance / (1 - chance))


def logistic(log_odds: float) -> float:
    """Returns the chance that has these log odds."""
    return 0.5 + 0.5 * math.tanh(log_odds / 2)


@cache
def even_shares(count: int) -> Floats:
    """Returns the midpoints of `count` equal parts of the range from 0 to 1."""
    return (np.arange(count) + 0.5) / count


@cache
def normal_scores(count: int) -> Floats:
    """Returns the standard normal distribution as `count` equally likely values."""
    return np.array([NormalDist().inv_cdf(share) for share in even_shares(count)])
