"""Clusters the destinations and the starts of trips into places.

A place is founded at the first position of its cluster and never moves, so its name is stable.
That name spells the position, as in `x3.5_y-2`, so it means the same in every store of a site.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from exec_monitor.experience.attempt import Attempt, Outcome

# Metres. A robot stops short of its goal, so it may be further from a place than a goal is.
GOAL_RADIUS, ROBOT_RADIUS = 0.5, 0.75
# A trip that starts this close to where the last one ended takes up from there.
_RESUMING_RADIUS = 1.0
_NUMBER = r"(-?[0-9]{1,9}(?:\.[0-9]+)?)"
_POSITION_NAME = re.compile(f"x{_NUMBER}_y{_NUMBER}")


class Position(NamedTuple):
    """A point on the floor, in metres."""

    x: float
    y: float

    @property
    def name(self) -> str:
        """The name that a place here has until it is renamed."""
        x, y = (f"{round(value, 1) + 0.0:.1f}".removesuffix(".0") for value in self)
        return f"x{x}_y{y}"


def position_in(values: Mapping[str, float], name: str) -> Position | None:
    """Returns a position among features or measurements, such as `goal`, if it is known."""
    x, y = values.get(f"{name}_x"), values.get(f"{name}_y")
    return None if x is None or y is None else Position(x, y)


def position_named(name: str) -> Position | None:
    """Returns the position that a name such as `x3.5_y-2` spells, if it spells one."""
    match = _POSITION_NAME.fullmatch(name)
    return Position(float(match[1]), float(match[2])) if match else None


def end_of(trip: Attempt) -> Position | None:
    """Returns where the robot was when a trip ended, if that is known."""
    arrived = position_in(trip.features, "goal") if trip.outcome is Outcome.SUCCEEDED else None
    return position_in(trip.measurements, "end") or arrived


def destination_of(trip: Attempt) -> tuple[Position | None, float]:
    """Returns where a trip was going, if that is known, and how far from a place that may be.

    A trip that arrived shows its destination even if its goal was never seen.
    """
    if goal := position_in(trip.features, "goal"):
        return goal, GOAL_RADIUS
    return end_of(trip) if trip.outcome is Outcome.SUCCEEDED else None, ROBOT_RADIUS


class Places:
    """Holds named positions, and finds the one at a point in a time that does not grow."""

    def __init__(self, positions: Mapping[str, Position]) -> None:
        self.positions: dict[str, Position] = {}
        self._cells: dict[tuple[int, int], list[str]] = defaultdict(list)
        for name, position in positions.items():
            self.add(name, position)

    def add(self, name: str, position: Position) -> None:
        """Adds a place, unless its name is taken."""
        if name not in self.positions:
            self.positions[name] = position
            self._cells[_cell(position)].append(name)

    def at(self, position: Position | None, radius: float) -> str | None:
        """Returns the nearest place within a radius, which is at most `ROBOT_RADIUS`."""
        if position is None:
            return None
        (column, row), cells = _cell(position), self._cells
        nearby = [
            (math.dist(position, self.positions[name]), name)
            for i in (column - 1, column, column + 1)
            for j in (row - 1, row, row + 1)
            for name in cells.get((i, j), ())
        ]
        distance, name = min(nearby, default=(math.inf, ""))
        return name if distance <= radius else None

    def add_destinations(self, trips: Iterable[Attempt]) -> None:
        """Founds a place at each destination that has none. Exact goals come first."""
        for position, radius in sorted(map(destination_of, trips), key=lambda each: each[1]):
            if position and not self.at(position, radius):
                self.add(position.name, position)

    def add_starts(self, trips: Sequence[Attempt], earlier: Sequence[Attempt] = ()) -> None:
        """Founds a place where a second trip has started, if no trip had left the robot there.

        That finds a dock, and leaves out the spots where trips failed or were cancelled.
        """
        seen, wanted = Places({}), {trip.id for trip in trips}
        for trip, start in _fresh_starts([*earlier, *trips]):
            if not seen.at(start, GOAL_RADIUS):
                seen.add(start.name, start)
            elif trip.id in wanted and not self.at(start, ROBOT_RADIUS):
                self.add(start.name, start)


def _cell(position: Position) -> tuple[int, int]:
    return math.floor(position.x / ROBOT_RADIUS), math.floor(position.y / ROBOT_RADIUS)


def _fresh_starts(trips: Iterable[Attempt]) -> Iterator[tuple[Attempt, Position]]:
    """Yields each trip that does not start where its robot's last trip ended, with its start."""
    latest: dict[str, Attempt] = {}
    for trip in sorted(trips, key=lambda trip: (trip.happened, trip.start)):
        before, latest[trip.robot] = latest.get(trip.robot), trip
        start, end = position_in(trip.features, "start"), before and end_of(before)
        if start and (not before or (end and math.dist(start, end) > _RESUMING_RADIUS)):
            yield trip, start
