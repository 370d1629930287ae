"""Keeps a store's table of places.

Places are founded as attempts are stored, so later attempts cannot move or rename them, however old
those are, and a reader never has to write.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.sqlite import insert

from exec_monitor.domain.calls import clean_text
from exec_monitor.experience import schema
from exec_monitor.experience.attempt import MAX_TEXT, Attempt
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.places import (
    ROBOT_RADIUS,
    Places,
    Position,
    destination_of,
    position_in,
    position_named,
)
from exec_monitor.experience.reader import attempt_in, select_trips

_ATTEMPTS, _PLACES = schema.attempts, schema.places
_BATCH = 2_000
_EARLIER_TRIPS = 200  # How far back a start is looked for, to see whether it recurs.
_LAST_NUMBER = sa.select(sa.func.coalesce(sa.func.max(_ATTEMPTS.c.number), 0))
_NEW_TRIPS = (
    select_trips()
    .add_columns(_ATTEMPTS.c.number)
    .where(_ATTEMPTS.c.number > sa.bindparam("after"))
    .order_by(_ATTEMPTS.c.number)
    .limit(_BATCH)
)


@contextmanager
def founding_places(connection: sa.Connection) -> Iterator[None]:
    """Founds the places of the attempts that are inserted during the block."""
    after = connection.scalar(_LAST_NUMBER)
    yield
    while rows := connection.execute(_NEW_TRIPS, {"after": after}).all():
        _found(connection, [attempt_in(row[:-1]) for row in rows], after)
        after = rows[-1].number


def read_places(connection: sa.Connection, *conditions: Any) -> dict[str, Position]:
    """Returns the places that meet the conditions, by name."""
    query = sa.select(_PLACES.c.name, _PLACES.c.x, _PLACES.c.y).where(*conditions)
    return {name: Position(x, y) for name, x, y in connection.execute(query)}


def name_places(connection: sa.Connection, names: Mapping[Position, str]) -> None:
    """Names the places at these positions, and founds any that are missing."""
    cleaned = {position: _checked_name(name, position) for position, name in names.items()}
    # A row is replaced, not updated, so that the highest number shows readers any change.
    for x, y in cleaned:
        connection.execute(sa.delete(_PLACES).where(_PLACES.c.x == x, _PLACES.c.y == y))
    for (x, y), name in cleaned.items():
        if taken := read_places(connection, _PLACES.c.name == name):
            raise ExperienceError(
                f"{name!r} is already the name of the place {taken[name].name}. Choose another."
            )
        connection.execute(sa.insert(_PLACES).values(name=name, x=x, y=y))


def _checked_name(text: str, position: Position) -> str:
    name = clean_text(text)
    if not (0 < len(name) <= MAX_TEXT and name.isprintable()):
        raise ExperienceError(
            f"Give the place {position.name} a name of 1 to {MAX_TEXT} printable characters."
        )
    if name != position.name and position_named(name):
        raise ExperienceError(f"{name!r} spells another position than {position.name}. Use a word.")
    return name


def _found(connection: sa.Connection, trips: Sequence[Attempt], after: int | None) -> None:
    starts = [start for trip in trips if (start := position_in(trip.features, "start"))]
    goals = [goal for trip in trips if (goal := destination_of(trip)[0])]
    known: dict[str, Position] = {}
    for positions in filter(None, (starts, goals)):
        known |= read_places(connection, *_around(positions))
    places = Places(known)
    places.add_destinations(trips)
    if not all(places.at(start, ROBOT_RADIUS) for start in starts):
        # The sum keeps SQLite on the index by time.
        query = select_trips().where(_ATTEMPTS.c.number + 0 <= after)
        query = query.where(_ATTEMPTS.c.happened <= min(trip.happened for trip in trips))
        query = query.order_by(_ATTEMPTS.c.happened.desc()).limit(_EARLIER_TRIPS)
        places.add_starts(trips, list(map(attempt_in, connection.execute(query))))
    new = [{"name": n, "x": x, "y": y} for n, (x, y) in places.positions.items() if n not in known]
    if new:
        connection.execute(insert(_PLACES).on_conflict_do_nothing(), new)


def _around(positions: Sequence[Position]) -> list[sa.ColumnElement[bool]]:
    columns = zip((_PLACES.c.x, _PLACES.c.y), zip(*positions, strict=True), strict=True)
    return [axis.between(min(at) - ROBOT_RADIUS, max(at) + ROBOT_RADIUS) for axis, at in columns]
