"""How a store founds places, and keeps their names."""

import random
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.floor import CLOSET, FLOOR, shift, tour, trip
from support.records import attempts

from exec_monitor.experience import ExperienceError, Store
from exec_monitor.experience.places import Position, position_named

HOME, DESK, LAB, STORE = FLOOR.values()


def test_destinations_are_places_even_if_they_were_never_reached(store):
    store.add(shift() + attempts("dock", "ss"))
    assert store.places() == {
        "x0_y0": HOME,
        "x3_y0": DESK,
        "x3_y8": LAB,
        "x12_y8": STORE,
        "x-2_y6": CLOSET,
    }


def test_where_a_trip_was_cancelled_replaced_or_failed_is_no_place(store):
    for outcome in ("cancelled", "replaced", "failed") * 2:
        store.add([trip(HOME, LAB, outcome, end=(3.0, 4.0))])
        store.add([trip((3.0, 4.1), HOME)])
    assert set(store.places().values()) == {HOME, LAB}


@pytest.mark.parametrize("one_by_one", [False, True])
def test_a_start_that_recurs_is_a_place_if_no_trip_led_there(store, one_by_one):
    trips = [trip(start, LAB) for start in ((9.0, 1.0), (5.0, 5.0), (9.1, 1.0), (9.0, 1.1))]
    for batch in ([each] for each in trips) if one_by_one else [trips]:
        store.add(batch)
    assert store.places() == {"x3_y8": LAB, "x9.1_y1": (9.1, 1.0)}


def test_names_outlast_new_trips_older_logs_and_renames(store):
    noise = random.Random(1)

    def clicks(**fields):
        goals = [(x + noise.gauss(0, 0.08), y + noise.gauss(0, 0.08)) for x, y in FLOOR.values()]
        return [trip(HOME, goal, **fields) for goal in goals]

    store.add(clicks())
    first = store.places()
    store.add_many(each for day in range(20) for each in clicks(start=1e9 + day))
    store.add(clicks())
    assert store.places() == first

    name, position = first.popitem()
    store.name_places({position: "loading bay"})
    store.add(clicks())
    assert store.places() == first | {"loading bay": position}
    store.name_places({position: name})
    assert store.places() == first | {name: position}


def test_an_attempt_that_is_known_already_founds_nothing(store):
    (new,) = tour("home", "desk")
    store.add([replace(new, features={})])
    assert store.add([new]) == []
    assert store.places() == {}


def test_thousands_of_goals_are_clustered_across_batches(store):
    goals = [(2.0 * (n % 50), 2.0 * (n // 50)) for n in range(2_100)]
    store.add_many(trip(HOME, (x + step, y)) for step in (0.0, 0.2) for x, y in goals)
    assert sorted(store.places().values()) == sorted(goals)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        (" \x1b[0m", "a name of 1 to 500"),
        ("a" * 501, "a name of 1 to 500"),
        ("caf\udce9", "printable characters"),
        ("x3_y8", "spells another position"),
        ("lab", "already the name of the place x3_y8"),
    ],
)
def test_a_bad_name_changes_nothing(store, name, words):
    store.add(shift())
    store.name_places({LAB: "lab"})
    before = store.places(), store.places_revision()
    with pytest.raises(ExperienceError, match=words):
        store.name_places({HOME: "home", DESK: name})
    assert (store.places(), store.places_revision()) == before


def test_two_places_can_swap_names_and_a_reader_sees_it(store):
    store.add(tour("home", "desk", "lab"))
    store.name_places({DESK: "a", LAB: "b"})
    with Store(store.path) as reader:
        revision = reader.places_revision()
        store.name_places({DESK: "b", LAB: "a"})
        assert reader.places_revision() != revision
        assert reader.places() == {"b": DESK, "a": LAB}


def test_trips_are_read_in_order_without_feedback_or_other_attempts(store):
    early, middle, late = tour("home", "desk", "lab", "home", feedback={"count": 3})
    store.add([middle, *attempts("spin", "ss")])
    number = store.extent().last_number
    store.add([late, early])
    assert store.trips(2) == [replace(each, feedback={}) for each in (middle, late)]
    assert [each.id for each in store.trips(5, after=number)] == [early.id, late.id]


@given(st.floats(-1e7, 1e7), st.floats(-1e7, 1e7))
def test_a_name_spells_its_position(x, y):
    assert position_named(Position(x, y).name) == pytest.approx((x, y), abs=0.051)
    assert "-0_" not in f"{Position(x, y).name}_"


def test_a_trip_that_arrives_shows_a_destination_that_was_not_seen(store):
    start = {"start_x": 0.0, "start_y": 0.0}
    store.add(
        [trip(HOME, DESK, features=start), trip(HOME, DESK), trip(HOME, (0, 5), features=start)]
    )
    store.add([trip(HOME, LAB, "cancelled", features=start, end=(3.0, 4.0))])
    assert set(store.places().values()) == {HOME, DESK, (0, 4.75)}
