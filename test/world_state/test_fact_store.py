"""The fact store as an open world, which is how the `world_state` node uses it."""

import pytest

from exec_monitor.domain.calls import parse_call
from exec_monitor.domain.conditions import parse_literals
from exec_monitor.world_state.fact_store import (
    FALSE,
    MAX_FACTS,
    NOT_SEEN,
    TRUE,
    FactReport,
    FactStore,
)


class TextStore(FactStore):
    def report(self, text, time=0.0, source="node", **details):
        self.update(parse_literals(text), FactReport(source, time, **details))

    def answer(self, text, now=0.0, max_age=None):
        return self.check(parse_call(text), now, max_age).answer


@pytest.fixture
def store():
    return TextStore()


def test_a_fact_is_true_false_or_not_seen_with_its_source_confidence_and_age(store):
    store.report("door_open and not docked", 10.0, "lidar", confidence=0.8)
    fact = store.check(parse_call("door_open"), 14.0)
    assert (fact.answer, fact.source, fact.confidence, fact.age) == (TRUE, "lidar", 0.8, 4.0)
    assert (store.answer("docked"), store.answer("charging")) == (FALSE, NOT_SEEN)


def test_an_old_report_is_not_seen_unless_its_source_is_live(store):
    store.report("brief", lifetime=2.0)
    store.report("reported")
    store.report("sensed", is_live=True)
    assert [store.answer(f, 1.0) for f in ("brief", "reported", "sensed")] == [TRUE] * 3
    assert store.answer("brief", 3.0) == store.answer("reported", 3.0, max_age=1.0) == NOT_SEEN
    assert store.answer("sensed", 3.0, max_age=1.0) == TRUE
    assert [fact.fact for fact in store.snapshot(3.0)] == ["reported", "sensed"]


@pytest.mark.parametrize("confidence", [0.4, float("nan")])
def test_a_report_of_low_confidence_is_ignored(store, confidence):
    store.report("door_open", confidence=confidence)
    assert store.answer("door_open") == NOT_SEEN


def test_an_assumption_proves_nothing_and_yields_to_a_live_sensor(store):
    store.report("not holding(gear)", is_live=True)
    store.report("not at(dock)")
    store.report("holding(gear) and at(dock)", is_assumed=True)
    assert (store.answer("holding(gear)"), store.answer("at(dock)")) == (FALSE, NOT_SEEN)


def test_a_wildcard_ends_every_match_and_asks_for_any(store):
    store.report("at(dock)")
    store.report("at(hall) and not at(*)")
    assert [store.answer(f"at({p})") for p in ("dock", "hall", "lab")] == [FALSE, TRUE, FALSE]
    assert store.answer("at(*)") == TRUE


def test_the_oldest_facts_make_room(store):
    for number in range(MAX_FACTS + 1):
        store.report(f"seen(n{number})")
    assert (store.answer("seen(n0)"), store.answer("seen(n1)")) == (NOT_SEEN, TRUE)
