"""The plan monitor's utilities and advice, with both models."""

import re

import numpy as np
import pytest
from scipy import stats
from support.records import ROOT, attempts

from exec_monitor.assessment import Question
from exec_monitor.domain import WhatIf
from exec_monitor.domain.calls import Call
from exec_monitor.domain.goals import plans_for
from exec_monitor.utility import (
    ChiSquareModel,
    LearnedModel,
    PlanMonitor,
    RunningPlan,
    TaskSituation,
)
from exec_monitor.utility.algorithm import select_plan

DOMAIN = """
actions:
  hall:
    prior: {success: 0.95, duration: 30, spread: 4, fixed: true}
    chi_square: [{if: crowded, t0: 60, dof: 9}, {t0: 25, dof: 5}]
  lab:
    prior: {success: 0.9, duration: 60, spread: 4, fixed: true}
    chi_square: {t0: 56, dof: 4}
  twin: {prior: {success: 0.96, duration: 30, spread: 4, fixed: true}}
  lift: {pre: not broken(*), prior: {success: 0.5, duration: 5, spread: 0, fixed: true}}
  new:
scripts:
  by_lift: {steps: [{retry: lift, attempts: 3}, hall]}
goals:
  deliver: {value: 100, deadline: 130, plans: [hall, lab]}
  costly: {value: 100, deadline: 130, switch_cost: 95, plans: [hall, lab]}
  close: {deadline: 300, plans: [hall, twin]}
  up: {deadline: 45, plans: [by_lift, hall; hall, new]}
  late: {deadline: 1, plans: [lift, lab]}
  serve:
    parameters: [table]
    value: [{if: vip(table), then: 50}, {after: 20, then: 10, per_second: -0.5}, 10]
    deadline: {if: closing, then: 40}
    plans: [hall]
"""


@pytest.fixture
def assessor(assessor_for):
    return assessor_for(DOMAIN)


def monitor_of(assessor, goal, model=LearnedModel, **options):
    return PlanMonitor(plans_for([goal], assessor.domain.goals), model(assessor), **options)


def at(seconds, running=None, facts=()):
    plan = None if running is None else RunningPlan(running, (0,), seconds)
    return TaskSituation(facts=frozenset(facts), elapsed=seconds, running=plan)


def first_switch(monitor):
    return next((t for t in range(200) if monitor.tick(at(t, 0)).choice), None)


@pytest.mark.parametrize(
    ("executable", "switch_cost", "expected"),
    [
        ([0, 1, 2], [0, 0, 0], 1),
        ([0, 2], [0, 0, 0], 2),
        ([0], [0, 0, 0], 0),
        ([0, 1, 2], [0, 50, 0], 2),
        ([0, 1, 2], [0, 40, 20], 0),  # A tie is no reason to switch.
    ],
)
def test_the_best_plan_net_of_its_switch_cost_is_selected(executable, switch_cost, expected):
    assert select_plan(executable, 0, [50, 90, 70], switch_cost) == expected


def test_a_stuck_plan_is_abandoned_after_its_usual_time_and_before_it_is_too_late(assessor):
    monitor = monitor_of(assessor, "deliver")
    start = monitor.tick(at(0))
    assert start.choice == 0
    assert [row.utility for row in start.plans] == pytest.approx([95, 90], abs=0.1)
    assert 35 < first_switch(monitor) < 65


def test_a_switch_that_costs_too_much_is_not_made(assessor):
    assert first_switch(monitor_of(assessor, "costly")) is None


def test_the_likeliest_plan_is_chosen_when_none_can_meet_the_deadline(assessor):
    assert monitor_of(assessor, "late").tick(at(0)).choice == 1


def test_it_does_not_go_back_to_the_plan_that_was_stuck(assessor):
    monitor = monitor_of(assessor, "close")
    left_at = first_switch(monitor)
    for spent in range(45):
        running = RunningPlan(1, (0,), spent)
        advice = monitor.tick(
            TaskSituation(facts=frozenset(), elapsed=left_at + spent, running=running)
        )
        assert advice.choice == 1
    assert advice.plans[0].chance < 0.9


def test_a_near_tie_or_a_brief_lead_causes_no_switch(assessor):
    close = monitor_of(assessor, "close")
    assert [close.tick(at(t, 0)).choice for t in range(25)] == [0] * 25
    held = monitor_of(assessor, "deliver", ChiSquareModel, hold=2.0)
    crowded = [Call("crowded")]
    flicker = [
        held.tick(
            TaskSituation(
                facts=frozenset(crowded[: t % 2]), elapsed=65 + t / 2, running=RunningPlan(0, (0,))
            )
        )
        for t in range(6)
    ]
    assert flicker[1].plans[1].utility > flicker[1].plans[0].utility + 20
    assert [advice.choice for advice in flicker] == [0] * 6


