"""How the `world_state` node combines reports, sensors and the camera's answers."""

import pytest

from exec_monitor.domain.calls import parse_call
from exec_monitor.domain.perception_config import PerceptionConfig
from exec_monitor.domain.sensors import Sensor
from exec_monitor.world_state.fact_store import FALSE, NOT_SEEN, TRUE, Fact, FactReport
from exec_monitor.world_state.tracker import FactTracker
from exec_monitor.world_state.world import World

FREE = parse_call("free(hand)")
SENSOR = Sensor(FREE, "fingers", "data", None, lifetime=1.0)


@pytest.fixture
def announced():
    return []


@pytest.fixture
def tracker(announced):
    return FactTracker(lambda literal, lifetime: announced.append((str(literal), lifetime)))


def answer(tracker, camera=None, now=0.0):
    return tracker.check(FREE, camera, now, None).answer


def test_a_bad_fact_does_not_spoil_the_rest_of_its_message(tracker):
    errors = tracker.add_report(["((", "at(*)", "free(hand)"], FactReport("node"))
    assert (len(errors), answer(tracker)) == (2, TRUE)


def test_only_changes_of_a_reading_are_announced(tracker, announced):
    for holds in (True, True, False):
        tracker.add_reading(SENSOR, "/fingers", holds, 0.0)
    assert [text for text, _ in announced] == ["free(hand)", "not free(hand)"]


def test_a_silent_sensors_fact_expires_in_the_executor_at_once(tracker, announced):
    tracker.add_reading(SENSOR, "/fingers", True, 0.0)
    tracker.lose_silent([SENSOR], 1.0)
    assert answer(tracker) == TRUE

    tracker.lose_silent([SENSOR], 1.1)

    world, (text, lifetime) = World(), announced[-1]
    world.report(text, until=1.1 + lifetime)
    world.expire(1.1)
    assert (answer(tracker), world.is_reported(FREE)) == (NOT_SEEN, False)


def test_an_edit_of_the_sensors_is_not_announced(tracker, announced):
    tracker.add_reading(SENSOR, "/fingers", True, 0.0)
    tracker.forget_readings()
    assert (answer(tracker), len(announced)) == (NOT_SEEN, 1)


def test_the_camera_is_not_asked_for_what_a_sensor_shows(tracker):
    facts = [FREE, parse_call("docked")]
    assert tracker.facts_for_camera(facts, PerceptionConfig()) == [FREE]
    tracker.add_reading(SENSOR, "/fingers", True, 0.0)
    assert tracker.facts_for_camera(facts, PerceptionConfig()) == []


def test_a_look_that_sees_nothing_outdates_only_the_cameras_own_answer(tracker):
    seen = Fact(fact=str(FREE), answer=TRUE, confidence=1.0, source="perception")
    unseen = Fact(fact=str(FREE), source="perception")
    tracker.add_camera_answers({FREE: seen}, 0.0)
    assert (answer(tracker), answer(tracker, unseen)) == (TRUE, NOT_SEEN)

    tracker.add_report(["not free(hand)"], FactReport("node"))
    assert (answer(tracker, unseen), answer(tracker, seen)) == (FALSE, TRUE)
