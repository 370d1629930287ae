"""Estimates the length of the path between two positions, from the paths that are known.

For a trip that was never made, the known paths' detours say what to expect of its straight line.
Its parts then bound that: it is no longer than a chain of known paths, and no shorter than the
difference between two paths from its ends to a third place.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable
from enum import Enum, auto
from statistics import median
from typing import NamedTuple

import numpy as np

from exec_monitor.experience.places import GOAL_RADIUS, Position

# These quantiles stand for an uncertain length, each with its share.
_QUANTILES, _SHARES = (0.03, 0.2, 0.5, 0.8, 0.97), (0.08, 0.24, 0.36, 0.24, 0.08)
# A path's length over its straight line, indoors. They count as five known paths.
_PRIOR_DETOURS = (1.0, 1.1, 1.25, 1.5, 2.5)
_MIN_METRES = GOAL_RADIUS / 2
_MIN_METRES_FOR_DETOUR = 1.0


class Basis(Enum):
    """Says what a length rests on."""

    SAME_TRIP = auto()
    WAY_BACK = auto()
    PARTS = auto()
    STRAIGHT_LINE = auto()


class PathLength(NamedTuple):
    """Gives the metres that a path may have, shortest first, each with its chance."""

    chances: dict[float, float]
    median: float
    basis: Basis


class Distances:
    """Holds the median length of the paths from each place to each other."""

    def __init__(self, paths: Iterable[tuple[Position, Position, float]]) -> None:
        lengths: dict[tuple[Position, Position], list[float]] = defaultdict(list)
        for origin, destination, metres in paths:
            lengths[origin, destination].append(metres)
        self.known = {ends: median(each) for ends, each in lengths.items()}
        self._neighbours: dict[Position, dict[Position, float]] = defaultdict(dict)
        detours = list(_PRIOR_DETOURS)
        for (origin, destination), metres in self.known.items():
            self._neighbours[origin][destination] = metres
            self._neighbours[destination].setdefault(origin, metres)
            if (straight := math.dist(origin, destination)) >= _MIN_METRES_FOR_DETOUR:
                detours.append(max(metres / straight, 1.0))
        self._detours = np.quantile(detours, _QUANTILES)

    def between(self, origin: Position, destination: Position) -> PathLength:
        """Returns the length of the path from one position to another."""
        if metres := self.known.get((origin, destination)):
            return PathLength({metres: 1.0}, metres, Basis.SAME_TRIP)
        if metres := self.known.get((destination, origin)):
            return PathLength({metres: 1.0}, metres, Basis.WAY_BACK)
        straight = max(math.dist(origin, destination), _MIN_METRES)
        first, second = (self._neighbours.get(end, {}) for end in (origin, destination))
        shortest = max([straight, *(abs(first[k] - second[k]) for k in first.keys() & second)])
        # The straight line's detours are stretched over the shortest that the path can be.
        lengths = np.maximum(straight * self._detours, shortest * np.sqrt(self._detours))
        chain = self._chain(origin, destination, float(lengths[-1]))
        lengths = np.maximum(np.minimum(lengths, chain), straight)
        chances: dict[float, float] = defaultdict(float)
        for metres, share in zip(lengths.round(2).tolist(), _SHARES, strict=True):
            chances[metres] += share
        is_bounded = shortest > straight or math.isfinite(chain)
        basis = Basis.PARTS if is_bounded else Basis.STRAIGHT_LINE
        return PathLength(dict(chances), float(np.median(lengths)), basis)

    def _chain(self, origin: Position, destination: Position, limit: float) -> float:
        """Returns the shortest chain of known paths, or infinity if none is within the limit."""
        pending, done = [(0.0, origin)], set[Position]()
        while pending:
            metres, place = heapq.heappop(pending)
            if place == destination and place != origin:
                return metres
            if place not in done:
                done.add(place)
                for neighbour, length in self._neighbours.get(place, {}).items():
                    if metres + length + math.dist(neighbour, destination) <= limit + 1.0:
                        heapq.heappush(pending, (metres + length, neighbour))
        return math.inf
