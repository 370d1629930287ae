"""The plan monitor estimates the time left for running goals, with no configuration."""

import numpy as np
import pytest
from support.commands import json_output
from support.executor import Executor
from support.feedback import with_feedback
from support.flights import goal as past_goal
from support.flights import inner
from support.graph import Skill
from support.records import attempts

from exec_monitor.action import ExecuteTask, SimulatedSkill
from exec_monitor.msg import Progress

TWO_PLANS = """
actions:
  move: {server: skill, goal: {arguments: [move]}}
  go_round:
    server: skill
    goal: {arguments: [round]}
    prior: {success: 0.8, duration: 4, spread: 0.2, fixed: true}
goals:
  arrive: {deadline: 15, plans: [move, go_round]}
"""


def watch(graph, action):
    skill = Skill(graph, action)
    graph.start("plan_monitor")
    messages = graph.listen(Progress, "exec_monitor/progress")

    def first(condition):
        return graph.until(
            lambda: next((g for m in messages for g in m.goals if condition(g)), None)
        )

    return skill, first


def test_a_goal_that_never_ends_is_overdue_and_assess_agrees(graph, store):
    """A real UR arm's goal never ends after a stop on the pendant (UR driver 1250)."""
    for seconds in np.random.default_rng(0).uniform(0.8, 1.2, 60):
        store.add(attempts("move", "s", seconds))
    skill, first = watch(graph, "move")
    skill.begin()
    early, late = first(lambda goal: True), first(lambda goal: goal.elapsed > 3)

    assert (late.action, late.is_overdue) == ("move", True)
    assert 0 < late.time_left.q05 < late.time_left.q50 < late.time_left.q95
    assert late.success_probability < early.success_probability
    graph.until(lambda: "move is overdue" in graph.complaint("plan_monitor"))
    for goal in (early, late):
        answer = json_output("assess", "move", "--elapsed", goal.elapsed, "--db", graph.db)
        assert answer["success_probability"] == pytest.approx(goal.success_probability, abs=1e-3)
        assert answer["duration"]["q50"] == pytest.approx(goal.time_left.q50, rel=0.05, abs=0.01)
    assert answer["notes"][0] == "move is overdue."


def test_the_executors_goal_has_no_chance_past_its_timeout(graph, store, tmp_path):
    for seconds in np.random.default_rng(0).uniform(20, 50, 40):
        store.add(with_feedback("drive", seconds, "progress", lambda t, whole: whole - t))
    robot = Executor(graph, tmp_path, "actions: {drive: {server: skill, timeout: 60}}")
    graph.start("plan_monitor", domain=robot.domain)
    messages = graph.listen(Progress, "exec_monitor/progress")
    robot.send(task="drive")
    handle = robot.skill.next_goal()
    far = SimulatedSkill.Feedback(progress=200.0)
    graph.node.create_timer(0.05, lambda: handle.is_active and handle.publish_feedback(far))
    goal = graph.until(
        lambda: next((g for m in messages for g in m.goals if g.feedback_field), None)
    )
    assert (goal.success_probability < 0.05, goal.time_left.q95 <= 60) == (True, True)
    robot.skill.end(handle)


def test_an_unknown_action_is_listed_without_figures(graph):
    skill, first = watch(graph, "new")
    skill.begin()
    goal = first(lambda goal: True)
    assert (goal.is_estimated, goal.is_overdue, goal.time_left.q50) == (False, False, 0)


def test_feedback_sharpens_the_time_left(graph, store):
    for seconds in np.random.default_rng(0).uniform(100, 1_000, 40):
        times = np.linspace(0, seconds, 10)
        feedback = {
            "elapsed": times.tolist(),
            "fields": {"progress": ((seconds - times) / 2).tolist()},
        }
        store.add(attempts("drive", "s", seconds, feedback=feedback))
    skill, first = watch(graph, "drive")
    handle = skill.begin()
    graph.node.create_timer(
        0.05, lambda: handle.publish_feedback(SimulatedSkill.Feedback(progress=100.0))
    )
    left = first(lambda goal: goal.feedback_field == "progress").time_left
    assert (left.q05, left.q95) == pytest.approx((200, 200), rel=0.25)


def test_noisy_feedback_from_a_stuck_goal_leads_to_a_switch(graph, store, tmp_path):
    rng = np.random.default_rng(0)
    for seconds in rng.uniform(1.4, 2.6, 60):
        store.add(with_feedback("move", seconds, "progress", lambda t, whole: t / whole))
    robot = Executor(graph, tmp_path, TWO_PLANS)
    graph.start("plan_monitor", domain=robot.domain)
    graph.until(lambda: graph.health["executor"]["has_plan_monitor"] == "True")
    messages = graph.listen(Progress, "exec_monitor/progress")

    task = robot.send(goals=["arrive"])
    stuck = robot.skill.next_goal()
    assert stuck.request.arguments == ["move"]
    noise = graph.node.create_timer(
        0.05,
        lambda: stuck.publish_feedback(SimulatedSkill.Feedback(progress=rng.uniform(0.39, 0.41))),
    )
    graph.until(lambda: stuck.is_cancel_requested)
    late = graph.until(lambda: [g for m in messages for g in m.goals if g.is_overdue])[0]
    assert (late.action, late.feedback_field) == ("move", "progress")
    noise.cancel()
    robot.skill.end(stuck, "canceled")

    robot.step("round")
    result = robot.result(task)
    assert result.error_code == ExecuteTask.Result.NONE
    assert (result.plan, result.switches) == ("go_round", 1)


def test_failures_of_inner_goals_lower_the_outer_goals_chance(graph, store):
    rng = np.random.default_rng(0)
    for number, succeeded in enumerate(rng.permutation(40) >= 10):
        outer = past_goal(number, rng.uniform(60, 90), succeeded)
        plans = (inner(outer, "plan", 0.1 + 7 * n, 0.3, succeeded) for n in range(7))
        store.add([outer, *plans])
    drive, plan = Skill(graph, "drive"), Skill(graph, "plan")
    graph.start("experience_logger")
    graph.start("plan_monitor")
    messages = graph.listen(Progress, "exec_monitor/progress")

    def chances():
        goals = (goal for message in messages for goal in message.goals)
        return [g.success_probability for g in goals if g.action == "drive" and g.is_estimated]

    graph.until(lambda: graph.node.count_subscribers("plan/_action/feedback") >= 2)
    handle = drive.begin()
    assert graph.until(chances)[0] > 0.6
    plan.end(plan.begin(), "abort")
    graph.until(lambda: chances()[-1] < 0.3)
    drive.end(handle)
