"""Fits the prior for an action's rate of success to all of a robot's actions (empirical Bayes)."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from exec_monitor.models.distribution import Floats, Rate, logistic, logit

UNINFORMED = Rate(0.5, 1.0)  # Jeffreys's prior.

# The weights that are tried for the typical rate: from unrelated actions to almost equal ones.
_WEIGHTS = np.array([[3.0**power] for power in range(11)])
# A few imaginary actions of unknown rate keep the prior of a robot with few actions vague.
_PSEUDO_ACTIONS = 4.0
_EM_ITERATIONS = 3
_VAGUE_WEIGHT = 2.0
# Until its log says otherwise, a robot is taken to have a rate change once in so many attempts.
_ATTEMPTS_PER_CHANGE = 800.0
# A component of a mixture with a lower probability lies outside a 90% interval.
_NEGLIGIBLE = 0.05

_log_gamma = np.vectorize(math.lgamma, otypes=[float])  # SciPy's is slow to import.


class ActionCounts(NamedTuple):
    """Holds the counts of one action to which the prior is fitted."""

    successes: int
    attempts: int
    changes: int  # How often its rate was found to have changed.
    monitored: int  # The attempts in which a change could have been found.


class Population(NamedTuple):
    """Holds the prior for an action's rate: what is known of it before its own attempts.

        rate ~ typical_share * typical + (1 - typical_share) * UNINFORMED

    `vague` is a weak prior for the estimators that must move quickly, and is the whole prior if
    there is no `typical`. `volatility`, from 0 to 1, scales the prior probability that a rate has
    changed.
    """

    vague: Rate = UNINFORMED
    typical: Rate | None = None
    typical_share: float = 0.0
    volatility: float = 1.0

    @classmethod
    def around(cls, typical: Rate, volatility: float) -> "Population":
        """Returns the prior under which the rate is surely drawn from `typical`."""
        return cls(_vague(typical), typical, 1.0, volatility)

    def posterior(self, successes: float, attempts: float) -> Rate:
        """Returns the rate of an action that has these counts, if that rate has never changed."""
        if self.typical is None:
            return self.vague.updated(successes, attempts)
        if self.typical_share == 1:
            return self.typical.updated(successes, attempts)
        share = logistic(
            logit(self.typical_share)
            + log_marginal_likelihood(self.typical, successes, attempts)
            - log_marginal_likelihood(UNINFORMED, successes, attempts)
        )
        rates = [prior.updated(successes, attempts) for prior in (self.typical, UNINFORMED)]
        return beta_mixture((share, 1 - share), rates)


def fit_population(actions: Iterable[ActionCounts]) -> Population:
    """Fits a prior in which most actions' rates are from one beta distribution, and a few not."""
    tried = [action for action in actions if action.attempts]
    changes, monitored = sum(a.changes for a in tried), sum(a.monitored for a in tried)
    volatility = min((changes + 1) / (monitored / _ATTEMPTS_PER_CHANGE + 1), 1.0)
    if len(tried) < 2:
        return Population(volatility=volatility)
    share = len(tried) / (len(tried) + _PSEUDO_ACTIONS)
    typical = _typical_rate(Counter((a.successes, a.attempts) for a in tried), share)
    return Population(_vague(typical), typical, share, volatility)


def _vague(typical: Rate) -> Rate:
    return Rate(typical.mean, min(typical.weight, _VAGUE_WEIGHT))


def beta_mixture(probabilities: Sequence[float], rates: Sequence[Rate]) -> Rate:
    """Approximates a mixture of beta distributions by one with the same mean and variance.

    Negligible components count only in the mean. Their variance would otherwise spread over all
    draws, too many draws would be close to 1, and those would make a long task look too safe.
    """
    components = list(zip(probabilities, rates, strict=True))
    mean = sum(p * rate.mean for p, rate in components)
    borrowed = sum(p * rate.borrowed for p, rate in components)
    likely = [(p, rate) for p, rate in components if p >= _NEGLIGIBLE]
    variance = sum(p * (rate.variance + (rate.mean - mean) ** 2) for p, rate in likely)
    shared = sum(p * rate.variance * rate.shared for p, rate in likely) / (variance or 1.0)
    return Rate.from_moments(mean, variance / sum(p for p, _ in likely), borrowed, shared)


def _typical_rate(histogram: Counter[tuple[int, int]], share: float) -> Rate:
    """Fits the beta distribution, from how many actions have each (successes, attempts).

    Each row of the arrays is for one of `_WEIGHTS`, whose mean is fitted by expectation
    maximisation. The rows are then averaged by their posterior probabilities.
    """
    successes, attempts = np.array(list(histogram), dtype=float).T
    actions = np.array(list(histogram.values()), dtype=float)
    if_atypical = math.log1p(-share) + _log_marginal_likelihoods(
        np.array(UNINFORMED.mean), np.array(UNINFORMED.weight), successes, attempts
    )
    # The more that actions differ, the less one action's many attempts say about the mean.
    attempt_weights = actions * (_WEIGHTS + 1) / (_WEIGHTS + attempts)
    p_typical = np.ones_like(attempt_weights)
    for _ in range(_EM_ITERATIONS):
        counted = p_typical * attempt_weights
        sample_size = counted @ attempts + UNINFORMED.weight
        means = (counted @ successes + UNINFORMED.mean * UNINFORMED.weight) / sample_size
        if_typical = math.log(share) + _log_marginal_likelihoods(
            means[:, np.newaxis], _WEIGHTS, successes, attempts
        )
        either = np.logaddexp(if_typical, if_atypical)
        p_typical = np.exp(if_typical - either)
    # The second term is the penalty, in Laplace's approximation, for having fitted the mean.
    log_evidence = either @ actions - np.log(sample_size) / 2
    posterior = np.exp(log_evidence - np.logaddexp.reduce(log_evidence))
    mean = float(posterior @ means)
    # Standard deviations are averaged, because the widest rows would swamp an average variance.
    between = float(posterior @ np.sqrt(means * (1 - means) / (_WEIGHTS[:, 0] + 1))) ** 2
    of_mean = float(posterior @ (means * (1 - means) / (sample_size + 1) + (means - mean) ** 2))
    return Rate.from_moments(mean, between + of_mean, shared=of_mean / (between + of_mean))


def log_marginal_likelihood(prior: Rate, successes: float, attempts: float) -> float:
    """Returns log B(a + successes, b + failures) - log B(a, b), for the prior Beta(a, b).

    This is the log probability of one series of outcomes, whose rate is drawn from the prior.
    """
    a, b = prior.mean * prior.weight, (1 - prior.mean) * prior.weight
    return _log_beta(a + successes, b + attempts - successes) - _log_beta(a, b)


def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


def _log_marginal_likelihoods(
    mean: Floats, weight: Floats, successes: Floats, attempts: Floats
) -> Floats:
    """Computes `log_marginal_likelihood` for arrays, as a ratio of rising factorials."""

    def rising(start: Floats, count: Floats) -> Floats:
        return np.asarray(_log_gamma(start + count) - _log_gamma(start))

    a, b = mean * weight, (1 - mean) * weight
    return rising(a, successes) + rising(b, attempts - successes) - rising(weight, attempts)
