"""Puts the samples of a file in order of time."""

from dataclasses import replace

import numpy as np

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.signals import Signal

# A step back by this share of the whole is a clock that was set back, unless rows are shuffled.
_JUMP, _SHUFFLED = 0.2, 0.1
# Stamps from a clock that ticks more seldom than this tell too little of when a sample was taken.
_COARSE = 0.25


def in_order(name: str, signal: Signal) -> Signal:
    """Sorts the samples, and counts time from the first. One with no time is left out."""
    is_timed = np.isfinite(signal.times)
    times, values = signal.times[is_timed], signal.values[is_timed]
    if not len(times):
        return replace(signal, times=times, values=values)
    span, changes = np.ptp(times), np.diff(times)
    if not span and len(times) > 1:
        raise PreemptionError(f"{name}: All samples have the same time. Give --rate.")
    if (changes <= 0).all():
        times, values = times[::-1], values[::-1]
    elif len(times) > 10 and changes.min() < -_JUMP * span and np.mean(changes < 0) < _SHUFFLED:
        raise PreemptionError(
            f"{name}: Time jumps back by {-changes.min():.3g} s at sample {changes.argmin() + 2}. "
            "Give each attempt a file of its own."
        )
    order = np.argsort(times, kind="stable")
    return replace(signal, times=_spread(times[order] - times.min()), values=values[order])


def _spread(times: Floats) -> Floats:
    """Samples that share a coarse stamp are spread over the time to the next."""
    ticks, firsts, counts = np.unique(times, return_index=True, return_counts=True)
    if len(ticks) < 3 or np.median(counts) < 3 or np.median(np.diff(ticks)) < _COARSE:
        return times
    period = np.median(np.diff(ticks)) / np.median(counts)
    # The first tick began before the first sample.
    places = np.append(firsts[1:], [0, len(times) - 1])
    known = np.append(
        ticks[1:], [ticks[1] - counts[0] * period, ticks[-1] + (counts[-1] - 1) * period]
    )
    order = np.argsort(places, kind="stable")
    spread = np.interp(np.arange(len(times)), places[order], known[order])
    return np.asarray(spread - spread[0])