def test_value_and_deadline_follow_time_and_state(assessor):
    monitor = monitor_of(assessor, "serve(t1)")
    rows = [
        monitor.tick(situation).plans[0]
        for situation in (
            at(0),
            at(30),
            at(99),
            at(30, facts=[Call("vip", ("t1",)), Call("closing")]),
        )
    ]
    assert [(row.value, row.seconds_left) for row in rows] == [
        (10, None),
        (5, None),
        (0, None),
        (50, 10),
    ]
    assert rows[0].chance == pytest.approx(0.95)
    assert rows[3].utility < 0.01


def test_plans_may_retry_be_blocked_or_be_unknown(assessor):
    monitor = monitor_of(assessor, "up")
    by_lift, too_slow, unknown = monitor.tick(at(0)).plans
    assert by_lift.chance == pytest.approx(
        assessor.assess(Question("by_lift", deadline=45)).deadline_probability, abs=0.01
    )
    assert (too_slow.can_run, round(too_slow.chance, 1)) == (True, 0)
    assert "'new' is unknown" in unknown.remark
    assert not monitor.tick(at(0, facts=[Call("broken", ("door",))])).plans[0].can_run


def test_mid_step_the_monitor_and_the_assessor_agree_and_later_tries_count_less(assessor):
    def chance(attempt):
        running = RunningPlan(0, (0, 0, attempt, 0), 2.0)
        situation = TaskSituation(facts=frozenset(), elapsed=2.0, running=running)
        return monitor_of(assessor, "up").tick(situation).plans[0].chance

    question = Question("by_lift", deadline=43, elapsed=2, what_if=WhatIf(from_step="lift"))
    assert chance(0) == pytest.approx(assessor.assess(question).deadline_probability, abs=0.01)
    assert chance(2) == pytest.approx(0.5 * 0.95, abs=0.02)


def test_new_attempts_reach_the_utilities(assessor, store):
    monitor = monitor_of(assessor, "up")
    store.add(attempts("new", "s" * 20))
    before = monitor.tick(at(0)).plans[2].chance
    store.add(attempts("new", "f" * 20))
    assert monitor.tick(at(1)).plans[2].chance < 0.3 < 0.9 < before


def test_chi_squares_convolve_in_closed_form_and_follow_the_state(assessor):
    model = ChiSquareModel(assessor)
    plan = model.outlook("hall; lab", frozenset())
    draws = 81 + stats.chi2.rvs([[5], [4]], size=(2, 50_000), random_state=0).sum(axis=0)
    assert plan == (81, 9)
    assert plan.chance_within(92) == pytest.approx(np.mean(draws < 92), abs=0.01)
    assert model.outlook("hall", frozenset([Call("crowded")])) == (60, 9)
    assert model.outlook("hall", frozenset(), RunningPlan(0, (0,), 300)).dof == pytest.approx(
        2, abs=0.1
    )


def test_a_chi_square_is_fitted_and_a_hook_may_change_it(assessor, store):
    store.add([a for seconds in (10.0, 12.0, 17.0) for a in attempts("new", "s", seconds)])
    assessor.refresh()
    assert ChiSquareModel(assessor).outlook("new", frozenset()) == (10, 3)
    slowed = ChiSquareModel(assessor, lambda call, facts, old: (old.t0 * len(facts), old.dof + 1))
    assert slowed.outlook("new", frozenset([Call("a"), Call("b")])) == (20, 4)


def test_the_manuals_worked_example_gives_the_figures_that_it_shows(assessor_for):
    example = (ROOT / "docs/methods/switching.md").read_text().partition("A worked example")[2]
    monitor = monitor_of(assessor_for(example.split("```")[1].removeprefix("yaml")), "deliver")
    advice = {tenths / 10: monitor.tick(at(tenths / 10, 0)) for tenths in range(300, 538)}
    rows = re.findall(r"^\| ([\d.]+) \| (\d+) \| (\d+) \| (Stay|Switch)", example, re.MULTILINE)
    assert len(rows) == 4
    for seconds, utility, value, decision in rows:
        shown = advice[float(seconds)]
        assert shown.plans[0].utility == pytest.approx(int(utility), abs=0.5)
        assert shown.plans[0].expected_value == pytest.approx(int(value), abs=0.5)
        assert shown.choice == (decision == "Switch")
    assert advice[53.7].reason in example
