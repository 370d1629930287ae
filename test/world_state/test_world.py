"""The fact store as a closed world, which is how behaviour trees use it."""

import pytest

from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import Call, parse_call
from exec_monitor.domain.conditions import Literal, parse_condition, parse_literals
from exec_monitor.world_state.fact_store import MAX_FACTS
from exec_monitor.world_state.world import World


def facts(world):
    return sorted(map(str, world.facts))


def why_not(world, condition):
    return world.why_not(parse_condition(condition))


def test_a_fact_that_was_never_reported_is_false():
    world = World("door_open")
    assert why_not(world, "door_open and not docked") == ""
    assert why_not(world, "docked") == "does not hold: docked"
    assert not world.is_reported(Call("docked"))


@pytest.mark.parametrize("report", ["at(dock)", "not at(dock)", "not at(*)"])
def test_an_expired_fact_meets_no_condition_until_it_is_reported_again(report):
    world = World()
    world.report(report, until=5.0)
    world.expire(4.9)
    assert why_not(world, report) == ""

    world.expire(5.0)
    assert facts(world) == []
    for condition in ("at(dock)", "not at(dock)", "not at(*)"):
        assert "no longer known" in why_not(world, condition)

    world.report("at(dock)")
    world.expire(99.0)
    assert why_not(world, "at(dock)") == ""


def test_what_was_reported_during_a_step_outranks_its_effects():
    world = World("at(a)")
    since = world.reports
    world.report("at(b) and not holding(cup)")

    applied = world.assume(parse_literals("not at(*) and holding(cup) and lit"), since=since)

    assert applied == parse_literals("lit")
    assert facts(world) == ["at(b)", "lit"]


def test_facts_are_a_snapshot_that_can_be_assigned():
    world = World("at(a)")
    before = world.facts
    assert world.facts is before

    world.facts |= {parse_call("at(b)")}
    assert facts(world) == ["at(a)", "at(b)"]
    world.report("not at(*)")

    assert (facts(world), before) == ([], {parse_call("at(a)")})


def test_no_true_fact_is_dropped_to_make_room():
    world = World("door_open")
    many = [Call("seen", (str(number),)) for number in range(MAX_FACTS)]
    world.observe(tuple(map(Literal, many)))
    assert len(world.facts) == MAX_FACTS + 1
    with pytest.raises(DomainError, match="facts hold already"):
        world.report("one_more")
