"""Choices that are right only in view of later ones, by the monitor and the selector together."""

import re
from dataclasses import replace

import pytest
from support.records import attempts

from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import parse_call
from exec_monitor.domain.goals import plans_for
from exec_monitor.utility import LearnedModel, PlanMonitor, RunningPlan
from exec_monitor.utility.ground_plans import GroundPlans
from exec_monitor.utility.selector import PlanSelector, PlansExhaustedError


def fixed(chance, seconds, spread=0):
    return f"prior: {{success: {chance}, duration: {seconds}, spread: {spread}, fixed: true}}"


DOMAIN = f"""
actions:
  shortcut: {{{fixed(0.5, 10)}}}
  long_way: {{{fixed(0.8, 60)}}}
  gamble: {{{fixed(0.6, 10)}}}
  slow: {{{fixed(0.7, 60)}}}
  beep: {{{fixed(1, 1)}}}
  move: {{parameters: [a, b], pre: at(a), success: at(b) and not at(*), {fixed(0.9, 10)}}}
  photo: {{parameters: [a], pre: at(a), success: seen(a), {fixed(1, 1)}}}
  drive: {{parameters: [origin, target]}}
  turn: {{{fixed(1, 5)}}}
goals:
  slack: {{deadline: 100, plans: [shortcut, long_way]}}
  tight: {{deadline: 65, plans: [shortcut, long_way]}}
  early: {{deadline: 15, plans: [gamble]}}
  later: {{deadline: 100, plans: [slow]}}
  persist: {{deadline: 100, retries: 2, plans: [beep; shortcut]}}
  join: {{plans: ["move(a, b); move(b, d)", "move(a, c); move(c, b); move(b, e); move(e, d)"]}}
  with_photo: {{plans: ["move(a, b); move(b, d)", "move(a, c); photo(c); move(c, b); move(b, e)"]}}
  with_beep: {{plans: ["move(a, b); move(b, d)", "move(a, c); beep; move(c, b); move(b, e)"]}}
  reach:
    parameters: [place]
    deadline: 60
    route: {{by: drive, from: dock, to: place, retreat: turn}}
  lesser: {{value: 0.4, deadline: 60, route: {{by: drive, from: dock, to: store, retreat: turn}}}}
"""


class Task:
    """Passes the selector's state to the monitor, and the advice back."""

    def __init__(self, assessor, *goals, facts=(), **options):
        self.plans = plans_for(goals, assessor.domain.goals)
        self.monitor = PlanMonitor(self.plans, LearnedModel(assessor), hold=0, **options)
        self.selector = PlanSelector(
            self.plans, GroundPlans(assessor.domain), expects_advice=lambda: False
        )
        self.at(*facts)

    def at(self, *facts):
        self.facts = frozenset(map(parse_call, facts))

    def tick(self, elapsed=0.0, entry=(0,), in_step=0.0):
        index = self.selector.running
        running = RunningPlan(index, entry, in_step) if index >= 0 else None
        self.advice = self.monitor.tick(self.selector.situation(self.facts, elapsed, running))
        self.selector.receive(self.advice)
        return self.selector.select(self.facts, is_interruptible=True, elapsed=elapsed)


@pytest.fixture
def assessor(assessor_for):
    return assessor_for(DOMAIN)


def test_a_plan_gets_credit_for_a_fallback_that_there_is_still_time_for(assessor):
    slack, tight = Task(assessor, "slack"), Task(assessor, "tight")
    assert slack.tick().task == tight.tick().task == "long_way"
    assert [x.utility for x in slack.advice.plans] == pytest.approx([0.5, 0.8])
    assert [x.expected_value for x in slack.advice.plans] == pytest.approx([0.9, 0.9], abs=0.01)
    assert [x.expected_value for x in tight.advice.plans] == pytest.approx([0.5, 0.8], abs=0.01)


def test_the_less_likely_plan_goes_first_if_only_then_both_can_be_tried(assessor):
    task = Task(assessor, "later", "early")
    start = task.tick()
    assert start.task == "gamble"
    assert re.fullmatch(
        r"'gamble' is the best choice: it is worth 0\.8\d+ in the 15 s .*", start.reason
    )
    assert task.tick(1, in_step=1) is None  # The other plan's own utility is higher all the while.
    assert Task(assessor, "later", "early", look_ahead=False).tick().task == "slow"


