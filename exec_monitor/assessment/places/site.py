"""Reads a robot's places, and its latest trips between them."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from exec_monitor.assessment.places.distances import Distances
from exec_monitor.assessment.places.named_values import declared_places
from exec_monitor.common.errors import AssessmentError
from exec_monitor.domain import Domain
from exec_monitor.domain.errors import suggestion
from exec_monitor.experience import Attempt, Outcome, Reader
from exec_monitor.experience.failures import failure_of
from exec_monitor.experience.places import (
    GOAL_RADIUS,
    ROBOT_RADIUS,
    Places,
    Position,
    destination_of,
    end_of,
    position_in,
    position_named,
)
from exec_monitor.models.declarations import argument_values

TRIP_WINDOW, LISTED_TRIPS = 5_000, 50_000
_USUALLY = 0.8
_MIN_TRIPS_WITHOUT_ARGUMENTS = 3
_SUGGESTED, _SEARCHED = 8, 2_000


class Trip(NamedTuple):
    """An attempt with positions. `origin` and `destination` are those of places, or else None.

    `outcome` is that of a step, so a timeout is a failure.
    """

    attempt: Attempt
    origin: Position | None
    destination: Position | None
    outcome: Outcome


class Site:
    """Holds the places and the latest trips, as they were at one moment.

    A place is identified by its position, since it can have several names: the one that spells its
    position, the user's, and the domain file's.
    """

    def __init__(
        self,
        stored: Mapping[str, Position],
        attempts: Sequence[Attempt],
        domain: Domain,
        *,
        is_complete: bool = True,
    ) -> None:
        """Finds each attempt's places. `is_complete` says that there are no older trips."""
        self.domain, self.is_complete = domain, is_complete
        self.stored, self.declared = stored, declared_places(domain)
        self._places = Places(stored)
        if not stored:  # A fleet's database has no table of places.
            self._places.add_destinations(attempts)
            self._places.add_starts(attempts)
        self.names = {position: name for name, position in self._places.positions.items()}
        self._take_declared_names()
        self.trips = [self._trip(attempt) for attempt in attempts]
        self.to: dict[Position | None, list[Trip]] = defaultdict(list)
        self._calls: dict[str, dict[tuple[str, ...], Counter[Position]]] = {}
        for trip in self.trips:
            self.to[trip.destination].append(trip)
            if trip.destination:
                action = trip.attempt.action
                values = argument_values(trip.attempt.arguments, domain.actions.get(action))
                calls = self._calls.setdefault(action.removeprefix("/"), defaultdict(Counter))
                calls[tuple(values.values())][trip.destination] += 1

    @cached_property
    def distances(self) -> Distances:
        """Returns the lengths of the paths between places."""
        return Distances(
            (trip.origin, trip.destination, length)
            for trip in self.trips
            if trip.origin and trip.destination
            if (length := trip.attempt.features.get("path_length", 0.0)) > 0
        )

    @cached_property
    def reached(self) -> set[Position]:
        """Returns the places at which a trip has arrived."""
        arrivals = (trip for trip in self.trips if trip.outcome is Outcome.SUCCEEDED)
        return {trip.destination for trip in arrivals if trip.destination}

    @cached_property
    def robots(self) -> set[str]:
        """Returns the names of the robots that made the trips."""
        return {trip.attempt.robot for trip in self.trips} - {""}

    @property
    def robot_position(self) -> Position | None:
        """Returns where the last trip ended. None if that is unknown, or of several robots."""
        return end_of(self.trips[-1].attempt) if self.trips and len(self.robots) <= 1 else None

    def place_at(self, position: Position | None, radius: float) -> Position | None:
        """Returns the nearest place within a radius of a position."""
        name = self._places.at(position, radius)
        return None if name is None else self._places.positions[name]

    def name_of(self, position: Position) -> str:
        """Returns the name of a place, or else the name that spells the position."""
        return self.names.get(position, position.name)

    def find(self, name: str) -> Position | None:
        """Returns the place with a name, or the position that it stands for if that is no place.

        The domain file comes first, since it says where the executor would send the robot.
        """
        position = self.declared.get(name) or self.stored.get(name) or position_named(name)
        if position:
            return self.place_at(position, GOAL_RADIUS) or position
        logged = (self.usual_destination(action, (name,)) for action in self._calls)
        return next(filter(None, logged), None)

    def require(self, name: str) -> Position:
        """Returns what `find` does, but raises for an unknown name."""
        if position := self.find(name):
            return position
        raise AssessmentError(f"{name!r} is not a known place.{self._hint(name)}")

    def _hint(self, name: str) -> str:
        """Returns a sentence that offers names in place of an unknown one."""
        names = list(dict.fromkeys(self._known_names()))
        if not names:
            return " No attempt in the store has a destination, and the domain file has no pose."
        listed = ", ".join(names[:_SUGGESTED]) + ", ..." * (len(names) > _SUGGESTED)
        return suggestion(name, names[:_SEARCHED]) or (
            f" The places are {listed}. 'exec-monitor places' lists and renames them."
        )

    def logged_calls(self, action: str) -> Mapping[tuple[str, ...], Counter[Position]]:
        """Returns the destinations of an action's trips by their arguments, if it makes any."""
        return self._calls.get(action.removeprefix("/"), {})

    def usual_destination(self, action: str, arguments: tuple[str, ...]) -> Position | None:
        """Returns the place to which a logged call has nearly always gone, if there is one."""
        counts = self.logged_calls(action).get(arguments)
        if not counts or (not arguments and counts.total() < _MIN_TRIPS_WITHOUT_ARGUMENTS):
            return None
        place, count = counts.most_common(1)[0]
        return place if count >= (_USUALLY if arguments else 1.0) * counts.total() else None

    def _known_names(self) -> Iterator[str]:
        """Yields the names that people have given, and then the others, the most visited first."""
        yield from self.declared
        yield from (name for name, position in self.stored.items() if name != position.name)
        for calls in self._calls.values():
            yield from (arguments[0] for arguments in calls if len(arguments) == 1)
        yield from map(self.name_of, sorted(self.names, key=lambda p: -len(self.to.get(p, ()))))

    def _take_declared_names(self) -> None:
        """Names each place that the user has not after the domain's value for it."""
        for name, position in self.declared.items():
            place = self.place_at(position, GOAL_RADIUS)
            if (other := self.stored.get(name)) and other != place and self.names[other] == name:
                self.names[other] = other.name
            if place is None:
                self.names.setdefault(position, name)
            elif self.names[place] == place.name:
                self.names[place] = name

    def _trip(self, attempt: Attempt) -> Trip:
        action = self.domain.actions.get(attempt.action)
        has_failed = failure_of(attempt, action.binding.timeout if action else None)
        return Trip(
            attempt,
            self.place_at(position_in(attempt.features, "start"), ROBOT_RADIUS),
            self.place_at(*destination_of(attempt)),
            Outcome.FAILED if has_failed else attempt.outcome,
        )


