"""What a robot's actions have in common, which is the prior for each one's rate."""

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from exec_monitor.models.distribution import Floats
from exec_monitor.models.rates import UNINFORMED, Population, Rate, RateRecord

# The weights of the beta distributions that are tried: from actions unrelated to all but alike.
_WEIGHTS = np.array([[3.0**power] for power in range(11)])
# A few imagined actions of unknown rate keep a small robot's prior vague.
_IMAGINED = 4.0
_PASSES = 3
_VAGUE_WEIGHT = 2.0
# Until its log says otherwise, a robot is taken to have an action change once in so many attempts.
_ATTEMPTS_A_CHANGE = 800.0

_log_gamma = np.vectorize(math.lgamma, otypes=[float])  # SciPy's is slow to import.


def fit_population(records: Iterable[RateRecord]) -> Population:
    """Most actions have rates from one beta distribution, and a few have any rate at all."""
    known = [record for record in records if record.attempts]
    changes, watched = sum(r.changes for r in known), sum(r.watched for r in known)
    restlessness = min((changes + 1) / (watched / _ATTEMPTS_A_CHANGE + 1), 1.0)
    if len(known) < 2:
        return Population(restlessness=restlessness)
    share = len(known) / (len(known) + _IMAGINED)
    usual = _usual_rate(Counter((r.successes, r.attempts) for r in known), share)
    vague = Rate(usual.mean, min(usual.weight, _VAGUE_WEIGHT))
    return Population(vague, usual, share, restlessness)


def _usual_rate(tallies: Counter[tuple[int, int]], share: float) -> Rate:
    """The beta distribution, from how many actions have each number of successes and attempts.

    Each row of the arrays is for one of `_WEIGHTS`, and the rows are averaged by their evidence.
    """
    successes, attempts = np.array(list(tallies), dtype=float).T
    actions = np.array(list(tallies.values()), dtype=float)
    any_mean, any_weight = np.array(UNINFORMED.mean), np.array(UNINFORMED.weight)
    if_unusual = math.log1p(-share) + _log_likelihood(any_mean, any_weight, successes, attempts)
    # The more that actions differ, the less one action's many attempts say about the mean.
    worth = actions * (_WEIGHTS + 1) / (_WEIGHTS + attempts)
    is_usual = np.ones_like(worth)
    for _ in range(_PASSES):
        counted = is_usual * worth
        evidence = counted @ attempts + UNINFORMED.weight
        means = (counted @ successes + UNINFORMED.mean * UNINFORMED.weight) / evidence
        if_usual = math.log(share) + _log_likelihood(
            means[:, np.newaxis], _WEIGHTS, successes, attempts
        )
        either = np.logaddexp(if_usual, if_unusual)
        is_usual = np.exp(if_usual - either)
    # The second term is Laplace's charge for having fitted the mean.
    scores = either @ actions - np.log(evidence) / 2
    credences = np.exp(scores - np.logaddexp.reduce(scores))
    mean = float(credences @ means)
    # Standard deviations are averaged, because the loosest rows would swamp an average variance.
    between = float(credences @ np.sqrt(means * (1 - means) / (_WEIGHTS[:, 0] + 1))) ** 2
    of_mean = float(credences @ (means * (1 - means) / (evidence + 1) + (means - mean) ** 2))
    return Rate.from_moments(mean, between + of_mean, shared=of_mean / (between + of_mean))


def _log_likelihood(mean: Floats, weight: Floats, successes: Floats, attempts: Floats) -> Floats:
    """Of a series of outcomes, whose rate is from a beta distribution."""

    def rising(start: Floats, count: Floats) -> Floats:
        return np.asarray(_log_gamma(start + count) - _log_gamma(start))

    wins, losses = mean * weight, (1 - mean) * weight
    return rising(wins, successes) + rising(losses, attempts - successes) - rising(weight, attempts)
