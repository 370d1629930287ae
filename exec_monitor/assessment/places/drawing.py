"""Lays a site's map out in pixels, for the report and the dashboard to paint.

Each shape has a `kind`, which chooses its colour. A label is left out if it has no room.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from exec_monitor.assessment.places.site_map import (
    STALL,
    Place,
    Route,
    SiteMap,
    TroubleSpot,
    is_out_of_reach,
)
from exec_monitor.common.wording import counted, span

FONT_PIXELS, LINE_PIXELS = 12, 14
# After Okabe and Ito's palette. The other kinds have the colour of text.
COLOURS = {"place": "#2f8fd0", "out_of_reach": "#d6336c", "failure": "#d6336c", "stall": "#e07b00"}
LEGEND = (
    "A blue dot is a place, with the trips that arrived and their median time. A red ring with a "
    "cross is a place that no trip has reached. An orange disc is where the robot stood still on "
    "its way, and a red cross is where it was when its goal failed; larger ones cost more time. "
    "A line joins the ends of a route, and is not its path. A square is where the last trip ended."
)
_LETTER_PIXELS = 7.2
_MARGIN, _EDGE = 60, 14
_MIN_SPAN = 2.0  # Metres.
_STRETCH = 0.3  # The map grows by this share, at most, to show places that were never reached.
_MAX_NAME, _MAX_LABELS, _MAX_ROUTES, _TIMED_ROUTES = 28, 60, 150, 12
_LABELLED_SPOTS = 4
_SIDES = ((1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (-1, -1), (1, 1), (-1, 1))


class Line(NamedTuple):
    """A line of the grid, or a route."""

    kind: str
    x1: float
    y1: float
    x2: float
    y2: float
    width: float = 1.0


class Mark(NamedTuple):
    """A place, a trouble spot or the robot. `title` describes it in full."""

    kind: str
    x: float
    y: float
    radius: float
    title: str


class Label(NamedTuple):
    """Lines of text, which are centred in a box. The first of several is bold."""

    kind: str
    left: float
    top: float
    width: float
    lines: tuple[str, ...]

    @property
    def height(self) -> float:
        """Returns the height of the box."""
        return LINE_PIXELS * len(self.lines)


class Drawing:
    """Holds the shapes of a map, each list in the order in which to paint it."""

    def __init__(self, site_map: SiteMap, width: int, height: int) -> None:
        self.width, self.height = width, height
        self.lines: list[Line] = []
        self.marks: list[Mark] = []
        self.labels: list[Label] = []
        self._fit(site_map)
        self._add_grid()
        most = max((spot.seconds for spot in site_map.spots), default=0.0) or 1.0
        spots = [(spot, self._spot_mark(spot, most)) for spot in site_map.spots]
        places = [(place, self._place_mark(place)) for place in site_map.places]
        self.marks += (mark for _, mark in (*spots, *places))
        if site_map.robot_position:
            x, y = self._pixel(*site_map.robot_position)
            self.marks.append(Mark("robot", x, y, 3.5, "Where the last trip ended"))
        self._taken = [_box(mark) for mark in self.marks if mark.kind != STALL]

        stalls = [pair for pair in spots if pair[0].kind == STALL][:_LABELLED_SPOTS]
        failures = [pair for pair in spots if pair[0].kind != STALL][:_LABELLED_SPOTS]
        for spot, mark in stalls[:1]:
            self._label(mark, _spot_lines(spot), is_forced=True)
        for place, mark in sorted(places, key=lambda p: not is_out_of_reach(p[0]))[:_MAX_LABELS]:
            is_beyond = (mark.x, mark.y) != self._exact_pixel(place.x, place.y)
            lines = (_shortened(place.name), _record(place), *["off the map"] * is_beyond)
            self._label(mark, lines, is_forced=len(places) <= _TIMED_ROUTES)
        self._taken += (_box(mark) for _, mark in stalls)
        for spot, mark in (*stalls[1:], *failures):
            self._label(mark, _spot_lines(spot))
        self._add_routes(site_map.routes, {place.name: mark for place, mark in places})

    def _fit(self, site_map: SiteMap) -> None:
        """Fits the map around where the robot has been, so that a stray goal cannot shrink it."""
        every = [(each.x, each.y) for each in site_map.places]
        visited = [(p.x, p.y) for p in site_map.places if p.successes or p.departures]
        visited += ((spot.x, spot.y) for spot in site_map.spots)
        left, bottom, right, top = _bounds(visited or every or [(0.0, 0.0)])
        room = _STRETCH * max(right - left, top - bottom, 5 * _MIN_SPAN)
        close = [
            (x, y)
            for x, y in every
            if left - room <= x <= right + room and bottom - room <= y <= top + room
        ]
        left, bottom, right, top = _bounds([(left, bottom), (right, top), *close])
        self._centre = (left + right) / 2, (bottom + top) / 2
        self._scale = min(
            max(self.width - 2 * _MARGIN, 1) / max(right - left, _MIN_SPAN),
            max(self.height - 2 * _MARGIN, 1) / max(top - bottom, _MIN_SPAN),
        )

    def _exact_pixel(self, x: float, y: float) -> tuple[float, float]:
        return (
            self.width / 2 + (x - self._centre[0]) * self._scale,
            self.height / 2 - (y - self._centre[1]) * self._scale,
        )

    def _pixel(self, x: float, y: float) -> tuple[float, float]:
        """Returns a position's pixel, or the nearest at the edge if it is off the map."""
        across, down = self._exact_pixel(x, y)
        return (
            min(max(across, _EDGE), self.width - _EDGE),
            min(max(down, _EDGE), self.height - _EDGE),
        )

    def _add_grid(self) -> None:
        wanted = 70 / self._scale
        power = 10.0 ** math.floor(math.log10(wanted))
        step = next(each * power for each in (1, 2, 5, 10) if each * power >= wanted)
        for x in _ticks(self._centre[0], self.width / self._scale, step):
            across, _ = self._exact_pixel(x, 0.0)
            self.lines.append(Line("grid", across, 0, across, self.height))
            label = _label("grid", (f"{x:.9g} m",))
            self.labels.append(label._replace(left=across, top=self.height - LINE_PIXELS))
        for y in _ticks(self._centre[1], self.height / self._scale, step):
            _, down = self._exact_pixel(0.0, y)
            self.lines.append(Line("grid", 0, down, self.width, down))
            if LINE_PIXELS < down < self.height - LINE_PIXELS:
                self.labels.append(_label("grid", (f"{y:.9g} m",))._replace(top=down - LINE_PIXELS))

    def _place_mark(self, place: Place) -> Mark:
        kind = "out_of_reach" if is_out_of_reach(place) else "place"
        title = f"{place.name}: {_record(place)}"
        return Mark(kind, *self._pixel(place.x, place.y), 6 if kind == "place" else 9, title)

    def _spot_mark(self, spot: TroubleSpot, most_seconds: float) -> Mark:
        share = math.sqrt(spot.seconds / most_seconds)
        radius = 5 + 27 * share if spot.kind == STALL else 3 + 6 * share
        return Mark(spot.kind, *self._pixel(spot.x, spot.y), radius, ": ".join(_spot_lines(spot)))

    def _add_routes(self, routes: Sequence[Route], marks: dict[str, Mark]) -> None:
        """Draws each pair of places once, with the time of its busier direction."""
        pairs: dict[frozenset[str], Route] = {}
        for route in routes:
            ends = frozenset((route.origin, route.destination))
            if route.successes and len(ends) == 2 and all(name in marks for name in ends):
                pairs.setdefault(ends, route)
        shown = list(pairs.values())[:_MAX_ROUTES]
        for rank, route in enumerate(shown):
            first, second = marks[route.origin], marks[route.destination]
            width = 1 + 3 * route.attempts / shown[0].attempts
            self.lines.append(Line("route", first.x, first.y, second.x, second.y, width))
            if rank < _TIMED_ROUTES and route.median_seconds is not None:
                label = _label("route", (span(route.median_seconds),))
                self._add_first_free(
                    label._replace(
                        left=first.x + share * (second.x - first.x) - label.width / 2,
                        top=first.y + share * (second.y - first.y) - label.height / 2,
                    )
                    for share in (0.5, 0.35, 0.65, 0.25, 0.75)
                )

    def _label(self, mark: Mark, lines: tuple[str, ...], *, is_forced: bool = False) -> None:
        """Labels a mark on its first free side. If none is, a forced label goes beside it."""
        label, gap = _label(mark.kind, lines), mark.radius + 3
        # Routes crowd the middle of the map, so the side that faces away from it is tried first.
        outwards = complex(mark.x - self.width / 2, 2 * (mark.y - self.height / 2))
        sides = sorted(_SIDES, key=lambda s: (all(s), abs(cmath.phase(outwards / complex(*s)))))
        choices = [
            label._replace(
                left=mark.x + across * (gap + label.width / 2) - label.width / 2,
                top=mark.y + down * (gap + label.height / 2) - label.height / 2,
            )
            for across, down in sides
        ]
        if not self._add_first_free(iter(choices)) and is_forced:
            self.labels.append(next(filter(self._is_inside, choices), choices[0]))

    def _add_first_free(self, choices: Iterator[Label]) -> bool:
        for label in filter(self._is_inside, choices):
            box = label.left, label.top, label.left + label.width, label.top + label.height
            if not any(_overlap(box, other) for other in self._taken):
                self.labels.append(label)
                self._taken.append(box)
                return True
        return False

    def _is_inside(self, label: Label) -> bool:
        fits_across = 0 <= label.left <= self.width - label.width
        return fits_across and 0 <= label.top <= self.height - LINE_PIXELS - label.height