def test_a_failed_step_is_retried_only_as_often_as_its_goal_allows(assessor):
    task = Task(assessor, "persist")
    task.tick()
    assert task.advice.plans[0].expected_value == pytest.approx(1 - 0.5**3, abs=0.01)
    for elapsed in (11, 21):
        task.selector.fail("It slipped.", (1,), elapsed)
        start = task.tick(elapsed)
        assert start.entry == (1,)
        assert "failed, and retrying the failed step of 'beep; shortcut'" in start.reason
    task.selector.fail("It slipped.", (1,), 31)
    task.selector.receive(task.advice)
    with pytest.raises(PlansExhaustedError):
        task.selector.select(task.facts, is_interruptible=True)


def test_a_retry_waits_if_the_log_shows_that_waiting_helps(assessor_for, store):
    # A door stays shut for a minute: retries within 2 s fail, and those after 100 s work.
    outcomes, pauses, log, now = "sssfffs", [100, 100, 100, 100, 2, 2, 100], [], 1e9
    for attempt, pause in zip(attempts("door", outcomes * 60), pauses * 60, strict=True):
        log.append(replace(attempt, start=(now := now + pause + 1), duration=1.0))
    store.add(log)
    assessor = assessor_for("""
      actions: {door: }
      goals:
        patient: {deadline: 300, retries: 1, plans: door}
        rushed: {deadline: 8, retries: 1, plans: door}
    """)
    patient, rushed = Task(assessor, "patient"), Task(assessor, "rushed")
    for task in (patient, rushed):
        task.tick()
        task.selector.fail("It is shut.", (0,), 1)
    assert rushed.tick(1).entry == (0,)
    assert patient.tick(1) is None
    assert patient.advice.wait >= 30
    assert patient.tick(91).entry == (0,)


def test_a_switch_joins_another_plan_where_the_robot_is(assessor):
    task = Task(assessor, "join", facts=["at(a)"])
    assert task.tick().plan_index == 0
    # It can fall back from a, or from b.
    expected = 0.81 + 0.1 * 0.9**4 + 0.09 * 0.81
    assert task.advice.plans[0].expected_value == pytest.approx(expected, abs=0.01)
    task.at("at(b)")
    task.selector.fail("It is blocked.", (1,), 20)
    start = task.tick(20)
    assert (start.plan_index, start.entry) == (1, (2,))


@pytest.mark.parametrize("goal", ["with_photo", "with_beep"])
def test_no_step_is_skipped_whose_work_is_not_known_to_be_done(assessor, goal):
    task = Task(assessor, goal, facts=["at(a)"])
    task.tick()
    task.at("at(b)")
    task.selector.fail("It is blocked.", (1,), 20)
    with pytest.raises(PlansExhaustedError):
        task.tick(20)
    task.selector.receive(replace(task.advice, choice=1, entry=(3,)))
    with pytest.raises(PlansExhaustedError):
        task.selector.select(task.facts, is_interruptible=True)


def test_a_task_never_begins_in_the_middle_of_a_plan(assessor):
    with pytest.raises(PlansExhaustedError):
        Task(assessor, "join", facts=["at(b)"]).tick()


@pytest.fixture
def mapped(assessor, store):
    """The hall is as good as the yard, but only from the yard is there a second way on."""
    legs = {
        ("dock", "hall"): ("s", 10), ("hall", "lab"): ("sf", 10),
        ("dock", "yard"): ("s", 11), ("yard", "lab"): ("sf", 11),
        ("yard", "shed"): ("s", 10), ("shed", "lab"): ("ssssf", 20),
        ("dock", "store"): ("s", 10), ("dock", "lab"): ("f", 1),
    }  # fmt: skip
    made = [
        replace(x, duration=seconds + n % 3 / 10, arguments={"origin": a, "target": b})
        for n in range(30)
        for (a, b), (outcomes, seconds) in legs.items()
        for x in attempts("drive", outcomes[n % len(outcomes)])
    ]
    store.add(replace(x, id=str(n), start=1e9 + 100 * n) for n, x in enumerate(made))
    return assessor


