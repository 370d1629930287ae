"""What each kind of classifier sees of a trace, and at which steps."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.resampling import ResampledSignal, Steps

Kind = Literal["light", "network"]
Inputs = NDArray[np.float32]

# Watson and Correll: 7 s at 50 Hz.
WINDOW, WINDOW_PERIOD = 350, 0.02
# In strides: spans that end now, and the edges of spans that follow contact.
_RECENT = np.array([1, 5, 20, 80])
_AFTER_CONTACT = np.array([0, 5, 15, 35, 75, 155])
# A part may miss to any side, so these lengths say more than their components.
_VECTORS = (("fx", "fy"), ("fx", "fy", "fz"), ("tx", "ty"))
_LARGEST = 1e12


class ClassifierInput(NamedTuple):
    """`first_step` gives the first step to judge, and the stride from there on."""

    first_step: Callable[[ResampledSignal], tuple[int, int]]
    inputs: Callable[[ResampledSignal, Steps], Inputs]

    def steps(self, trace: ResampledSignal, since: int = 0) -> Steps:
        """The steps to judge, from `since` on."""
        first, stride = self._next(trace, since)
        steps = np.arange(first, len(trace), stride)
        return steps[trace.is_fresh[steps]]

    def due(self, trace: ResampledSignal) -> float:
        """No sample before this time can bring another step to judge. Contact may come at any."""
        step = len(trace) if trace.contact is None else self._next(trace, len(trace))[0]
        return (step + 0.99) * trace.grid.period

    def _next(self, trace: ResampledSignal, since: int) -> tuple[int, int]:
        first, stride = self.first_step(trace)
        return first + max(-((first - since) // stride), 0) * stride, stride


def _from_contact(trace: ResampledSignal) -> tuple[int, int]:
    grid = trace.grid
    first = min(grid.latest_contact, grid.horizon if trace.contact is None else trace.contact)
    return max(first, grid.rest_steps), grid.stride


def _summary(trace: ResampledSignal, steps: Steps) -> Inputs:
    """Time, and each channel's level, trend, spread, roughness and extremes."""
    grid, ends = trace.grid, steps[:, None] + 1
    values = _with_lengths(trace.values[: steps[-1] + 1], grid.channels)
    changes = np.abs(np.diff(values, axis=0, prepend=values[:1]))
    sums, squares, travel = (
        np.concatenate([np.zeros_like(values[:1]), series.cumsum(axis=0)])
        for series in (values, values**2, changes)
    )

    def mean(totals: Floats, first: Steps, end: Steps) -> Floats:
        first = np.maximum(first, 0)
        end = np.maximum(end, first + 1)
        return np.asarray((totals[end] - totals[first]) / (end - first)[..., None])

    spans = _RECENT * grid.stride
    level = mean(sums, ends - spans, ends)
    spread = np.sqrt(np.maximum(mean(squares, ends - spans, ends) - level**2, 0))
    # Until contact it is "now", so that nothing is known early.
    contact = np.minimum(steps, len(trace) if trace.contact is None else trace.contact)[:, None]
    edges = np.minimum(contact + _AFTER_CONTACT * grid.stride, ends)
    parts = (
        np.hstack([ends, contact, ends - contact]) * grid.period,
        level,
        level - mean(sums, ends - 2 * spans, ends - spans),
        spread[:, 1:],
        mean(travel, ends - spans[1:], ends),
        np.maximum.accumulate(values)[steps],
        np.minimum.accumulate(values)[steps],
        mean(sums, np.minimum(edges[:, :-1], ends - 1), edges[:, 1:]),
    )
    return _single(np.hstack([part.reshape(len(steps), -1) for part in parts]))


def _with_lengths(values: Floats, channels: tuple[str, ...]) -> Floats:
    lengths = [
        np.linalg.norm(values[:, [channels.index(name) for name in names]], axis=1)
        for names in _VECTORS
        if set(names) <= set(channels)
    ]
    return np.column_stack([values, *lengths])


def _a_window_after_contact(trace: ResampledSignal) -> tuple[int, int]:
    return (trace.grid.horizon if trace.contact is None else trace.contact + WINDOW - 1), 1


def _windows(trace: ResampledSignal, steps: Steps) -> Inputs:
    windows = np.lib.stride_tricks.sliding_window_view(trace.values, WINDOW, axis=0)
    return _single(windows[steps - WINDOW + 1])


def _single(values: Floats) -> Inputs:
    return np.clip(np.nan_to_num(values), -_LARGEST, _LARGEST).astype(np.float32)


VIEWS: dict[Kind, ClassifierInput] = {
    "light": ClassifierInput(_from_contact, _summary),
    "network": ClassifierInput(_a_window_after_contact, _windows),
}
