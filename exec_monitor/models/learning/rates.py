"""Estimates one action's rate of success, for each of its context keys and as it changes.

The estimate is a Bayesian model average over a few hypotheses. Each gives a beta distribution, and
after each outcome y the probability of each hypothesis h becomes

    P(h) = (1 - s) * P(h) * P(y | h) / P(y) + s * prior(h)

where s is the small chance that another hypothesis has become true.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from exec_monitor.models.distribution import Rate, logistic, logit
from exec_monitor.models.learning.population import ActionCounts, Population, beta_mixture
from exec_monitor.models.observation import ContextKey


class _Hypothesis(NamedTuple):
    """Says how fast old attempts lose their weight, and how alike the action's calls are."""

    decay: float  # The factor by which each attempt lowers the weight of those before it.
    pooling: float  # The most attempts that the action's other calls are worth to one call.
    prior: float
    is_streak: bool = False  # It counts only the latest streak of equal outcomes.

    @property
    def is_stationary(self) -> bool:
        """Returns whether it takes the rate never to have changed."""
        return self.decay == 1 and not self.is_streak


_HYPOTHESES = (
    _Hypothesis(1.0, 2.0, 0.3),
    _Hypothesis(1.0, 10.0, 0.3),
    _Hypothesis(1.0, 100.0, 0.28),
    _Hypothesis(0.98, 5.0, 0.05),
    _Hypothesis(0.9, 5.0, 0.03),
    _Hypothesis(0.6, 5.0, 0.02),
    _Hypothesis(1.0, 2.0, 0.02, is_streak=True),
)
_SWITCH_CHANCE = 0.01
_MAX_TALLIES = 5_000
# How many attempts of an action may end during a longer one before its start is forgotten.
MAX_OVERLAP = 10


@dataclass
class _Tally:
    """Holds (successes, attempts) under each hypothesis, as of the action's attempt number `at`."""

    counts: list[tuple[float, float]]
    at: int = 0

    def decayed(self, now: int) -> list[tuple[float, float]]:
        if now == self.at:
            return self.counts
        factors = (hypothesis.decay ** (now - self.at) for hypothesis in _HYPOTHESES)
        return [(s * f, n * f) for (s, n), f in zip(self.counts, factors, strict=True)]


_EMPTY = _Tally([(0.0, 0.0)] * len(_HYPOTHESES))


