"""Makes the distribution of a duration from recent durations and the spread that all actions show.

It is a mixture of those durations, the k-th latest with a weight of DECAY ** k, and of the pooled
residuals around their median, with a weight of POOLED_WEIGHT. All of it is in log seconds, where
long and short actions vary alike.
"""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exec_monitor.models.distribution import Distribution, Floats, even_shares, normal_scores
from exec_monitor.models.observation import ContextKey

MIN_SECONDS = 1e-4
DECAY = 0.97
POOLED_WEIGHT = 5.0
BEFORE_SHIFT_WEIGHT = 0.1
MIN_SHIFT = math.log(1.15)
MIN_SEGMENT = 5  # The fewest values on each side of a change point.
MEDIAN_WINDOW = 15
MAX_LOG_SECONDS = math.log(1e9)  # A line may be extended to any number.
_BANDWIDTH = 0.1
_KERNEL_POINTS = 5
# About one series in a hundred with no shift exceeds this standardised rank sum.
_RANK_THRESHOLD = 3.7
_RESIDUAL_POINTS = 100
_SAMPLE_SIZE_BINS = (2, 4, 10)
_MAX_RESIDUALS = 1_000
# The residuals start from a logistic distribution in log seconds, so that the tails are heavy.
_PRIOR_RESIDUALS = 0.15 * np.log(even_shares(8) / (1 - even_shares(8)))


def log_time(seconds: float) -> float:
    """Returns the log of a duration, which may be zero."""
    return math.log(max(seconds, MIN_SECONDS))


class DurationSample(NamedTuple):
    """Holds one attempt's duration. A censored attempt was cut off, and would have taken longer."""

    log_seconds: float
    context_key: ContextKey
    start: float
    is_censored: bool = False


class Shift(NamedTuple):
    """Holds a change of an action's durations, in log seconds."""

    start: float  # That of the first attempt after the change.
    attempts: int  # How many have been timed since.
    amount: float
    residual: float  # How much longer those took than their keys were thought to take.

    def is_after(self, samples: Sequence[DurationSample]) -> NDArray[np.bool_]:
        """Returns, for each sample, whether the change came after it."""
        return np.array([sample.start < self.start for sample in samples])


class PooledResiduals:
    """Learns how far durations fall from their call's recent median, over all actions.

    Residuals are binned by how many durations that median had, since fewer give larger errors.
    """

    def __init__(self) -> None:
        self._bins = [
            deque[float](maxlen=_MAX_RESIDUALS) for _ in range(len(_SAMPLE_SIZE_BINS) + 1)
        ]
        self._cached: dict[int, Floats] = {}

    def learn(self, earlier: Sequence[float], log_seconds: float) -> None:
        """Learns a duration, given the `earlier` ones of the same call."""
        if earlier:
            index = bisect_right(_SAMPLE_SIZE_BINS, len(earlier))
            self._bins[index].append(log_seconds - median(earlier))
            self._cached.pop(index, None)

    def for_sample_size(self, size: int) -> Floats:
        """Returns equally likely residuals around a median of `size` durations."""
        index = bisect_right(_SAMPLE_SIZE_BINS, size)
        if index not in self._cached:
            self._cached[index] = _even_quantiles(self._bins[index])
        return self._cached[index]

    def overall(self) -> Floats:
        """Returns equally likely residuals, whatever the sample size."""
        return _even_quantiles([residual for residuals in self._bins for residual in residuals])


def _even_quantiles(residuals: Sequence[float]) -> Floats:
    ordered = np.sort(np.concatenate([residuals, _PRIOR_RESIDUALS]))
    return np.asarray(np.interp(even_shares(_RESIDUAL_POINTS), even_shares(len(ordered)), ordered))


