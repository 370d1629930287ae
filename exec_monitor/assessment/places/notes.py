"""Writes the notes on a task's trips: where they start, and what is known of each."""

import math
from collections.abc import Iterator, Sequence
from statistics import median

from exec_monitor.assessment.places.distances import Basis
from exec_monitor.assessment.places.itinerary import Itinerary
from exec_monitor.assessment.places.site import Site, Trip
from exec_monitor.assessment.places.site_map import commonest_error, name_clashes
from exec_monitor.common.wording import counted, span
from exec_monitor.domain.calls import Call
from exec_monitor.experience import Outcome
from exec_monitor.experience.places import Position

MAX_TRIP_NOTES = 10
_BASES = {
    Basis.WAY_BACK: "that of the way back",
    Basis.PARTS: "from the known trips between places and the usual detour",
    Basis.STRAIGHT_LINE: "from the straight line and the usual detour",
}


def place_notes(itinerary: Itinerary) -> Iterator[str]:
    """Yields warnings about the places that a solver has asked about, and says where it started."""
    site, asked, trips = itinerary.site, itinerary.asked, _trips(itinerary)
    destinations = list(dict.fromkeys(place for _, place in trips))
    yield from _limited([_destination_note(site, place) for place in destinations], "place")
    if itinerary.start_at and not destinations:
        yield f"No step goes to a known place, so starting at {itinerary.start_at} changes nothing."
    yield from name_clashes(site, {name for _, call in asked for name in call.arguments})
    if itinerary.is_start_assumed and any(start == itinerary.start for start, _ in trips):
        yield _start_note(site, itinerary.start)
    vague = dict.fromkeys(call for (_, call), leg in asked.items() if not leg.destination)
    yield from _limited([_vague_note(site, call) for call in vague], "step")


def trip_notes(itinerary: Itinerary) -> Iterator[str]:
    """Yields the evidence for each trip that a solver has asked about."""
    return _limited([_trip_note(itinerary.site, *ends) for ends in _trips(itinerary)], "trip")


def _trips(itinerary: Itinerary) -> list[tuple[Position | None, Position]]:
    asked = itinerary.asked.items()
    return list(dict.fromkeys((at, leg.destination) for (at, _), leg in asked if leg.destination))


def _limited(notes: Sequence[str], noun: str) -> Iterator[str]:
    notes = list(filter(None, notes))
    yield from notes[:MAX_TRIP_NOTES]
    if (more := len(notes) - MAX_TRIP_NOTES) > 0:
        yield f"Such notes are left out for {counted(more, f'more {noun}')}."


def _start_note(site: Site, start: Position | None) -> str:
    if start:
        return f"The robot starts at {site.name_of(start)}, where its last trip ended."
    why = "The trips are of several robots" if len(site.robots) > 1 else "No trip's end is known"
    return f"{why}, so the answer is for any start. Say where the robot starts."


def _vague_note(site: Site, call: Call) -> str:
    example = Call(call.name, (site.name_of(max(site.names, key=lambda p: len(site.to[p]))),))
    return f"{call} names no place, so its figures are for any trip. Name one, as in {example}."


def _destination_note(site: Site, place: Position) -> str:
    name, decided = site.name_of(place), _decided(site.to.get(place, ()))
    ever, lately = (
        (" ever", "") if site.is_complete else ("", f" of the latest {len(site.trips):,}")
    )
    if not decided:
        metres = min((math.dist(place, each) for each in site.reached), default=None)
        nearest = f" The nearest place reached is {metres:.1f} m away." if metres else ""
        return f"No trip{lately} has tried {name}, so it may be out of reach.{nearest}"
    if any(trip.outcome is Outcome.SUCCEEDED for trip in decided):
        return ""
    error = commonest_error(decided)
    return (
        f"No attempt{lately} has{ever} reached {name}: {len(decided):,} of {len(decided):,} failed"
        f"{f', most often with {error}' * bool(error)}."
    )


def _trip_note(site: Site, origin: Position | None, destination: Position) -> str:
    name, arrivals = site.name_of(destination), _decided(site.to.get(destination, ()))
    successes = sum(trip.outcome is Outcome.SUCCEEDED for trip in arrivals)
    if origin is None:
        return f"To {name}, from anywhere, {_record(arrivals)}." if successes else ""
    if origin == destination:
        return f"The robot is already at {name}, so that trip has next to no way to go."
    label = f"From {site.name_of(origin)} to {name}"
    overall = f" From anywhere, {successes:,} of {len(arrivals):,} arrived." * bool(successes)
    if own := [trip for trip in arrivals if trip.origin == origin]:
        return f"{label}, {_record(own)}.{overall}" if successes else ""
    if not site.distances.known:
        return f"{label} is a trip never made: it is judged by trips with nearby ends.{overall}"
    length = site.distances.between(origin, destination)
    low, high = f"{min(length.chances):.1f}", f"{max(length.chances):.1f}"
    metres = f"{length.median:.1f} m" + f" ({low} to {high})" * (low != high)
    basis = _BASES.get(length.basis, "as it was once planned")
    return f"{label} is a trip never made. Its path is taken to be {metres}, {basis}.{overall}"


def _record(trips: Sequence[Trip]) -> str:
    successes = [trip.attempt for trip in trips if trip.outcome is Outcome.SUCCEEDED]
    seconds = [attempt.duration for attempt in successes if attempt.duration is not None]
    timing = f", in about {span(median(seconds))}" if seconds else ""
    return f"{len(successes):,} of {counted(len(trips), 'trip')} arrived{timing}"


def _decided(trips: Sequence[Trip]) -> list[Trip]:
    return [trip for trip in trips if trip.outcome.is_decided]
