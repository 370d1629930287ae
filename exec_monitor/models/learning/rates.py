"""Estimates the rate of success of one series of attempts, and follows it as it changes.

The estimate is a Bayesian model average over a few hypotheses. Each gives a beta distribution, and
after each outcome y the probability of each hypothesis h becomes

    P(h) = (1 - s) * P(h) * P(y | h) / P(y) + s * prior(h)

where s is the small chance that another hypothesis has become true.
"""

import copy
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from exec_monitor.models.distribution import Rate
from exec_monitor.models.learning.population import ActionCounts, Population, beta_mixture


class _Hypothesis(NamedTuple):
    """Says how fast old attempts lose their weight."""

    decay: float  # The factor by which each attempt lowers the weight of those before it.
    prior: float
    is_streak: bool = False  # It counts only the latest streak of equal outcomes.


# The first is that the rate has never changed.
_HYPOTHESES = (
    _Hypothesis(1.0, 0.88),
    _Hypothesis(0.98, 0.05),
    _Hypothesis(0.9, 0.03),
    _Hypothesis(0.6, 0.02),
    _Hypothesis(1.0, 0.02, is_streak=True),
)
_SWITCH_CHANCE = 0.01
# How many attempts of a series may end during a longer one before its start is forgotten.
MAX_OVERLAP = 10

# The successes and the attempts under each hypothesis.
_Tally = tuple[tuple[float, float], ...]


class RateEstimator:
    """Learns the rate of an action, or of one call, from its outcomes, one at a time."""

    def __init__(self, older_successes: int = 0, older_attempts: int = 0) -> None:
        """Older attempts are known only by number, and count only if the rate has never changed."""
        self.counts = ActionCounts(older_successes, older_attempts, changes=0, monitored=0)
        older = float(older_successes), float(older_attempts)
        # As they stood after each of the latest attempts.
        self._tallies: tuple[_Tally, ...] = ((older, *[(0.0, 0.0)] * (len(_HYPOTHESES) - 1)),)
        self._probabilities: Sequence[float] | None = None

    def rate(self, prior: Population) -> Rate:
        """Returns the rate of the next attempt."""
        probabilities = self._probabilities or _prior_probabilities(prior.volatility)
        stationary, *changing = _posteriors(self._tallies[-1], prior)
        # A hypothesis that forgets is always uncertain, but about a passing spell, and not about a
        # rate that a whole task shares. So its variance counts in full only once it is probable.
        scaled = (
            rate._replace(weight=rate.weight / p)
            for rate, p in zip(changing, probabilities[1:], strict=True)
        )
        return beta_mixture(probabilities, [stationary, *scaled])

    def learn(self, succeeded: bool, prior: Population, overlap: int = 0) -> float:
        """Learns one outcome, and returns the chance of success that was expected for it.

        The last `overlap` outcomes came after this attempt began, so they do not predict it.
        """
        at_start = self._tallies[max(len(self._tallies) - 1 - overlap, 0)]
        means = [rate.mean for rate in _posteriors(at_start, prior)]
        initial = _prior_probabilities(prior.volatility)
        before = self._probabilities or initial
        joint = [p * (m if succeeded else 1 - m) for p, m in zip(before, means, strict=True)]
        total = sum(joint)
        self._probabilities = after = [
            (1 - _SWITCH_CHANCE) * p / total + _SWITCH_CHANCE * p_initial
            for p, p_initial in zip(joint, initial, strict=True)
        ]
        successes, attempts, changes, monitored = self.counts
        changes += after[0] < 0.5 <= before[0]
        self.counts = ActionCounts(successes + succeeded, attempts + 1, changes, monitored + 1)
        self._tallies = (*self._tallies[-MAX_OVERLAP:], _with_outcome(self._tallies[-1], succeeded))
        return sum(p * mean for p, mean in zip(before, means, strict=True))

    def copy(self) -> "RateEstimator":
        """Returns a copy, which may learn imagined outcomes."""
        return copy.copy(self)


def _posteriors(tally: _Tally, prior: Population) -> list[Rate]:
    return [prior.posterior(*tally[0]), *(prior.vague.updated(*counts) for counts in tally[1:])]


def _with_outcome(tally: _Tally, succeeded: bool) -> _Tally:
    counts = []
    for hypothesis, (successes, attempts) in zip(_HYPOTHESES, tally, strict=True):
        ends_streak = hypothesis.is_streak and bool(successes) != succeeded
        kept = 0.0 if ends_streak else hypothesis.decay
        counts.append((kept * successes + succeeded, kept * attempts + 1))
    return tuple(counts)


@lru_cache(maxsize=16)
def _prior_probabilities(volatility: float) -> tuple[float, ...]:
    weights = [_HYPOTHESES[0].prior, *(h.prior * volatility for h in _HYPOTHESES[1:])]
    return tuple(weight / sum(weights) for weight in weights)
