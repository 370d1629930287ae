"""Solves a task's Markov chain exactly, by state elimination.

Removing a state s joins each of its sources a to each of its targets b:

    w(a, b) += w(a, s) * w(s, b) / (1 - w(s, s))

With chances as the weights w, this gives the chance of each ending. Durations add along a path, so
their Fourier transforms multiply, and the same elimination gives the time to success.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from exec_monitor.assessment.chain import Chain, ChainState, Edge
from exec_monitor.assessment.instructions import ChainTooLargeError
from exec_monitor.assessment.solution import INTERVAL, PERCENTS, RunEnding, Solution, TimeToSuccess
from exec_monitor.assessment.step_probabilities import StepProbabilities
from exec_monitor.models.distribution import Distribution, Floats

MAX_PRODUCTS = 300_000
MAX_WEIGHTS_HELD = 20_000
_MIN_BINS, _MAX_BINS, _BINS_PER_STATE = 2_048, 32_768, 32
_MAX_NUMBERS_HELD = 20_000_000
# Paths longer than the grid would wrap around it. Damping shrinks them by e to this power.
_DAMPING = 12.0
# A time is read off a grid only if at least this many bins lie below it.
_MIN_BINS_BELOW = 24
_MAX_GRIDS = 8
_COMPLEX_STEP = 1e-30


def solve(chain: Chain, probabilities: StepProbabilities, deadline: float | None) -> Solution:
    """Solves a chain. Raises `ChainTooLargeError` if its loops would take too much work."""
    elimination, certain = Elimination(chain), np.ones(probabilities.columns)

    with np.errstate(divide="ignore", invalid="ignore"):
        paths = elimination.sum_paths(lambda edge: chances_of(edge, certain))
    # In an extreme draw, a loop's exit can round to 0. The best estimate then replaces that draw.
    ends = {key: np.where(np.isfinite(end), end, end[0]) for key, end in paths.items()}
    means = {key: float(end[probabilities.draws.start :].mean()) for key, end in ends.items()}
    total = sum(means.values())
    success = sum((end for key, end in ends.items() if key and not key.stop), 0 * certain)
    low, high = np.clip(np.quantile(success[probabilities.draws.start :], INTERVAL), 0, 1).tolist()
    return Solution(
        endings={ending: mean / total for ending, mean in means.items() if ending},
        endless=means.get(None, 0.0) / total,
        has_loop=elimination.has_loop,
        interval=(low, high),
        timing=_time_to_success(elimination, deadline),
        gains={
            name: float(success[i] - success[0]) for i, name in enumerate(probabilities.improved, 1)
        },
        size=len(chain.states),
    )


class Elimination:
    """Plans the order in which to remove states, and raises if that would be too much work."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.has_loop = False
        self.peak = 0  # The most weights that are held at once.
        self._steps: list[tuple[ChainState, list[ChainState]]] = []
        self._targets: dict[ChainState, dict[Any, None]] = {}
        self._sources: dict[Any, dict[ChainState, None]] = defaultdict(dict)
        for state in (chain.start, *chain.states):
            self._targets[state] = dict.fromkeys(edge.target for edge in state.edges)
            for target in self._targets[state]:
                self._sources[target][state] = None
        goes_back = any(
            isinstance(target, ChainState) and target.instruction.order <= state.instruction.order
            for state in chain.states
            for target in self._targets[state]
        )
        held: dict[ChainState, int] = {}
        products = total_held = 0
        # In the order of the script, a chain without loops costs one product an edge.
        for state in self._cheapest_first() if goes_back else chain.states:
            products += self._cost(state)
            total_held -= held.pop(state, 0)
            for source in self._remove(state):
                total_held += len(self._targets[source]) - held.get(source, 0)
                held[source] = len(self._targets[source])
            self.peak = max(self.peak, total_held)
            if products > MAX_PRODUCTS or self.peak > MAX_WEIGHTS_HELD:
                raise ChainTooLargeError

    def sum_paths(self, weigh: Callable[[Edge], Any]) -> dict[RunEnding | None, Any]:
        """Returns the total weight of the paths to each ending.

        A path's weight is the product of its edges' weights. `weigh` returns a number or an array,
        or None to leave the edge out.
        """
        rows: dict[ChainState, dict[Any, Any]] = {}

        def row_of(state: ChainState) -> dict[Any, Any]:
            if state not in rows:
                rows[state] = {}
                for edge in state.edges:
                    if (weight := weigh(edge)) is not None:
                        _add(rows[state], edge.target, weight)
            return rows[state]

        for state, sources in self._steps:
            outgoing = row_of(state)
            self_loop = outgoing.pop(state, None)
            for row in map(row_of, sources):
                if (incoming := row.pop(state, None)) is not None:
                    incoming = incoming if self_loop is None else incoming / (1 - self_loop)
                    for target, weight in outgoing.items():
                        _add(row, target, incoming * weight)
            del rows[state]
        return row_of(self.chain.start)

    def _cost(self, state: ChainState) -> int:
        return len(self._sources[state]) * len(self._targets[state])

    def _cheapest_first(self) -> Iterator[ChainState]:
        """Yields states by Markowitz's rule. A cost is checked again when it reaches the top."""
        heap = [(self._cost(state), index, state) for index, state in enumerate(self.chain.states)]
        heapq.heapify(heap)
        while heap:
            cost, index, state = heapq.heappop(heap)
            if self._cost(state) > cost:
                heapq.heappush(heap, (self._cost(state), index, state))
            else:
                yield state

    def _remove(self, state: ChainState) -> list[ChainState]:
        """Joins the state's sources to its targets, and returns the sources."""
        targets, sources = self._targets.pop(state), self._sources.pop(state)
        if state in targets:
            self.has_loop = True
            del targets[state], sources[state]
        for source in sources:
            del self._targets[source][state]
            self._targets[source] |= targets
        for target in targets:
            del self._sources[target][state]
            self._sources[target] |= sources
        self._steps.append((state, list(sources)))
        return list(sources)


