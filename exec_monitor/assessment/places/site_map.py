"""Summarises a site for people: its places, the routes between them, and its trouble spots.

Each class has a ROS message with the same name and fields.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean, median

import numpy as np

from exec_monitor.assessment.places.site import Site, Trip
from exec_monitor.common.wording import counted
from exec_monitor.experience import Outcome
from exec_monitor.experience.places import GOAL_RADIUS, ROBOT_RADIUS, Position, position_in

STALL, FAILURE = "stall", "failure"
MAX_SPOTS = 50
NO_PLACES = (
    "No attempt has a position yet. Places are learned from goals that navigate, live or in a bag "
    "that has their feedback and their planned paths."
)
# A robot that stalls in a doorway does so on either side of it.
_SPOT_RADIUS = 1.5


@dataclass(frozen=True, kw_only=True)
class Place:
    """Summarises the trips to one place, and counts those from it."""

    name: str
    x: float
    y: float
    attempts: int
    successes: int
    failures: int
    departures: int
    median_seconds: float | None
    seconds_lost: float
    error: str


@dataclass(frozen=True, kw_only=True)
class Route:
    """Summarises the trips from one place to another."""

    origin: str
    destination: str
    attempts: int
    successes: int
    failures: int
    median_seconds: float | None
    path_length: float | None


@dataclass(frozen=True, kw_only=True)
class TroubleSpot:
    """Summarises the trips that stalled, or that failed, around one position."""

    kind: str
    x: float
    y: float
    radius: float
    attempts: int
    failures: int
    seconds: float
    error: str
    near: str


@dataclass(frozen=True, kw_only=True)
class SiteMap:
    """Has the fields of the reply of `Places.srv`. The busiest and the costliest come first."""

    places: tuple[Place, ...]
    routes: tuple[Route, ...]
    spots: tuple[TroubleSpot, ...]
    robot_position: tuple[float, ...]
    notes: tuple[str, ...]


def site_map(site: Site, limit: int | None = None) -> SiteMap:
    """Summarises a site, with at most `limit` places and as many routes."""
    departures = Counter(trip.origin for trip in site.trips)
    by_route: dict[tuple[Position, Position], list[Trip]] = defaultdict(list)
    for trip in site.trips:
        if trip.origin and trip.destination:
            by_route[trip.origin, trip.destination].append(trip)
    places = sorted(site.names, key=lambda p: (-len(site.to.get(p, ())), -departures[p], p))
    routes = sorted(by_route.items(), key=lambda entry: -len(entry[1]))
    notes = list(name_clashes(site, site.declared))
    if not site.is_complete:
        notes.append(f"The figures are from the latest {counted(len(site.trips), 'trip')}.")
    if limit and len(places) > limit:
        notes.append(f"Only the {limit:,} most visited of {len(places):,} places are shown.")
    if unplaced := len(site.to.get(None, ())):
        notes.append(
            f"{counted(unplaced, 'trip')} showed no destination and did not arrive. No place "
            "counts them, so some places do worse than they seem to."
        )
    return SiteMap(
        places=tuple(_place(site, p, departures[p]) for p in places[:limit] if site.trips),
        routes=tuple(_route(site, *ends, trips) for ends, trips in routes[:limit]),
        spots=(*_spots(site, STALL), *_spots(site, FAILURE)),
        robot_position=site.robot_position or (),
        notes=tuple(notes),
    )


def is_out_of_reach(place: Place) -> bool:
    """Returns whether trips to a place have failed, and none has arrived."""
    return place.failures > 0 and not place.successes


def commonest_error(trips: Iterable[Trip]) -> str:
    """Returns the name or else the code of the error that most of the failed trips gave."""
    failed = (trip.attempt for trip in trips if trip.outcome is Outcome.FAILED)
    errors = Counter(attempt.error_name or attempt.error_code for attempt in failed)
    error = next((error for error, _ in errors.most_common() if error not in ("", "0")), "")
    return f"error {error}" if error.lstrip("-").isdecimal() else error


def name_clashes(site: Site, names: Iterable[str]) -> Iterator[str]:
    """Yields a note for each name that the domain file and the store give to different places."""
    for name in sorted(names):
        declared, stored = site.declared.get(name), site.stored.get(name)
        if declared and stored and math.dist(declared, stored) > GOAL_RADIUS:
            yield (
                f"{name} is at {declared.name} in the domain file, and at {stored.name} in the "
                "store. The domain file's counts."
            )


def _place(site: Site, position: Position, departures: int) -> Place:
    trips = site.to.get(position, [])
    failed = _with(trips, Outcome.FAILED)
    return Place(
        name=site.name_of(position),
        x=position.x,
        y=position.y,
        attempts=len(trips),
        successes=len(_with(trips, Outcome.SUCCEEDED)),
        failures=len(failed),
        departures=departures,
        median_seconds=_median_seconds(trips),
        seconds_lost=math.fsum(trip.attempt.duration or 0.0 for trip in failed),
        error=commonest_error(failed),
    )


def _route(site: Site, origin: Position, destination: Position, trips: Sequence[Trip]) -> Route:
    return Route(
        origin=site.name_of(origin),
        destination=site.name_of(destination),
        attempts=len(trips),
        successes=len(_with(trips, Outcome.SUCCEEDED)),
        failures=len(_with(trips, Outcome.FAILED)),
        median_seconds=_median_seconds(trips),
        path_length=site.distances.known.get((origin, destination)),
    )


def _troubles(site: Site, kind: str) -> Iterator[tuple[Trip, Position, float]]:
    """Yields the trips with this kind of trouble, each with where it was and its seconds."""
    for trip in site.trips:
        attempt, measured = trip.attempt, trip.attempt.measurements
        start, end = position_in(attempt.features, "start"), position_in(measured, "end")
        stall = position_in(measured, "stall") if attempt.features.get("has_path") != 0 else None
        if kind == STALL and stall:
            yield trip, stall, measured.get("stall_seconds", 0.0)
        elif kind == FAILURE and end and trip.outcome is Outcome.FAILED:
            if stall and math.dist(stall, end) <= _SPOT_RADIUS:
                continue  # The stall's spot counts this failure.
            # Where the robot waits is not at fault if its goal is out of reach from anywhere.
            has_left = start and math.dist(start, end) > ROBOT_RADIUS
            if has_left or trip.destination in site.reached or not trip.destination:
                yield trip, end, attempt.duration or 0.0


def _spots(site: Site, kind: str) -> list[TroubleSpot]:
    """Gathers troubles around the costliest of them, again and again."""
    troubles = sorted(_troubles(site, kind), key=lambda trouble: -trouble[2])
    points = np.array([position for _, position, _ in troubles]).reshape(-1, 2)
    is_free = np.ones(len(points), dtype=bool)
    spots: list[list[tuple[Trip, Position, float]]] = []
    while is_free.any() and len(spots) < 10 * MAX_SPOTS:
        seed = points[is_free.argmax()]
        centre = points[is_free & (np.hypot(*(points - seed).T) <= _SPOT_RADIUS)].mean(axis=0)
        members = is_free & (np.hypot(*(points - centre).T) <= _SPOT_RADIUS)
        members[is_free.argmax()] = True
        is_free &= ~members
        spots.append([troubles[index] for index in np.flatnonzero(members)])
    spots.sort(key=lambda members: -sum(seconds for _, _, seconds in members))
    return [_spot(site, kind, members) for members in spots[:MAX_SPOTS]]


def _spot(site: Site, kind: str, members: Sequence[tuple[Trip, Position, float]]) -> TroubleSpot:
    trips, positions, seconds = zip(*members, strict=True)
    centre = Position(fmean(p.x for p in positions), fmean(p.y for p in positions))
    nearest = min(site.names, key=lambda place: math.dist(place, centre), default=None)
    return TroubleSpot(
        kind=kind,
        x=centre.x,
        y=centre.y,
        radius=max(math.dist(centre, position) for position in positions),
        attempts=len(trips),
        failures=len(_with(trips, Outcome.FAILED)),
        seconds=math.fsum(seconds),
        error=commonest_error(trips),
        near=site.name_of(nearest) if nearest else "",
    )


def _with(trips: Iterable[Trip], outcome: Outcome) -> list[Trip]:
    return [trip for trip in trips if trip.outcome is outcome]


def _median_seconds(trips: Iterable[Trip]) -> float | None:
    durations = (trip.attempt.duration for trip in _with(trips, Outcome.SUCCEEDED))
    seconds = [duration for duration in durations if duration is not None]
    return median(seconds) if seconds else None
