"""A distribution of seconds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True, eq=False)
class Distribution:
    """Sorted values, with weights that sum to 1."""

    seconds: Floats
    weights: Floats

    @classmethod
    def of(cls, seconds: Floats, weights: Floats | None = None) -> "Distribution":
        """From values in any order, and weights of any total."""
        order = np.argsort(seconds)
        weights = np.ones(len(seconds)) if weights is None else weights[order]
        return cls(seconds[order], weights / weights.sum())

    @classmethod
    def exactly(cls, seconds: float) -> "Distribution":
        """One sure value."""
        return cls(np.array([seconds]), np.ones(1))

    @property
    def mean(self) -> float:
        """The expected seconds."""
        return float(self.seconds @ self.weights)

    def mixed(
        self, weight: float, other: "Distribution | None", its_weight: float
    ) -> "Distribution":
        """The mixture of the two, or this one if there is no other."""
        if other is None:
            return self
        weights = np.append(self.weights * weight, other.weights * its_weight)
        return Distribution.of(np.append(self.seconds, other.seconds), weights)

    def share_within(self, limit: float) -> float:
        """The chance of ending by then."""
        return 1.0 if limit >= self.seconds[-1] else float(self.weights @ (self.seconds <= limit))

    def within(self, limit: float) -> "Distribution":
        """The seconds, given that they are at most the limit; the limit itself if none is."""
        kept = self.seconds <= limit
        if kept.all():
            return self
        if not self.weights[kept].any():
            return Distribution.exactly(limit)
        return Distribution.of(self.seconds[kept], self.weights[kept])

    def quantiles(self, shares: Sequence[float] | Floats = QUANTILES) -> Floats:
        """The seconds within which each share ends."""
        middles = np.cumsum(self.weights) - self.weights / 2
        return np.asarray(np.interp(shares, middles, self.seconds))


def pinball_loss(errors: Floats) -> float:
    """The mean loss. Each row of `errors` is a true value less each of its `QUANTILES`."""
    shares = np.array(QUANTILES)
    return float(np.maximum(shares * errors, (shares - 1) * errors).mean())


@cache
def even_shares(count: int) -> Floats:
    """The middles of `count` equal parts of 0 to 1."""
    return (np.arange(count) + 0.5) / count


@cache
def normal_scores(count: int) -> Floats:
    """The standard normal distribution, as `count` equally likely values."""
    return np.array([NormalDist().inv_cdf(share) for share in even_shares(count)])