def _add(row: dict[Any, Any], target: object, weight: Any) -> None:
    row[target] = row[target] + weight if target in row else weight


def chances_of(edge: Edge, certain: Floats) -> Floats:
    """Returns an edge's chance in each column. `certain` has a 1 for each."""
    chance = edge.ending.chance if edge.ending else certain
    for effect in edge.effects:
        chance = chance * effect.chance
    return chance


def _time_to_success(elimination: Elimination, deadline: float | None) -> TimeToSuccess | None:
    """Returns the time to success, or None if there is no success or a duration is unknown."""
    chain = elimination.chain
    edges = [edge for state in (chain.start, *chain.states) for edge in state.edges]
    successes = [e.target for e in edges if isinstance(e.target, RunEnding) and not e.target.stop]
    useful = chain.leading_to(successes)
    if not successes or any(
        e.target in useful and e.ending and not e.ending.duration for e in edges
    ):
        return None

    def total(transform: Callable[[Distribution], Any]) -> Any:
        def weigh(edge: Edge) -> Any:
            if edge.target not in useful:
                return None
            seconds = edge.ending and edge.ending.duration
            return edge.best_chance * (transform(seconds) if seconds else 1.0)

        return sum(elimination.sum_paths(weigh).values())

    # Complex-step derivative: the imaginary part of the sum is the chance times the mean.
    weight = total(lambda seconds: complex(1, _COMPLEX_STEP * seconds.mean))
    chance = weight.real
    if chance < 1e-250:
        return None
    mean = weight.imag / _COMPLEX_STEP / chance
    if mean <= 0:
        return TimeToSuccess(0.0, np.zeros(len(PERCENTS)), None if deadline is None else 1.0)
    wanted = min(
        _BINS_PER_STATE * len(chain.states), _MAX_BINS, _MAX_NUMBERS_HELD // (elimination.peak + 1)
    )
    bins = max(_MIN_BINS, 1 << max(wanted - 1, 1).bit_length())
    damping = np.exp(-_DAMPING * np.arange(bins) / bins)

    def cdf(span: float) -> tuple[Floats, Floats]:
        """Returns times up to `span`, and the share of successes that end by each."""
        width = _round_up(span / bins)
        transform = cache(lambda seconds: np.fft.rfft(seconds.binned(width, bins)[:bins] * damping))
        masses = np.fft.irfft(total(transform) * np.ones(bins // 2 + 1), bins) / damping / chance
        return (np.arange(bins) + 0.5) * width, np.minimum(np.cumsum(np.maximum(masses, 0)), 1)

    times, shares = _covering_cdf(cdf, 2 * mean, deadline)
    in_time = None
    if deadline is not None:
        # A run that ends at the deadline is in time, so all of the bin around it counts.
        edge = min(int(np.searchsorted(times, deadline)), len(times) - 1)
        in_time = float(shares[edge])
    return TimeToSuccess(mean, np.interp(PERCENTS, shares, times), in_time)


def _covering_cdf(
    cdf: Callable[[float], tuple[Floats, Floats]], span: float, deadline: float | None
) -> tuple[Floats, Floats]:
    """Extends a first grid with coarser ones for a long tail, and finer ones for a short start."""
    times, shares = cdf(span)
    finest = times[_MIN_BINS_BELOW], shares[_MIN_BINS_BELOW]
    for _ in range(_MAX_GRIDS):
        is_deadline_beyond = deadline is not None and deadline > times[-1] and shares[-1] < 1 - 1e-4
        if shares[-1] < PERCENTS[-1] + 1e-3 or is_deadline_beyond:
            later_times, later_shares = cdf(8 * times[-1])
            new = later_times > times[-1]
            times, shares = np.append(times, later_times[new]), np.append(shares, later_shares[new])
        elif finest[1] > PERCENTS[0]:
            early_times, early_shares = cdf(2 * finest[0])
            old = times > early_times[-1]
            times, shares = np.append(early_times, times[old]), np.append(early_shares, shares[old])
            finest = early_times[_MIN_BINS_BELOW], early_shares[_MIN_BINS_BELOW]
        else:
            break
    return np.append(0.0, times), np.maximum.accumulate(np.append(0.0, shares))


def _round_up(width: float) -> float:
    """Rounds up to 1, 2 or 5 times a power of ten, so that round durations fall on the grid."""
    power = 10.0 ** math.floor(math.log10(width))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= width)
