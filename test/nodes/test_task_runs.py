"""What the executor does is stored, and counts in the next answer."""

import pytest
from rclpy.action import GoalResponse
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool
from support.executor import Executor
from support.floor import shift
from support.records import attempts

from exec_monitor.experience import Outcome, Store
from exec_monitor.srv import Assess, Overview

DOMAIN = """
sensors: {lid_open: {topic: lid}}
actions:
  reach: {parameters: [x], server: skill, goal: {arguments: [$x]}}
  dock: {server: skill, goal: {arguments: [dock]}, timeout: 0.2}
  insert: {server: skill, goal: {arguments: [insert]}, operating: lid_open}
  greet: {server: skill, goal: {arguments: ["13"]}}
scripts:
  twice: {steps: [{retry: reach(1), attempts: 2}]}
"""


def reject_13(goal):
    return GoalResponse.REJECT if goal.arguments == ["13"] else GoalResponse.ACCEPT


@pytest.fixture
def robot(graph, tmp_path):
    robot = Executor(graph, tmp_path, DOMAIN, {"goal_callback": reject_13})
    graph.start("experience_logger")
    graph.wait_until_watched("skill")
    # DDS may match the two nodes seconds after each has found the server.
    graph.until(lambda: robot.result(robot.send(task="greet")) and graph.published)
    return robot


def stored_attempts(graph, count):
    def logged():
        return [attempt for attempt in graph.stored(1) if attempt.action != "greet"]

    graph.until(lambda: len(logged()) >= count)
    return logged()


def runs_in(store):
    return [run for run in store.task_runs() if run.task != "greet"]


def stored_runs(graph, count):
    with Store(graph.db) as store:

        def are_whole():
            runs = runs_in(store)
            ended = [r for r in runs if r.outcome != "unfinished" and "ready" not in r.prediction]
            return len(ended) == count and runs

        return graph.until(are_whole)


def test_timeouts_rejections_and_lost_conditions_are_logged_as_failures(graph, robot):
    robot.result(robot.send(task="reach(13)"))
    task = robot.send(task="dock")
    robot.step("dock", "canceled")
    robot.result(task)
    task = robot.send(task="insert", state="lid_open")
    goal = robot.skill.next_goal()
    robot.tell("not lid_open")
    robot.skill.end(goal, "canceled")
    robot.result(task)
    task = robot.send(task="reach(1)")
    goal = robot.skill.next_goal()
    task.cancel_goal_async()
    robot.skill.end(goal, "canceled")

    rejected, late, lost, cancelled = stored_attempts(graph, 4)
    assert (rejected.action, rejected.arguments, rejected.error_code) == (
        "reach",
        {"x": "13"},
        "rejected",
    )
    assert (late.error_code, late.error_msg) == ("timed_out", "it took over 0.2 s")
    assert (lost.error_code, lost.conditions, lost.effects) == (
        "condition_lost",
        ("lid_open",),
        ("not lid_open",),
    )
    assert {each.outcome for each in (rejected, late, lost)} == {Outcome.FAILED}
    assert cancelled.outcome is Outcome.CANCELLED
    assert [run.outcome for run in stored_runs(graph, 4)] == ["failed"] * 3 + ["cancelled"]


def test_a_run_is_stored_with_its_steps_and_what_was_predicted_with_no_assessor(graph, robot):
    first = robot.send(task="reach(1)")
    robot.step("1")
    robot.result(first)
    (unknown,) = stored_runs(graph, 1)
    assert unknown.predicted_success is None
    assert "'reach' is unknown" in unknown.prediction

    stored_attempts(graph, 1)
    with Store(graph.db) as store:
        store.add(attempts("reach", "sssf" * 25, 10.0, arguments={"x": "1"}))
        robot.result(robot.send(task="typo("))
        task = robot.send(task="twice")
        goal = robot.skill.next_goal()
        graph.until(lambda: [run.outcome for run in runs_in(store)][1:] == ["unfinished"])
    robot.skill.end(goal, "abort", error_msg="slipped")
    robot.step("1")
    duration = robot.result(task).duration
    _, run = stored_runs(graph, 2)
    assert (run.task, run.outcome, run.duration) == ("twice", "succeeded", pytest.approx(duration))
    assert [(s.step, s.succeeded, s.reason) for s in run.steps] == [
        ("reach(1)", False, "it failed (slipped)"),
        ("reach(1)", True, ""),
    ]
    assert run.prediction.startswith("From 101 attempts")
    assert run.predicted_success == pytest.approx(1 - 0.25**2, abs=0.04)

    graph.start("assessor")
    overview = graph.call(Overview, "exec_monitor/overview")
    compared = {task.task: task.compared for task in overview.tasks}
    assert (compared["reach(1)"], compared["twice"]) == (0, 1)
    assert [len(each.steps) for each in overview.runs[:2]] == [2, 1]


def test_a_live_question_starts_from_what_the_sensor_reads(graph, store, tmp_path):
    store.add(attempts("insert", "ssf" * 20))
    (tmp_path / "domain.yaml").write_text(DOMAIN)
    graph.start_all(["assessor", "world_state"], domain=tmp_path / "domain.yaml")

    def ask():
        return graph.call(Assess, "exec_monitor/assess", task="insert")

    assert ask().assumed == ["lid_open"]
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    lid = graph.node.create_publisher(Bool, "lid", latched)
    lid.publish(Bool(data=False))
    graph.until(lambda: ask().success_probability == 0)
    lid.publish(Bool(data=True))
    graph.until(lambda: ask().success_probability > 0.5)
    assert ask().assumed == []


def test_the_robot_is_sent_to_a_declared_place_and_never_to_a_learned_one(graph, tmp_path):
    domain = """
values: {desk: {x: 3, y: 0, name: desk}}
actions:
  navigate_to_pose: {server: skill, parameters: [place], goal: {arguments: [$values.$place.name]}}
"""
    with Store(graph.db, create=True) as store:
        store.add(shift())
    robot = Executor(graph, tmp_path, domain)
    for unsendable in ("navigate_to_pose(x12_y8)", "navigate_to_pose"):
        assert robot.result(robot.send(task=unsendable)).error_code
    assert not robot.skill.arrived

    task = robot.send(task="navigate_to_pose(desk)")
    robot.step("desk")
    assert not robot.result(task).error_code
