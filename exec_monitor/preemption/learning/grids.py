"""Chooses a grid that suits a rig, from its signals alone."""

import math
from collections.abc import Sequence

import numpy as np

from exec_monitor.preemption.inputs import WINDOW_PERIOD
from exec_monitor.preemption.resampling import MAX_STEPS, Grid, ResampledSignal
from exec_monitor.preemption.signals import Signal

# A usual attempt has this many steps, if the sensor is fast enough, and this many judgements.
_FEWEST_STEPS, _MOST_STEPS, _JUDGEMENTS = 250, 2_000, 150
_MAX_STRIDE, _MAX_REST_STEPS = 5, 10
_NOISE_FACTOR, _SHARE_OF_PEAK = 6.0, 0.05
_SHORTEST_GAP = 0.25


def grid_for(signals: Sequence[Signal], channels: Sequence[str], period: float | None) -> Grid:
    """With no `period`, the paper's 50 Hz is kept unless attempts are very short or long."""
    usual = float(np.median([signal.duration for signal in signals]))
    native = 1 / float(np.median([signal.rate for signal in signals]))
    period = period or max(native, min(WINDOW_PERIOD, usual / _FEWEST_STEPS), usual / _MOST_STEPS)
    steps = usual / period
    grid = Grid(
        channels=tuple(channels),
        period=period,
        max_gap=max(_SHORTEST_GAP, 5 * native),
        rest_steps=int(np.clip(steps / 25, 1, _MAX_REST_STEPS)),
        contact_levels=(1.0,) * len(channels),
        contact_steps=3 if steps >= _FEWEST_STEPS / 2 else 1,
        latest_contact=0,
        stride=min(math.ceil(steps / _JUDGEMENTS), _MAX_STRIDE),
        horizon=min(math.ceil(max(signal.duration for signal in signals) / period) + 1, MAX_STEPS),
    )
    values = [trace.values for trace in traces_of(signals, grid) if len(trace)]
    if not values:
        return grid
    noise = np.median([v[: grid.rest_steps].std(axis=0) for v in values], axis=0)
    peak = np.median([np.abs(v).max(axis=0) for v in values], axis=0)
    levels = np.maximum(np.maximum(_NOISE_FACTOR * noise, _SHARE_OF_PEAK * peak), 1e-12)
    grid = grid.model_copy(update={"contact_levels": tuple(levels.tolist())})
    contacts = [t.contact for t in traces_of(signals, grid) if t.contact is not None]
    # An attempt that touches nothing for too long must be judged too.
    latest = int(np.quantile(contacts, 0.95)) if 2 * len(contacts) > len(signals) else 0
    return grid.model_copy(update={"latest_contact": latest})


def traces_of(signals: Sequence[Signal], grid: Grid) -> list[ResampledSignal]:
    """Each signal on the grid."""
    return [
        ResampledSignal(grid).extend(signal.times, signal.columns(grid.channels))
        for signal in signals
    ]