class RateEstimator:
    """Learns one action's rate from its outcomes, one at a time."""

    def __init__(self, older_successes: int = 0, older_attempts: int = 0) -> None:
        """Older attempts are known only by number, and count only in stationary hypotheses."""
        self._successes, self._attempts = older_successes, older_attempts
        self._monitored = self._changes = 0
        older = float(older_successes), float(older_attempts)
        counts = [older if hypothesis.is_stationary else (0.0, 0.0) for hypothesis in _HYPOTHESES]
        self._total = _Tally(counts, older_attempts)
        # One tally for each context key, and one for each entry of a key.
        self._tallies: dict[object, _Tally] = {}
        self._probabilities: Sequence[float] | None = None
        self._cached_rates: dict[tuple[ContextKey, Population], Rate] = {}
        # The tallies that each of the latest attempts replaced: the total, and those of its key.
        self._undo: deque[tuple[_Tally, dict[object, _Tally]]] = deque(maxlen=MAX_OVERLAP)

    @property
    def counts(self) -> ActionCounts:
        """Returns the counts to which the prior of all actions is fitted."""
        return ActionCounts(self._successes, self._attempts, self._changes, self._monitored)

    def rate(self, context_key: ContextKey, prior: Rate | Population) -> Rate:
        """Returns the rate of the next attempt with this key."""
        prior = Population(prior) if isinstance(prior, Rate) else prior
        if len(self._cached_rates) > _MAX_TALLIES:
            self._cached_rates.clear()
        if (context_key, prior) not in self._cached_rates:
            self._cached_rates[context_key, prior] = self._average(context_key, prior)
        return self._cached_rates[context_key, prior]

    def learn(
        self, context_key: ContextKey, succeeded: bool, prior: Rate | Population, overlap: int = 0
    ) -> float:
        """Learns one outcome, and returns the chance of success that was expected for it.

        The last `overlap` outcomes came after this attempt began, so they do not predict it.
        """
        prior = Population(prior) if isinstance(prior, Rate) else prior
        at_start = self._rewound(overlap, context_key) if overlap else self
        means = [rate.mean for rate in at_start._by_hypothesis(context_key, prior)]
        initial = _prior_probabilities(prior.volatility)
        before = self._probabilities or initial
        expected = sum(p * mean for p, mean in zip(before, means, strict=True))
        joint = [p * (m if succeeded else 1 - m) for p, m in zip(before, means, strict=True)]
        total = sum(joint)
        self._probabilities = [
            (1 - _SWITCH_CHANCE) * p / total + _SWITCH_CHANCE * p_initial
            for p, p_initial in zip(joint, initial, strict=True)
        ]
        self._changes += _has_changed(self._probabilities) and not _has_changed(before)
        self._cached_rates.clear()
        self._attempts += 1
        self._monitored += 1
        self._successes += succeeded
        keys = (context_key, *context_key) if context_key else ()
        tallies: dict[object, _Tally] = {key: self._tallies.pop(key, _EMPTY) for key in keys}
        self._undo.append((self._total, tallies))
        self._total = self._with_outcome(self._total, succeeded)
        for key, tally in tallies.items():
            self._tallies[key] = self._with_outcome(tally, succeeded)
            if len(self._tallies) > _MAX_TALLIES:
                del self._tallies[next(iter(self._tallies))]
        return expected

    def copy_for(self, context_key: ContextKey) -> "RateEstimator":
        """Returns a copy that can answer for this key only, and may learn imagined outcomes."""
        copy = RateEstimator(self._successes, self._attempts)
        copy._total, copy._probabilities = self._total, self._probabilities
        keys = (context_key, *context_key)
        copy._tallies = {key: self._tallies[key] for key in keys if key in self._tallies}
        return copy

    def _average(self, context_key: ContextKey, prior: Population) -> Rate:
        probabilities = self._probabilities or _prior_probabilities(prior.volatility)
        # A hypothesis that forgets is always uncertain, but about a passing spell, and not about a
        # rate that a whole task shares. So its variance counts in full only once it is probable.
        rates = [
            rate if hypothesis.is_stationary else rate._replace(weight=rate.weight / p)
            for hypothesis, p, rate in zip(
                _HYPOTHESES, probabilities, self._by_hypothesis(context_key, prior), strict=True
            )
        ]
        return beta_mixture(probabilities, rates)

    def _rewound(self, count: int, context_key: ContextKey) -> "RateEstimator":
        """Returns a copy for this key, with the tallies as they stood `count` outcomes ago."""
        copy = self.copy_for(context_key)
        for total, tallies in islice(reversed(self._undo), count):
            copy._total, copy._attempts = total, total.at
            copy._tallies |= tallies
        return copy

    def _with_outcome(self, tally: _Tally, succeeded: bool) -> _Tally:
        earlier = (
            (0.0, 0.0) if hypothesis.is_streak and bool(counts[0]) != succeeded else counts
            for hypothesis, counts in zip(_HYPOTHESES, tally.decayed(self._attempts), strict=True)
        )
        return _Tally([(s + succeeded, n + 1) for s, n in earlier], self._attempts)

    def _by_hypothesis(self, context_key: ContextKey, prior: Population) -> list[Rate]:
        """Returns the posterior under each hypothesis.

        A call's prior mean m comes from the action's other calls, whose rate is r:

            logit(m) = logit(r) + sum of (logit(r_e) - logit(r))

        where r_e is the rate of those other calls that share the entry e of the key.
        """
        total = self._total.decayed(self._attempts)
        if not context_key:
            stationary = prior.posterior(*total[0])
            return [
                stationary if hypothesis.is_stationary else prior.vague.updated(*counts)
                for hypothesis, counts in zip(_HYPOTHESES, total, strict=True)
            ]
        own, *by_entry = (
            self._tallies.get(key, _EMPTY).decayed(self._attempts)
            for key in (context_key, *context_key)
        )
        rates, stationary = [], prior.posterior(*_minus(total[0], own[0]))
        for index, hypothesis in enumerate(_HYPOTHESES):
            successes, attempts = own[index]
            # Other calls' latest streak says little about this call, so their whole record is used.
            source = 0 if hypothesis.is_streak else index
            others = stationary
            if hypothesis.decay < 1:
                others = prior.vague.updated(*_minus(total[index], own[index]))
            pooled, log_odds = Rate(others.mean, hypothesis.pooling), logit(others.mean)
            shifted = log_odds + sum(
                logit(pooled.updated(*_minus(counts[source], own[source])).mean) - log_odds
                for counts in by_entry
            )
            weight = max(1 / (1 / hypothesis.pooling + 1 / others.weight), prior.vague.weight)
            rate = Rate(logistic(shifted), weight).updated(successes, attempts)
            borrowed = weight / rate.weight
            shared = others.shared * borrowed * min(weight / others.weight, 1.0)
            rates.append(Rate(rate.mean, rate.weight, borrowed, shared))
        return rates


@lru_cache(maxsize=16)
def _prior_probabilities(volatility: float) -> tuple[float, ...]:
    weights = [h.prior * (1.0 if h.is_stationary else volatility) for h in _HYPOTHESES]
    return tuple(weight / sum(weights) for weight in weights)


def _has_changed(probabilities: Sequence[float]) -> bool:
    return sum(p for p, h in zip(probabilities, _HYPOTHESES, strict=True) if h.is_stationary) < 0.5


def _minus(whole: tuple[float, float], part: tuple[float, float]) -> tuple[float, float]:
    attempts = max(whole[1] - part[1], 0.0)
    return min(max(whole[0] - part[0], 0.0), attempts), attempts
