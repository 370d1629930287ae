"""The distribution of a chain's time to success.

Durations add along a path, so their Fourier transforms multiply, and the same elimination that sums
chances sums transforms, loops included.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from exec_monitor.assessment.chain import Edge
from exec_monitor.assessment.elimination import Elimination
from exec_monitor.assessment.solution import PERCENTS, RunEnding, TimeToSuccess
from exec_monitor.models.distribution import Distribution, Floats

_MIN_BINS, _MAX_BINS, _BINS_A_STATE = 2_048, 32_768, 32
_MAX_NUMBERS_HELD = 20_000_000
# Paths longer than the grid would wrap around it. Damping shrinks them by e to this power.
_DAMPING = 12.0
# A time is read off a grid only if at least this many bins lie below it.
_RESOLVED = 24
_MAX_GRIDS = 8
_TINY = 1e-30


def best_chance(edge: Edge) -> float:
    """An edge's chance at the best estimate of every rate."""
    chance = edge.report.chance[0] if edge.report else 1.0
    for way in edge.ways:
        chance *= way.chance[0]
    return float(chance)


def time_to_success(elimination: Elimination, deadline: float | None) -> TimeToSuccess | None:
    """None if the task cannot succeed, or if an action on the way has no known duration."""
    chain = elimination.chain
    edges = [edge for state in (chain.start, *chain.states) for edge in state.edges]
    successes = [e.target for e in edges if isinstance(e.target, RunEnding) and not e.target.stop]
    useful = chain.leading_to(successes)
    if not successes or any(
        e.target in useful and e.report and not e.report.seconds for e in edges
    ):
        return None

    def total(transform: Callable[[Distribution], Any]) -> Any:
        def weigh(edge: Edge) -> Any:
            if edge.target not in useful:
                return None
            seconds = edge.report and edge.report.seconds
            return best_chance(edge) * (transform(seconds) if seconds else 1.0)

        return sum(elimination.sum_paths(weigh).values())

    # With a tiny imaginary part for each duration, the sum's is the chance times the mean.
    weight = total(lambda seconds: complex(1, _TINY * seconds.mean))
    chance = weight.real
    if chance < 1e-250:
        return None
    mean = weight.imag / _TINY / chance
    if mean <= 0:
        return TimeToSuccess(0.0, np.zeros(len(PERCENTS)), None if deadline is None else 1.0)
    wanted = min(
        _BINS_A_STATE * len(chain.states), _MAX_BINS, _MAX_NUMBERS_HELD // (elimination.peak + 1)
    )
    bins = max(_MIN_BINS, 1 << max(wanted - 1, 1).bit_length())
    damping = np.exp(-_DAMPING * np.arange(bins) / bins)

    def curve(span: float) -> tuple[Floats, Floats]:
        """Times up to `span`, and the share of successes that end by each."""
        width = _round_up(span / bins)
        transform = cache(lambda seconds: np.fft.rfft(_binned(seconds, width, bins) * damping))
        masses = np.fft.irfft(total(transform) * np.ones(bins // 2 + 1), bins) / damping / chance
        return (np.arange(bins) + 0.5) * width, np.minimum(np.cumsum(np.maximum(masses, 0)), 1)

    times, shares = _covering_curve(curve, 2 * mean, deadline)
    in_time = None
    if deadline is not None:
        # A run that ends at the deadline is in time, so all of the bin around it counts.
        edge = min(int(np.searchsorted(times, deadline)), len(times) - 1)
        in_time = float(shares[edge])
    return TimeToSuccess(mean, np.interp(PERCENTS, shares, times), in_time)


def _covering_curve(
    curve: Callable[[float], tuple[Floats, Floats]], span: float, deadline: float | None
) -> tuple[Floats, Floats]:
    """Joins coarser grids for a long tail, and finer ones for a short start, to a first one."""
    times, shares = curve(span)
    finest = times[_RESOLVED], shares[_RESOLVED]
    for _ in range(_MAX_GRIDS):
        is_deadline_beyond = deadline is not None and deadline > times[-1] and shares[-1] < 1 - 1e-4
        if shares[-1] < PERCENTS[-1] + 1e-3 or is_deadline_beyond:
            later_times, later_shares = curve(8 * times[-1])
            new = later_times > times[-1]
            times, shares = np.append(times, later_times[new]), np.append(shares, later_shares[new])
        elif finest[1] > PERCENTS[0]:
            early_times, early_shares = curve(2 * finest[0])
            old = times > early_times[-1]
            times, shares = np.append(early_times, times[old]), np.append(early_shares, shares[old])
            finest = early_times[_RESOLVED], early_shares[_RESOLVED]
        else:
            break
    return np.append(0.0, times), np.maximum.accumulate(np.append(0.0, shares))


def _round_up(width: float) -> float:
    """To 1, 2 or 5 times a power of ten, so that round durations fall on the grid exactly."""
    power = 10.0 ** math.floor(math.log10(width))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= width)


def _binned(distribution: Distribution, width: float, bins: int) -> Floats:
    """Splits each value between the two bins around it, which keeps the mean."""
    places = np.minimum(distribution.seconds / width, bins)
    below = places.astype(int)
    upper = distribution.weights * (places - below)
    masses = np.bincount(below, distribution.weights - upper, bins + 2)
    return np.asarray((masses + np.bincount(below + 1, upper, bins + 2))[:bins], dtype=float)
