"""What is known of the world, and what a step is taken to have done."""

import pytest

from exec_monitor.domain import load_domain
from exec_monitor.domain.calls import parse_call
from exec_monitor.domain.conditions import parse_literals
from exec_monitor.domain.grounding import ground
from exec_monitor.world_state.effects import check_effects
from exec_monitor.world_state.fact_store import (
    FALSE,
    MAX_FACTS,
    NOT_SEEN,
    TRUE,
    FactReport,
    FactStore,
)


class Held(FactStore):
    def say(self, text, time=0.0, source="node", **news):
        self.hear(parse_literals(text), FactReport(source, time, **news))

    def answer(self, text, now=0.0, max_age=None):
        return self.check(parse_call(text), now, max_age).answer


@pytest.fixture
def held():
    return Held()


def test_a_fact_is_true_false_or_not_seen_with_its_source_confidence_and_age(held):
    held.say("door_open and not docked", 10.0, "lidar", confidence=0.8)
    fact = held.check(parse_call("door_open"), 14.0)
    assert (fact.answer, fact.source, fact.confidence, fact.age) == (TRUE, "lidar", 0.8, 4.0)
    assert (held.answer("docked"), held.answer("charging")) == (FALSE, NOT_SEEN)


def test_old_news_is_not_seen_unless_its_source_is_live(held):
    held.say("brief", lifetime=2.0)
    held.say("reported")
    held.say("sensed", is_live=True)
    assert [held.answer(f, 1.0) for f in ("brief", "reported", "sensed")] == [TRUE] * 3
    assert held.answer("brief", 3.0) == held.answer("reported", 3.0, max_age=1.0) == NOT_SEEN
    assert held.answer("sensed", 3.0, max_age=1.0) == TRUE
    assert [fact.fact for fact in held.facts(3.0)] == ["reported", "sensed"]


@pytest.mark.parametrize("confidence", [0.4, float("nan")])
def test_a_doubtful_report_is_ignored(held, confidence):
    held.say("door_open", confidence=confidence)
    assert held.answer("door_open") == NOT_SEEN


def test_an_assumption_proves_nothing_and_yields_to_a_live_sensor(held):
    held.say("not holding(gear)", is_live=True)
    held.say("not at(dock)")
    held.say("holding(gear) and at(dock)", is_assumed=True)
    assert (held.answer("holding(gear)"), held.answer("at(dock)")) == (FALSE, NOT_SEEN)


def test_a_star_ends_every_such_fact_and_asks_for_any(held):
    held.say("at(dock)")
    held.say("at(hall) and not at(*)")
    assert [held.answer(f"at({p})") for p in ("dock", "hall", "lab")] == [FALSE, TRUE, FALSE]
    assert held.answer("at(*)") == TRUE


def test_the_oldest_facts_make_room(held):
    for number in range(MAX_FACTS + 1):
        held.say(f"seen(n{number})")
    assert (held.answer("seen(n0)"), held.answer("seen(n1)")) == (NOT_SEEN, TRUE)


@pytest.mark.parametrize(
    ("has_succeeded", "seen", "assumed", "missing"),
    [
        (True, "", "holding", None),
        (True, "not upright", "holding and tilted", None),
        (True, "not holding", "dropped", "holding"),
        (True, "not upright and not tilted", "holding and dropped", "upright"),
        (False, "", "dropped", None),
        (False, "not dropped", "", None),
    ],
)
def test_effects_are_assumed_unless_seen_otherwise(tmp_path, has_succeeded, seen, assumed, missing):
    path = tmp_path / "domain.yaml"
    path.write_text("actions: {grasp: {success: [holding, upright or tilted], failure: dropped}}")
    (act,) = ground("grasp", load_domain(path)).acts()
    after = check_effects(act, has_succeeded, dict(parse_literals(seen)))
    assert after.assumed == parse_literals(assumed)
    assert (after.missing and str(after.missing)) == missing