def from_samples(
    samples: Sequence[DurationSample],
    logs: Floats,
    shift: Shift | None,
    tails: Floats,
    chance: float,
) -> Distribution:
    """Returns the next attempt's seconds, from samples of which some ran to their end.

    `logs` are the log seconds that the samples stand for, and `tails` are equally likely residuals.
    `chance` is how likely a censored attempt was to have the same ending as the others.
    """
    is_censored = np.array([sample.is_censored for sample in samples])
    weights = DECAY ** np.cumsum(~is_censored[::-1])[::-1]
    if shift:
        is_older = shift.is_after(samples)
        logs = logs + shift.amount * is_older
        weights[is_older] *= BEFORE_SHIFT_WEIGHT
    values, masses = _smoothed(logs[~is_censored], weights[~is_censored], tails)
    if is_censored.any():
        values, masses = _kaplan_meier(
            values, masses, logs[is_censored], chance * weights[is_censored]
        )
    return Distribution.of(np.exp(np.minimum(values, MAX_LOG_SECONDS)), masses)


def around(middle: float, variance: float, pooled: PooledResiduals) -> Distribution:
    """Returns the seconds of a call whose median, in log seconds, is known with this variance."""
    residuals = pooled.for_sample_size(MEDIAN_WINDOW)[1::4]
    logs = middle + np.add.outer(math.sqrt(variance) * normal_scores(15), residuals).ravel()
    return Distribution.of(np.exp(np.minimum(logs, MAX_LOG_SECONDS)))


def heavy_tails(variance: float) -> Floats:
    """Returns equally likely residuals of a logistic distribution with this variance."""
    shares = even_shares(_RESIDUAL_POINTS)
    return np.asarray(math.sqrt(3 * variance) / math.pi * np.log(shares / (1 - shares)))


def find_shift(samples: Sequence[DurationSample], residuals: Floats) -> Shift | None:
    """Returns the change in the residuals of samples that ran to their end, if there is one."""
    point = shift_point(residuals)
    if point is None:
        return None
    before, after = float(np.median(residuals[:point])), float(np.median(residuals[point:]))
    shift = Shift(samples[point].start, len(samples) - point, after - before, after)
    return shift if abs(shift.amount) > MIN_SHIFT else None


def shift_point(values: Floats) -> int | None:
    """Returns the index from which values are clearly higher or lower, by a rank-sum test."""
    count = len(values)
    if count < 3 * MIN_SEGMENT:
        return None
    ordered = np.sort(values)
    ranks = (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / 2
    deviation = float(ranks.std())
    before = np.arange(MIN_SEGMENT, count - MIN_SEGMENT + 1)
    sums = np.cumsum(ranks - ranks.mean())[before - 1]
    scores = np.abs(sums) / np.sqrt(before * (count - before) / (count - 1))
    best = int(scores.argmax())
    return int(before[best]) if scores[best] > _RANK_THRESHOLD * deviation > 0 else None


def _smoothed(logs: Floats, weights: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """Returns a kernel density estimate mixed with the residuals, as values and masses."""
    low, middle, high = Distribution.of(logs, weights).quantiles([0.25, 0.5, 0.75])
    kernel = _BANDWIDTH * (high - low) * weights.sum() ** -0.2 * normal_scores(_KERNEL_POINTS)
    # One duration gives a median, and says nothing of the spread around it.
    weights = weights * (1 - 1 / len(logs))
    return (
        np.concatenate([(logs[:, None] + kernel).ravel(), middle + residuals]),
        np.concatenate(
            [
                np.repeat(weights / _KERNEL_POINTS, _KERNEL_POINTS),
                np.full(len(residuals), POOLED_WEIGHT / len(residuals)),
            ]
        ),
    )


def _kaplan_meier(
    values: Floats, masses: Floats, censored: Floats, censored_masses: Floats
) -> tuple[Floats, Floats]:
    """Moves the mass of each censored value to the values above it."""
    # The mass that outlasts every known value gets an exponential tail in log seconds.
    top = max(values.max(), censored.max())
    tail = top - 0.3 * np.log(1 - even_shares(10))
    values = np.concatenate([values, tail, censored])
    masses = np.concatenate([masses, np.full(len(tail), 1e-6), censored_masses])
    is_event = np.arange(len(values)) < len(values) - len(censored)
    order = np.argsort(values, kind="stable")
    values, masses, is_event = values[order], masses[order], is_event[order]
    hazards = masses * is_event / np.cumsum(masses[::-1])[::-1]
    survival = np.concatenate([[1.0], np.cumprod(1 - hazards)[:-1]])
    return values[is_event], (survival * hazards)[is_event]
