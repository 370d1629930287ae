"""Predicts an action's duration from its recent durations and the spread that all actions show.

The prediction is a mixture of the action's own durations, the k-th latest with a weight of
DECAY ** k, and of the pooled residuals around their median, with a weight of POOLED_WEIGHT. All of
it is in log seconds, where long and short actions vary alike.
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
BORROWED_WEIGHT = 3.0  # That of all other calls together, for a call with durations of its own.
BEFORE_SHIFT_WEIGHT = 0.1
MIN_SHIFT = math.log(1.15)
MIN_SEGMENT = 5  # The fewest values on each side of a change point.
MEDIAN_WINDOW = 15
_BANDWIDTH = 0.1
_KERNEL_POINTS = 5
_SHARED_ENTRY_WEIGHT = 20.0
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
    is_censored: bool = False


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


def predict_duration(
    samples: Sequence[DurationSample],
    context_key: ContextKey,
    pooled: PooledResiduals,
    *,
    chance: float = 1.0,
) -> Distribution | None:
    """Returns the next attempt's seconds, or None if no attempt was timed to its end.

    `chance` is how likely a censored attempt was to have the same outcome as the other samples.
    """
    is_censored = np.array([sample.is_censored for sample in samples])
    if is_censored.all():
        return None
    logs = np.array([sample.log_seconds for sample in samples])
    is_own = np.array([not context_key or sample.context_key == context_key for sample in samples])
    weights = np.empty(len(logs))
    for group in (is_own, ~is_own):
        age = np.cumsum((group & ~is_censored)[::-1])[::-1]
        weights[group] = DECAY ** age[group]
    if shift := duration_shift(samples):
        index, amount = shift
        logs[:index] += amount
        weights[:index] *= BEFORE_SHIFT_WEIGHT
    if not is_own.all():
        _borrow_from_other_calls(samples, context_key, logs, weights, is_own, ~is_censored)

    values, masses = _smoothed(logs[~is_censored], weights[~is_censored], pooled)
    if is_censored.any():
        values, masses = _kaplan_meier(
            values, masses, logs[is_censored], chance * weights[is_censored]
        )
    return Distribution.of(np.exp(values), masses)


def duration_shift(samples: Sequence[DurationSample]) -> tuple[int, float] | None:
    """Returns the index from which the durations have changed, and the log of the factor."""
    indexes = [index for index, sample in enumerate(samples) if not sample.is_censored]
    complete = [samples[index] for index in indexes]
    if not complete:
        return None
    medians, overall = _medians(complete), median(sample.log_seconds for sample in complete)
    residuals = np.array([s.log_seconds - medians.get(s.context_key, overall) for s in complete])
    point = shift_point(residuals)
    if point is None:
        return None
    shift = float(np.median(residuals[point:]) - np.median(residuals[:point]))
    return (indexes[point], shift) if abs(shift) > MIN_SHIFT else None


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


def _medians(samples: Sequence[DurationSample]) -> dict[ContextKey, float]:
    """Returns the median of each context key that has at least three samples."""
    groups: dict[ContextKey, list[float]] = {}
    for sample in samples:
        groups.setdefault(sample.context_key, []).append(sample.log_seconds)
    return {key: median(logs) for key, logs in groups.items() if len(logs) >= 3}


def _borrow_from_other_calls(
    samples: Sequence[DurationSample],
    context_key: ContextKey,
    logs: Floats,
    weights: Floats,
    is_own: NDArray[np.bool_],
    is_complete: NDArray[np.bool_],
) -> None:
    """Changes `logs` and `weights` so that other calls' samples stand in for a few of this call."""
    is_other = ~is_own
    own_logs = logs[is_own & is_complete]
    if len(own_logs):
        # They give only their spread: each moves from its own median, if it has one, to this one.
        complete = [
            samples[i]._replace(log_seconds=logs[i]) for i in np.flatnonzero(is_complete).tolist()
        ]
        medians, own_median = _medians(complete), float(np.median(own_logs))
        for index in np.flatnonzero(is_other).tolist():
            logs[index] += own_median - medians.get(samples[index].context_key, own_median)
    else:
        # Calls that share more arguments with this one weigh more.
        weights *= [
            _SHARED_ENTRY_WEIGHT ** min(len({*context_key} & {*sample.context_key}), 10)
            for sample in samples
        ]
    is_borrowed = is_other & is_complete
    if is_borrowed.any():
        total = min(BORROWED_WEIGHT if len(own_logs) else 1 / (1 - DECAY), is_borrowed.sum())
        weights[is_other] *= total / weights[is_borrowed].sum()


def _smoothed(logs: Floats, weights: Floats, pooled: PooledResiduals) -> tuple[Floats, Floats]:
    """Returns a kernel density estimate mixed with the pooled residuals, as values and masses."""
    low, middle, high = Distribution.of(logs, weights).quantiles([0.25, 0.5, 0.75])
    kernel = _BANDWIDTH * (high - low) * weights.sum() ** -0.2 * normal_scores(_KERNEL_POINTS)
    residuals = pooled.for_sample_size(len(logs))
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
