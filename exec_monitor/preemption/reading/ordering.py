"""Puts the samples of a file in order of time."""

from dataclasses import replace

import numpy as np

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.signals import Signal

# A step back by this fraction of the whole time means that the clock was reset.
_RESET_FRACTION = 0.2
# If this fraction of the steps go back, the rows are merely shuffled.
_SHUFFLED_FRACTION = 0.1
# A clock whose tick is this many seconds or more is too coarse to time each sample.
_COARSE_TICK = 0.25


def sort_samples(name: str, signal: Signal) -> Signal:
    """Sorts the samples, and counts time from the first. A sample with no time is dropped."""
    is_timed = np.isfinite(signal.times)
    times, values = signal.times[is_timed], signal.values[is_timed]
    if not len(times):
        return replace(signal, times=times, values=values)
    span, changes = np.ptp(times), np.diff(times)
    if not span and len(times) > 1:
        raise PreemptionError(f"{name}: All samples have the same time. Give --rate.")
    is_reset = (
        len(times) > 10
        and changes.min() < -_RESET_FRACTION * span
        and np.mean(changes < 0) < _SHUFFLED_FRACTION
    )
    if (changes <= 0).all():
        times, values = times[::-1], values[::-1]
    elif is_reset:
        raise PreemptionError(
            f"{name}: Time jumps back by {-changes.min():.3g} s at sample {changes.argmin() + 2}. "
            "Give each attempt a file of its own."
        )
    order = np.argsort(times, kind="stable")
    return replace(signal, times=_spread(times[order] - times.min()), values=values[order])


def _spread(times: Floats) -> Floats:
    """Spreads the samples that share a coarse stamp evenly over the time to the next stamp."""
    ticks, firsts, counts = np.unique(times, return_index=True, return_counts=True)
    if len(ticks) < 3 or np.median(counts) < 3 or np.median(np.diff(ticks)) < _COARSE_TICK:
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
