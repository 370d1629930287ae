"""Scores answers about trips that were never made, and times them as the places multiply."""

import math
import random
from collections.abc import Iterator
from functools import partial
from itertools import count, islice
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.nav2.sites import ACTION, SITES, site_attempts
from benchmarks.timing import median_seconds
from exec_monitor.assessment import Assessor, Question
from exec_monitor.assessment.places.site import Trip, read_site
from exec_monitor.domain import Domain
from exec_monitor.experience import Attempt, Outcome, Store
from exec_monitor.experience.places import Position


def never_made(data: Path, scratch: Path) -> dict[str, float]:
    """Leaves out all trips between two places, both ways, and predicts their successes.

    The rival is a line through the other successes' durations, over their straight distance.
    """
    figures: dict[str, float] = {}
    for site in SITES:
        site_attempts(data, scratch, site)
        with Store(scratch / f"{site}.db") as whole:
            trips = read_site(whole, Domain()).trips
        timed = {trip.attempt.id: each for trip in trips if (each := _timed(trip))}
        rows = []
        for number, pair in enumerate(dict.fromkeys(frozenset(x[:2]) for x in timed.values())):
            others = [t.attempt for t in trips if {t.origin, t.destination} != pair]
            known = [timed[each.id] for each in others if each.id in timed]
            line = np.polyfit([math.dist(a, b) for a, b, _ in known], [x[2] for x in known], 1)
            with Store(scratch / f"{site}-{number}.db", create=True) as store:
                store.add(others)
                assessor = Assessor(store)
                for origin, destination, took in (x for x in timed.values() if {*x[:2]} == pair):
                    ours = assessor.assess(_question(origin, destination)).duration
                    assert ours
                    rival = np.polyval(line, math.dist(origin, destination))
                    errors = abs(ours.q50 / took - 1), abs(rival / took - 1)
                    rows.append((*errors, ours.q05 <= took <= ours.q95))
        names = "error", "error_line", "coverage"
        means = map(fmean, zip(*rows, strict=True))
        figures |= {f"{site}_never_made_{n}": x for n, x in zip(names, means, strict=True)}
    return figures


def growth(_data: Path, scratch: Path) -> dict[str, float]:
    """Times an answer just after a trip, from 100,000 made-up trips against from 10,000."""
    with (
        Store(scratch / "small.db", create=True) as small,
        Store(scratch / "large.db", create=True) as large,
    ):
        calls = []
        for store, size in ((small, 10_000), (large, 100_000)):
            trips = _scattered()
            store.add_many(islice(trips, size))
            calls.append(partial(_after_trip, store, Assessor(store), trips))
        seconds = median_seconds(*calls, repeats=15)
        places = len(large.places())
    return {
        "trip_growth": seconds[1] / seconds[0],
        "trip_answer_ms": seconds[1] * 1e3,
        "trip_growth_places": places,
    }


def _timed(trip: Trip) -> tuple[Position, Position, float] | None:
    origin, destination, seconds = trip.origin, trip.destination, trip.attempt.duration
    if trip.outcome is Outcome.SUCCEEDED and origin and destination and seconds:
        return (origin, destination, seconds) if origin != destination else None
    return None


def _question(origin: Position, destination: Position) -> Question:
    return Question(f"{ACTION}({destination.name})", start_at=origin.name)


def _after_trip(store: Store, assessor: Assessor, trips: Iterator[Attempt]) -> None:
    store.add([next(trips)])
    assessor.assess(_question(Position(5, 5), Position(40, 30)))


def _scattered() -> Iterator[Attempt]:
    """Yields trips to random points of a floor of 80 by 60 m."""
    noise, x, y = random.Random(0), 0.0, 0.0
    for number in count():
        features = {"start_x": x, "start_y": y}
        x, y = noise.uniform(0, 80), noise.uniform(0, 60)
        metres = abs(x - features["start_x"]) + abs(y - features["start_y"])
        yield Attempt(
            action=ACTION,
            outcome=Outcome.SUCCEEDED,
            start=1.7e9 + 300 * number,
            duration=(1 + 2 * metres) * noise.uniform(0.95, 1.05),
            features=features | {"goal_x": x, "goal_y": y, "path_length": metres},
        )
