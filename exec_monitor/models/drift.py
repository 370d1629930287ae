"""Finds the point at which a series changed."""

import numpy as np
from numpy.typing import NDArray

from exec_monitor.models.distribution import Floats

MIN_EACH_SIDE = 5
# Chosen so that about one steady series in a hundred raises an alarm.
_RANK_SCORE = 3.7
_LOG_LIKELIHOOD_RATIO = 8.0


def shift_point(values: Floats) -> int | None:
    """The index from which values are clearly higher or lower than before, by a rank test."""
    count = len(values)
    if count < 3 * MIN_EACH_SIDE:
        return None
    ordered = np.sort(values)
    ranks = (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / 2
    spread = float(ranks.std())
    before = np.arange(MIN_EACH_SIDE, count - MIN_EACH_SIDE + 1)
    sums = np.cumsum(ranks - ranks.mean())[before - 1]
    scores = np.abs(sums) / np.sqrt(before * (count - before) / (count - 1))
    best = int(scores.argmax())
    return int(before[best]) if scores[best] > _RANK_SCORE * spread > 0 else None


def rate_change_point(successes: Floats) -> int | None:
    """The index from which a series of ones and zeros has a clearly different rate."""
    count = len(successes)
    if count < 3 * MIN_EACH_SIDE:
        return None
    before = np.arange(MIN_EACH_SIDE, count - MIN_EACH_SIDE + 1)
    early, total = np.cumsum(successes)[before - 1], successes.sum()
    split = _log_likelihood(early, before) + _log_likelihood(total - early, count - before)
    best = int(split.argmax())
    whole = _log_likelihood(np.array([total]), np.array([count]))[0]
    return int(before[best]) if split[best] - whole > _LOG_LIKELIHOOD_RATIO else None


def _log_likelihood(successes: Floats, attempts: NDArray[np.int_]) -> Floats:
    shares = np.clip(successes / attempts, 1e-12, 1 - 1e-12)
    return np.asarray(successes * np.log(shares) + (attempts - successes) * np.log(1 - shares))
