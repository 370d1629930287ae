"""The selector follows the monitor's advice, and takes plans in order when there is none."""

import pytest

from exec_monitor.domain.calls import Call
from exec_monitor.domain.goals import plans_for
from exec_monitor.utility import LearnedModel, PlanMonitor, TaskSituation
from exec_monitor.utility.ground_plans import GroundPlans
from exec_monitor.utility.selector import ADVICE_TIMEOUT, PlanSelector, PlansExhaustedError

DOMAIN = """
actions:
  stairs: {prior: {success: 0.5, duration: 30, fixed: true}}
  lift: {pre: lift_works, prior: {success: 0.9, duration: 30, fixed: true}}
goals:
  go_up: {plans: [stairs, lift]}
  other: {plans: [stairs; stairs, lift]}
"""
NO_FACTS, LIFT_WORKS = frozenset(), frozenset([Call("lift_works")])


@pytest.fixture
def assessor(assessor_for):
    return assessor_for(DOMAIN)


def selector_for(assessor, expects_advice=False, **options):
    plans, ground_plans = plans_for(["go_up"], assessor.domain.goals), GroundPlans(assessor.domain)
    return PlanSelector(plans, ground_plans, expects_advice=lambda: expects_advice, **options)


def advice_to_take_the_lift(assessor, goal="go_up"):
    monitor = PlanMonitor(plans_for([goal], assessor.domain.goals), LearnedModel(assessor))
    advice = monitor.tick(TaskSituation(facts=LIFT_WORKS, elapsed=0.0))
    assert advice.choice == 1
    return advice


def test_without_advice_each_plan_is_tried_once_in_order(assessor):
    selector = selector_for(assessor)
    assert selector.select(LIFT_WORKS, is_interruptible=True).plan_index == 0
    assert selector.select(LIFT_WORKS, is_interruptible=True) is None
    selector.fail("It slipped.")
    reason = "'stairs' failed, and 'lift' is the first listed plan that can run."
    assert selector.select(LIFT_WORKS, is_interruptible=True)[:3] == (1, reason, ())
    selector.fail("It is stuck.")
    with pytest.raises(PlansExhaustedError, match=r"No plan can run. 'lift' failed. It is stuck."):
        selector.select(LIFT_WORKS, is_interruptible=True)


def test_advice_waits_until_the_step_is_interruptible_and_the_plan_can_start(assessor):
    selector, advice = selector_for(assessor), advice_to_take_the_lift(assessor)
    selector.select(NO_FACTS, is_interruptible=True)
    selector.receive(advice)
    assert selector.select(LIFT_WORKS, is_interruptible=False) is None
    assert selector.select(NO_FACTS, is_interruptible=True) is None
    start = selector.select(LIFT_WORKS, is_interruptible=True)
    assert start[:3] == (1, advice.reason, advice.plans)
    assert selector.select(LIFT_WORKS, is_interruptible=True) is None


def test_advice_about_other_plans_is_ignored(assessor):
    selector = selector_for(assessor)
    selector.receive(advice_to_take_the_lift(assessor, "other"))
    assert selector.select(LIFT_WORKS, is_interruptible=True).plan_index == 0


def test_the_wait_for_a_silent_monitor_has_a_limit(assessor):
    now = 0.0
    selector = selector_for(assessor, expects_advice=True, clock=lambda: now)
    assert selector.select(LIFT_WORKS, is_interruptible=True) is None
    now = ADVICE_TIMEOUT
    assert selector.select(LIFT_WORKS, is_interruptible=True).plan_index == 0
