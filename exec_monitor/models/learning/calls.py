"""Estimates the rate of each call of an action, from its own outcomes and from similar calls."""

from collections.abc import Hashable

import numpy as np

from exec_monitor.models.distribution import Rate, logit
from exec_monitor.models.learning.gaussian_process import GaussianProcess, Outcomes
from exec_monitor.models.learning.population import UNINFORMED, Population, fit_population
from exec_monitor.models.learning.rates import RateEstimator
from exec_monitor.models.learning.refitting import Refitted, pause_by_growth
from exec_monitor.models.observation import ContextKey

# How many of an action's latest calls are kept, and how many of those the regression is fitted to.
MAX_CALLS = 2_000
FITTED_CALLS = 300


class CallRates:
    """Keeps one `RateEstimator` for an action, and one for each of its calls.

    A call is learned as an action with a name of its own would be. Only its prior differs, which a
    Gaussian process over the arguments predicts from the other calls. The empty key is the action.
    """

    def __init__(self, older_successes: int = 0, older_attempts: int = 0) -> None:
        self.of_action = RateEstimator(older_successes, older_attempts)
        self.of_call: dict[ContextKey, RateEstimator] = {}
        self._population: Refitted[Population] = Refitted()
        self._regression: Refitted[tuple[float, GaussianProcess]] = Refitted()

    def estimator(self, call: ContextKey) -> RateEstimator:
        """Returns the call's estimator."""
        return (self.of_call.get(call) or RateEstimator()) if call else self.of_action

    def rate(self, call: ContextKey, prior: Population) -> Rate:
        """Returns the rate of the call's next attempt. `prior` is that of the action."""
        return self.estimator(call).rate(self.prior(call, prior))

    def prior(self, call: ContextKey, prior: Population) -> Population:
        """Returns what is known of a call's rate before its own attempts."""
        count = self.of_action.counts.attempts
        if self.estimator(call).counts.attempts >= count:
            return prior
        offset, regression = self._regression.get(count, pause_by_growth(count), self._fit)
        # The regression knows neither the action's prior nor that its rate may have changed.
        offset += logit(self.of_action.rate(prior).mean) - self._pooled_log_odds()
        volatility = self._typical_call(prior).volatility
        return Population.around(regression.at(call).as_rate(offset), volatility)

    def learn(
        self,
        call: ContextKey,
        succeeded: bool,
        prior: Population,
        overlaps: tuple[int, int] = (0, 0),
    ) -> tuple[float, float]:
        """Learns an outcome. Returns the chances that the action and the call had expected.

        `overlaps` are those of the action and of the call, as in `RateEstimator.learn`.
        """
        of_action = self.of_action.learn(succeeded, prior, overlaps[0])
        if not call:
            return of_action, of_action
        return of_action, self.learn_call(call, succeeded, prior, overlaps[1])

    def learn_call(
        self, call: ContextKey, succeeded: bool, prior: Population, overlap: int = 0
    ) -> float:
        """Learns an outcome for the call alone."""
        # Fitting the regression for every past attempt would make loading a store slow.
        typical = self._typical_call(prior)
        self.of_call[call] = estimator = self.of_call.pop(call, None) or RateEstimator()
        if len(self.of_call) > MAX_CALLS:
            del self.of_call[next(iter(self.of_call))]
        return estimator.learn(succeeded, typical, overlap)

    def _typical_call(self, prior: Population) -> Population:
        if len(self.of_call) < 2:
            return prior
        count = self.of_action.counts.attempts
        calls = (each.counts for each in self.of_call.values())
        return self._population.get(count, pause_by_growth(count), lambda: fit_population(calls))

    def _pooled_log_odds(self) -> float:
        return logit(UNINFORMED.updated(*self.of_action.counts[:2]).mean)

    def _fit(self) -> tuple[float, GaussianProcess]:
        counts = {call: each.counts[:2] for call, each in self.of_call.items()}
        # Attempts with no arguments, and those known only by number, together count as one call.
        successes, attempts = self.of_action.counts[:2] - np.sum([(0, 0), *counts.values()], axis=0)
        if attempts > 0:
            counts[()] = min(max(successes, 0), attempts), attempts
        keys: dict[Hashable, ContextKey] = {call: call for call in list(counts)[-FITTED_CALLS:]}
        rows = np.array([counts[call] for call in keys.values()], dtype=float)
        offset = self._pooled_log_odds()
        evidence = Outcomes(rows[:, 0], rows[:, 1], np.full(len(keys), offset))
        return offset, GaussianProcess(keys, evidence)
