"""Regresses log odds or log seconds on context keys, with a Gaussian process.

    f(key) ~ GP(0, sum of variance_j * part_j(key, other key))

`kernel` has the parts. Their variances are fitted by the marginal likelihood, so a way of being
alike that explains nothing drops out. Expectation propagation stands a normal *site* in for each
key's evidence. It also yields what the other keys alone say of each key, its *cavity*, which is a
leave-one-out prediction (Rasmussen and Williams, Gaussian Processes for Machine Learning, 3.6).
"""

from collections.abc import Hashable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from exec_monitor.models.distribution import Floats, Rate
from exec_monitor.models.learning.kernel import Kernel
from exec_monitor.models.observation import ContextKey

_ITERATIONS = 12
# How many effects of its typical size each variance is taken to have shown before any attempt.
_PRIOR_EFFECTS = 0.5
_DAMPING = 0.7
_MAX_ATTEMPTS = 100.0  # The evidence of more would be too sharp for the grid.
_GRID = np.linspace(-6.0, 6.0, 121)
# Beyond these a value is an outlier. Mishaps add time far more often than they save it.
_SLOW_DEVIATIONS, _FAST_DEVIATIONS = 1.0, 3.0
_MAX_ESTIMATES = 2_000


class Sites(NamedTuple):
    """Holds the mean and the variance of one normal distribution for each key."""

    means: Floats
    variances: Floats


class Evidence(Protocol):
    """Holds what was observed at each key."""

    @property
    def typical_variance(self) -> float:
        """The variance of one kind of effect, before any is seen."""

    def sites(self, cavities: Sites, previous: Sites | None) -> Sites:
        """Returns the normal distributions that best stand in for the observations."""


class Outcomes(NamedTuple):
    """Holds successes in attempts whose log odds are `offsets` + f."""

    successes: Floats
    attempts: Floats
    offsets: Floats
    typical_variance: float = 1.0

    def sites(self, cavities: Sites, previous: Sites | None) -> Sites:
        """Matches the mean and the variance of each cavity times its binomial likelihood."""
        scale = np.minimum(_MAX_ATTEMPTS / self.attempts, 1.0)[:, None]
        values = cavities.means[:, None] + np.sqrt(cavities.variances)[:, None] * _GRID
        log_odds = values + self.offsets[:, None]
        logs = self.successes[:, None] * log_odds
        logs = scale * (logs - self.attempts[:, None] * np.logaddexp(0, log_odds)) - _GRID**2 / 2
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        means = (weights * values).sum(axis=1)
        variances = (weights * (values - means[:, None]) ** 2).sum(axis=1) + 1e-4
        precisions = np.maximum(1 / variances - 1 / cavities.variances, 1e-4)
        weighted = means * (precisions + 1 / cavities.variances)
        weighted -= cavities.means / cavities.variances
        if previous:
            precisions += (1 - _DAMPING) * (1 / previous.variances - precisions)
            weighted += (1 - _DAMPING) * (previous.means / previous.variances - weighted)
        return Sites(weighted / precisions, 1 / precisions)


class Values(NamedTuple):
    """Holds measurements of f, each with the variance of its error."""

    values: Floats
    errors: Floats
    typical_variance: float = 0.02

    def sites(self, cavities: Sites, previous: Sites | None) -> Sites:
        """Widens the error of an outlier, such as a stall, so that it hardly moves the others."""
        residuals = self.values - cavities.means
        limits = np.where(residuals > 0, _SLOW_DEVIATIONS, _FAST_DEVIATIONS)
        needed = (residuals / limits) ** 2 - cavities.variances
        return Sites(self.values, np.maximum(self.errors, needed) if previous else self.errors)


class Estimate(NamedTuple):
    """Holds f at one key. `own_variance` is the part of `variance` that no other key shares."""

    mean: float
    variance: float
    own_variance: float

    def as_rate(self, offset: float) -> Rate:
        """Returns the beta distribution with the moments of logistic(offset + f)."""
        chances = 0.5 + 0.5 * np.tanh((offset + self.mean + self.variance**0.5 * _GRID) / 2)
        weights = np.exp(-(_GRID**2) / 2)
        mean = min(max(float(np.average(chances, weights=weights)), 1e-6), 1 - 1e-6)
        variance = float(np.average((chances - mean) ** 2, weights=weights)) + 1e-12
        return Rate.from_moments(mean, variance, borrowed=1 - self.own_variance / self.variance)


class GaussianProcess:
    """Fits f to the evidence at some points, which are calls or single attempts.

    `keys` has each point's key. With `has_own_effects`, each point also has an effect that it
    shares with no other.
    """

    def __init__(
        self,
        keys: Mapping[Hashable, ContextKey],
        evidence: Evidence,
        *,
        has_own_effects: bool = True,
    ) -> None:
        self._kernel, count = Kernel(list(keys.values())), len(keys)
        parts = self._kernel.among_keys().reshape(-1, count * count)
        typical = evidence.typical_variance
        variances, own = np.full(len(parts), typical), typical * has_own_effects

        def refit(variance: Floats, explained: Floats, expected: Floats) -> Floats:
            """MacKay's update: the sum of the squared effects over their effective number."""
            squares = variance**2 * explained + _PRIOR_EFFECTS * typical
            return np.asarray(squares / (variance * expected + _PRIOR_EFFECTS))

        cavities = Sites(np.zeros(count), variances @ parts[:, :: count + 1] + own)
        sites = evidence.sites(cavities, None)
        for iteration in range(_ITERATIONS):
            covariance = (variances @ parts).reshape(count, count)
            covariance[np.diag_indices(count)] += own + sites.variances
            inverse = np.linalg.inv(covariance)
            weights, diagonal = inverse @ sites.means, inverse.diagonal()
            cavities = Sites(
                sites.means - weights / diagonal, np.maximum(1 / diagonal - sites.variances, 1e-6)
            )
            if iteration < _ITERATIONS - 1:
                explained = parts @ np.outer(weights, weights).ravel()
                variances = refit(variances, explained, parts @ inverse.ravel())
                if has_own_effects:
                    own = float(refit(np.array(own), weights @ weights, diagonal.sum()))
                sites = evidence.sites(cavities, sites)
        self._variances, self._own, self._inverse, self._weights = variances, own, inverse, weights
        self._estimates = {
            point: Estimate(float(mean), max(float(variance), own), own)
            for point, mean, variance in zip(keys, *cavities, strict=True)
        }

    def at(self, key: ContextKey, point: Hashable = None) -> Estimate:
        """Returns f at a key. If `point` was fitted, its own evidence is left out."""
        point = key if point is None else point
        if estimate := self._estimates.get(point):
            return estimate
        likenesses, to_itself = self._kernel.to_keys(key)
        row = self._variances @ likenesses
        shared = max(float(self._variances @ to_itself - row @ self._inverse @ row), 1e-9)
        estimate = Estimate(float(row @ self._weights), shared + self._own, self._own)
        if len(self._estimates) < _MAX_ESTIMATES:
            self._estimates[point] = estimate
        return estimate