def test_a_route_takes_the_leg_that_leaves_a_way_out(mapped):
    task = Task(mapped, "reach(lab)")
    assert task.tick().task == "drive(dock, yard)"
    assert not task.selector.succeed()
    onward = task.tick(11)
    assert (onward.task, onward.is_change) == ("drive(yard, lab)", False)
    task.selector.fail("It is blocked.", elapsed=22)
    assert task.tick(22).task == "turn; drive(yard, shed)"
    assert not task.selector.succeed()
    assert task.tick(37).task == "drive(shed, lab)"
    assert task.selector.succeed()


def test_a_stuck_leg_is_given_up_while_another_route_is_still_in_time(mapped):
    task = Task(mapped, "reach(lab)")
    task.tick()
    task.selector.succeed()
    task.tick(5)
    left_at = next(s for s in range(1, 55) if task.tick(5 + s, in_step=s))
    assert 11 < left_at < 20
    assert str(task.selector.leg) == "drive(yard, shed)"


def test_a_lesser_goal_is_taken_when_the_better_one_is_out_of_reach(mapped):
    assert Task(mapped, "lesser", "reach(lab)").tick().plan_index == 1
    assert Task(mapped, "lesser", "reach(lab)").tick(45).task == "drive(dock, store)"


@pytest.mark.parametrize(
    "leg", ["drive(hall, lab)", "turn", "drive(dock)", "drive(dock, dock)", "move(dock, lab)", "("]
)
def test_the_executor_makes_no_leg_that_does_not_lead_on_from_its_place(mapped, leg):
    task = Task(mapped, "reach(lab)")
    advice = task.monitor.tick(task.selector.situation(task.facts, 0, None))
    task.selector.receive(replace(advice, leg=leg))
    with pytest.raises(PlansExhaustedError, match="found no route"):
        task.selector.select(task.facts, is_interruptible=True)


def test_a_place_that_no_leg_has_reached_is_not_driven_to(mapped):
    with pytest.raises(PlansExhaustedError):
        Task(mapped, "reach(roof)").tick()


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ("{value: 1}", "either 'plans' or a 'route'"),
        ("{route: {by: driv, to: lab}}", "Did you mean 'drive'"),
        ("{route: {by: drive, to: lab}}", "With 'from' it has two"),
        ("{route: {by: drive, from: a, to: b, legs: [turn]}}", "no call of 'drive'"),
    ],
)
def test_a_wrong_route_is_refused(assessor_for, goal, message):
    with pytest.raises(DomainError, match=message):
        assessor_for(f"{DOMAIN}  wrong: {goal}")


def test_routes_and_listed_plans_are_not_mixed_in_one_task(assessor):
    with pytest.raises(DomainError, match="all must be"):
        plans_for(["reach(lab)", "slack"], assessor.domain.goals)


def test_a_route_of_trips_goes_by_a_declared_place_and_never_by_one_only_learned(
    assessor_for, store
):
    places = {"home": (0, 0), "lab": (10, 0), "hall": (5, 8), "learned": (5, -3)}
    trips = [("home", "lab", "f"), ("home", "hall", "s"), ("hall", "lab", "s")]
    trips += [("home", "learned", "s"), ("learned", "lab", "s"), ("lab", "home", "s")]
    names = "start_x", "start_y", "goal_x", "goal_y"
    made = [
        replace(
            attempts("go", how)[0], features=dict(zip(names, places[a] + places[b], strict=True))
        )
        for a, b, how in trips * 30
    ]
    store.add(replace(x, id=str(n), start=1e9 + 500 * n) for n, x in enumerate(made))
    assessor = assessor_for("""
      values: {home: {x: 0, y: 0}, lab: {x: 10, y: 0}, hall: {x: 5, y: 8}}
      actions: {go: {parameters: [place], goal: {point: $values.$place}}}
      goals: {reach: {deadline: 25, route: {by: go, to: lab}}}
    """)
    task = Task(assessor, "reach")
    assert task.tick().task == "go(hall)"
    task.selector.succeed()
    assert task.tick(10).task == "go(lab)"


def test_stepping_away_and_back_is_not_taken_for_a_retry(assessor_for):
    assessor = assessor_for(f"""
      actions: {{drive: {{parameters: [origin, target], {fixed(0.9, 1)}}}}}
      goals:
        out:
          route: {{by: drive, from: a, to: b, legs: ["drive(a, b)", "drive(a, c)", "drive(c, a)"]}}
    """)
    task = Task(assessor, "out")
    task.tick()
    assert task.advice.plans[0].expected_value == pytest.approx(0.9, abs=0.01)