class SiteCache:
    """Makes a new `Site` whenever a store has new trips or names, and reads only what is new."""

    def __init__(self, store: Reader, domain: Domain, window: int = TRIP_WINDOW) -> None:
        self._store, self._domain, self._window = store, domain, window
        self._count = self._last_number = self._revision = 0
        self._attempts: list[Attempt] = []
        self._stored: dict[str, Position] = {}
        self._site: Site | None = None

    @property
    def site(self) -> Site:
        """Returns the site as it was at the last `refresh`."""
        if self._site is None:
            is_complete = len(self._attempts) < self._window
            self._site = Site(self._stored, self._attempts, self._domain, is_complete=is_complete)
        return self._site

    def refresh(self) -> None:
        """Reads what is new in the store."""
        store = self._store
        with store.snapshot():
            count, last_number, _ = store.extent()
            if (count, last_number) != (self._count, self._last_number):
                if count <= self._count:  # Attempts were deleted.
                    self._attempts, self._last_number, self._site = [], 0, None
                if new := store.trips(self._window, after=self._last_number):
                    merged = sorted(self._attempts + new, key=lambda a: (a.happened, a.start))
                    self._attempts, self._site = merged[-self._window :], None
                self._count, self._last_number = count, last_number
            if (revision := store.places_revision()) != self._revision:
                self._stored, self._revision, self._site = store.places(), revision, None


def read_site(store: Reader, domain: Domain) -> Site:
    """Returns a store's site for a listing, which can afford more trips than an answer can."""
    cache = SiteCache(store, domain, LISTED_TRIPS)
    cache.refresh()
    return cache.site