_Box = tuple[float, float, float, float]


def _label(kind: str, lines: tuple[str, ...]) -> Label:
    return Label(kind, 0.0, 0.0, _LETTER_PIXELS * max(map(len, lines)) + 4, lines)


def _record(place: Place) -> str:
    if is_out_of_reach(place):
        return f"0 of {place.failures:,}, never reached"
    if not place.successes:
        return counted(place.departures, "start") if place.departures else "no trip yet"
    timing = "" if place.median_seconds is None else f", {span(place.median_seconds)}"
    return f"{place.successes:,} of {place.successes + place.failures:,}{timing}"


def _spot_lines(spot: TroubleSpot) -> tuple[str, ...]:
    if spot.kind != STALL:
        return (f"{spot.attempts:,} failed here",)
    failed = f", {spot.failures:,} failed" * bool(spot.failures)
    return f"{counted(spot.attempts, 'stall')} here", f"{span(spot.seconds)} lost{failed}"


def _shortened(name: str) -> str:
    return name if len(name) <= _MAX_NAME else f"{name[: _MAX_NAME - 1]}…"


def _bounds(points: Sequence[tuple[float, float]]) -> _Box:
    xs, ys = zip(*points, strict=True)
    return min(xs), min(ys), max(xs), max(ys)


def _box(mark: Mark) -> _Box:
    return mark.x - mark.radius, mark.y - mark.radius, mark.x + mark.radius, mark.y + mark.radius


def _overlap(a: _Box, b: _Box) -> bool:
    return a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]


def _ticks(centre: float, length: float, step: float) -> list[float]:
    first, last = math.ceil((centre - length / 2) / step), math.floor((centre + length / 2) / step)
    return [index * step for index in range(first, last + 1)]
