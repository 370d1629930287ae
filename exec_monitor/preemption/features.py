"""Computes each classifier's input from a resampled signal, and says at which steps it runs."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.resampling import ResampledSignal, Steps

ClassifierKind = Literal["light", "network"]
Features = NDArray[np.float32]

WINDOW = 350  # The steps that the network of Watson and Correll reads: 7 s at 50 Hz.
# In strides: the lengths of the spans that end now, and the edges of the spans after contact.
_RECENT_SPANS = np.array([1, 5, 20, 80])
_EDGES_AFTER_CONTACT = np.array([0, 5, 15, 35, 75, 155])
# A part may miss its hole on any side, so these vectors' norms say more than their components.
_VECTORS = (("fx", "fy"), ("fx", "fy", "fz"), ("tx", "ty"))
_LARGEST = 1e12


class FeatureExtractor(NamedTuple):
    """Says when one kind of classifier runs, and what it reads.

    `schedule` returns the first step to classify and the stride from there on. `features` returns
    the classifier's input at each of the given steps.
    """

    schedule: Callable[[ResampledSignal], tuple[int, int]]
    features: Callable[[ResampledSignal, Steps], Features]

    def steps(self, signal: ResampledSignal, since: int = 0) -> Steps:
        """Returns the steps to classify, from step `since` on."""
        first, stride = self._schedule_from(signal, since)
        steps = np.arange(first, len(signal), stride)
        return steps[signal.is_valid[steps]]

    def next_time(self, signal: ResampledSignal) -> float:
        """Returns the earliest time at which a new sample could complete a step to classify."""
        # Before contact that is any step, since contact may come at any step.
        step = len(signal)
        if signal.contact is not None:
            step, _ = self._schedule_from(signal, step)
        return (step + 0.99) * signal.grid.period

    def _schedule_from(self, signal: ResampledSignal, since: int) -> tuple[int, int]:
        first, stride = self.schedule(signal)
        return first + max(-((first - since) // stride), 0) * stride, stride


def _from_contact(signal: ResampledSignal) -> tuple[int, int]:
    grid = signal.grid
    first = min(grid.latest_contact, grid.horizon if signal.contact is None else signal.contact)
    return max(first, grid.rest_steps), grid.stride


def _summary_statistics(signal: ResampledSignal, steps: Steps) -> Features:
    """Returns the time, and each channel's level, trend, spread, roughness and extremes."""
    grid, ends = signal.grid, steps[:, None] + 1
    values = _with_norms(signal.values[: steps[-1] + 1], grid.channels)
    changes = np.abs(np.diff(values, axis=0, prepend=values[:1]))
    value_sums, square_sums, change_sums = (
        np.concatenate([np.zeros_like(values[:1]), series.cumsum(axis=0)])
        for series in (values, values**2, changes)
    )

    def mean(sums: Floats, first: Steps, end: Steps) -> Floats:
        first = np.maximum(first, 0)
        end = np.maximum(end, first + 1)
        return np.asarray((sums[end] - sums[first]) / (end - first)[..., None])

    spans = _RECENT_SPANS * grid.stride
    level = mean(value_sums, ends - spans, ends)
    trend = level - mean(value_sums, ends - 2 * spans, ends - spans)
    spread = np.sqrt(np.maximum(mean(square_sums, ends - spans, ends) - level**2, 0))
    roughness = mean(change_sums, ends - spans[1:], ends)
    # Before contact, the time of contact reads as "now", so that the future does not leak in.
    contact = np.minimum(steps, len(signal) if signal.contact is None else signal.contact)[:, None]
    edges = np.minimum(contact + _EDGES_AFTER_CONTACT * grid.stride, ends)
    level_after_contact = mean(value_sums, np.minimum(edges[:, :-1], ends - 1), edges[:, 1:])
    parts = (
        np.hstack([ends, contact, ends - contact]) * grid.period,
        level,
        trend,
        spread[:, 1:],
        roughness,
        np.maximum.accumulate(values)[steps],
        np.minimum.accumulate(values)[steps],
        level_after_contact,
    )
    return _as_float32(np.hstack([part.reshape(len(steps), -1) for part in parts]))


def _with_norms(values: Floats, channels: tuple[str, ...]) -> Floats:
    norms = [
        np.linalg.norm(values[:, [channels.index(name) for name in names]], axis=1)
        for names in _VECTORS
        if set(names) <= set(channels)
    ]
    return np.column_stack([values, *norms])


def _one_window_after_contact(signal: ResampledSignal) -> tuple[int, int]:
    return (signal.grid.horizon if signal.contact is None else signal.contact + WINDOW - 1), 1


def _rolling_windows(signal: ResampledSignal, steps: Steps) -> Features:
    windows = np.lib.stride_tricks.sliding_window_view(signal.values, WINDOW, axis=0)
    return _as_float32(windows[steps - WINDOW + 1])


def _as_float32(values: Floats) -> Features:
    return np.clip(np.nan_to_num(values), -_LARGEST, _LARGEST).astype(np.float32)


EXTRACTORS: dict[ClassifierKind, FeatureExtractor] = {
    "light": FeatureExtractor(_from_contact, _summary_statistics),
    "network": FeatureExtractor(_one_window_after_contact, _rolling_windows),
}
