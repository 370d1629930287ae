"""The executor and the plan monitor as processes."""

import signal

import pytest
from action_msgs.msg import GoalStatus
from action_msgs.srv import CancelGoal
from rclpy.action import CancelResponse
from support.executor import Executor
from support.records import attempts

from exec_monitor.action import ExecuteTask
from exec_monitor.experience import Store
from exec_monitor.experience.events import Switch
from exec_monitor.msg import PlanUtilities

Result = ExecuteTask.Result
DOMAIN = """
initial: at(dock) and power
values:
  kitchen: [x1, y2]
actions:
  go_to:
    parameters: [place]
    server: skill
    goal: {arguments: $values.$place}
    pre: at(dock) or at(hall)
    operating: power
    success: not at(*) and at(place)
    failure: not at(*)
  say:
    parameters: [text]
    server: skill
    goal: {arguments: [$text]}
  pour: {server: skill, goal: {arguments: [pour]}, interruptible: false, pre: cup}
  typo: {server: skill, goal: {argumnts: []}}
scripts:
  branches:
    steps:
      - {retry: say(try), attempts: 2}
      - fallback: [say(first), say(second)]
      - while: not ready
        do: {if: power, then: say(wait), else: {goto: out}}
      - say(never)
      - label: out
      - say(bye)
goals:
  either:
    value: [{if: urgent, then: 100}, 1]
    plans: [say(sorry), pour; say(served)]
  escape:
    value: [{if: fire, then: 1000}, 0.1]
    plans: [say(run)]
"""


class Robot(Executor):
    def __init__(self, graph, tmp_path, skill_options=None, **parameters):
        super().__init__(graph, tmp_path, DOMAIN, skill_options, **parameters)

    def monitor(self, **parameters):
        with Store(self.graph.db, create=True) as store:
            store.add(attempts("pour", "s" * 30, 100.0) + attempts("say", "s" * 30, 100.0))
        advice = self.graph.listen(PlanUtilities, "exec_monitor/plan_utilities")
        self.graph.start("plan_monitor", domain=self.domain, **parameters)
        self.graph.until(lambda: self.graph.health["executor"]["has_plan_monitor"] == "True")
        return advice


@pytest.fixture
def robot(graph, tmp_path):
    return Robot(graph, tmp_path)


def test_a_bound_action_runs_and_is_logged_with_arguments_and_conditions(graph, robot):
    graph.start("experience_logger")
    graph.wait_until_watched("skill")
    task = robot.send(task="go_to(kitchen); go_to(kitchen)")
    goal = robot.skill.next_goal()
    assert goal.request.arguments == ["x1", "y2"]
    graph.until(lambda: robot.states and robot.states[-1].step == "go_to(kitchen)")
    robot.skill.end(goal)

    result = robot.result(task)
    assert result.error_code == Result.STEP_FAILED
    assert result.error_msg.startswith("Step 2, go_to(kitchen): its precondition does not hold")
    (attempt,) = graph.stored(1)
    assert (attempt.action, attempt.arguments) == ("go_to", {"place": "kitchen"})
    assert attempt.conditions == ("at(dock)", "not at(hall)")
    assert graph.watched() == [f"{graph.namespace}/skill"]


def test_retries_fallbacks_loops_and_jumps_run_as_written(graph, robot):
    task = robot.send(task="branches")
    for text, how in (
        ("try", "abort"),
        ("try", "succeed"),
        ("first", "abort"),
        ("second", "succeed"),
    ):
        robot.step(text, how)
    robot.step("wait")
    goal = robot.skill.next_goal()
    robot.tell("not power")
    graph.until(lambda: "power" not in robot.states[-1].facts)
    robot.skill.end(goal)
    robot.step("bye")
    assert robot.result(task).error_code == Result.NONE


def test_a_broken_operating_condition_cancels_the_step(robot):
    task = robot.send(task="go_to(kitchen)")
    goal = robot.skill.next_goal()
    robot.tell("not power")
    robot.skill.end(goal, "canceled")
    assert "its operating condition does not hold: power" in robot.result(task).error_msg
    assert (
        "precondition" in robot.result(robot.send(task="go_to(kitchen)", state="power")).error_msg
    )


def test_a_cancelled_task_ends_only_when_its_goal_has(graph, robot):
    task = robot.send(task="say(a); say(b)")
    goal = robot.skill.next_goal()
    task.cancel_goal_async()
    graph.until(lambda: goal.is_cancel_requested)
    assert robot.result(robot.send(task="say(c)")).error_code == Result.BUSY
    assert not task.ended.done()
    robot.skill.end(goal, "canceled")
    assert graph.result(task.ended).status == GoalStatus.STATUS_CANCELED
    assert robot.skill.arrived == []


def test_a_refused_cancel_is_reported_and_holds_back_the_next_task(graph, tmp_path):
    robot = Robot(
        graph, tmp_path, {"cancel_callback": lambda _: CancelResponse.REJECT}, cancel_timeout=1
    )
    task = robot.send(task="say(a)")
    goal = robot.skill.next_goal()
    task.cancel_goal_async()
    assert robot.result(task).error_code == Result.STILL_MOVING
    assert robot.result(robot.send(task="say(b)")).error_code == Result.STILL_MOVING
    assert robot.skill.arrived == []
    robot.skill.end(goal)

    task = robot.send(task="say(c)")
    goal = robot.skill.next_goal()
    robot.process.send_signal(signal.SIGINT)
    assert robot.result(task).error_code == Result.STILL_MOVING
    robot.skill.end(goal)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_shutdown_cancels_the_goal_and_tells_the_client(graph, robot, stop):
    task = robot.send(task="say(a)")
    goal = robot.skill.next_goal()
    robot.process.send_signal(stop)
    robot.skill.end(goal, "canceled")
    assert robot.result(task).error_msg == "The executor was shut down."
    assert graph.until(lambda: robot.process.poll() is not None)
    assert robot.process.returncode == 0


def test_a_bad_request_is_refused_before_the_robot_moves(robot):
    for goal, cause in [
        ({"task": "say(a); typo"}, "no field 'argumnts'"),
        ({"task": "say(a); go_to(moon)"}, "no 'moon'"),
        ({"task": "say(a); open door"}, "no ROS name"),
        ({"task": "say(a)", "state": "a or b"}, "alternatives"),
        ({"goals": ["eiter"]}, "Did you mean 'either'"),
        ({}, "either a task or goals"),
    ]:
        result = robot.result(robot.send(**goal))
        assert (result.error_code, robot.skill.arrived) == (Result.INVALID_REQUEST, [])
        assert cause in result.error_msg


def test_with_no_monitor_plans_run_in_order_until_none_is_left(robot):
    task = robot.send(goals=["either"], state="cup")
    robot.step("sorry", "abort")
    robot.step("pour", "abort")
    result = robot.result(task)
    assert (result.error_code, result.switches) == (Result.NO_PLAN, 1)
    assert "'pour; say(served)' failed" in result.error_msg


def test_a_switch_waits_for_a_protected_step_and_is_stored(graph, robot):
    advice = robot.monitor()
    task = robot.send(goals=["either", "escape"], state="cup")
    robot.step("sorry", "abort")
    pouring = robot.skill.next_goal()
    robot.tell("fire")
    graph.until(lambda: sum(message.plans[2].utility > 500 for message in advice) > 10)
    assert not pouring.is_cancel_requested
    robot.skill.end(pouring)

    robot.step("run")
    result = robot.result(task)
    assert (result.error_code, result.plan, result.switches) == (Result.NONE, "say(run)", 2)

    graph.start("experience_logger")  # Late, and it still gets them.
    with Store(graph.db) as store:
        graph.until(lambda: len(store.events(Switch)) == 2)
        after_failure, for_fire = store.events(Switch)
    assert after_failure.reason.startswith(
        "'say(sorry)' failed, and 'pour; say(served)' is the best"
    )
    assert (for_fire.to_plan, for_fire.plans[2]["value"]) == ("say(run)", 1000)


def test_advise_only_publishes_the_choice_and_changes_nothing(graph, robot):
    advice = robot.monitor(advise_only=True)
    task = robot.send(goals=["either", "escape"], state="not cup and fire")
    goal = robot.skill.next_goal()
    graph.until(
        lambda: sum(message.choice == 2 and "less 0 to" in message.reason for message in advice) > 5
    )
    assert (goal.request.arguments, goal.is_cancel_requested) == (["sorry"], False)
    assert not advice[-1].plans[1].can_run
    robot.skill.end(goal)
    assert robot.result(task).switches == 0


def test_a_switch_waits_for_the_old_goal_and_survives_a_broken_domain_file(graph, robot):
    advice = robot.monitor()
    task = robot.send(goals=["either", "escape"])
    old = robot.skill.next_goal()
    robot.domain.write_text("goals: [")
    graph.until(lambda: "not YAML" in graph.complaint("plan_monitor"))
    robot.tell("fire")
    graph.until(lambda: old.is_cancel_requested and robot.states[-1].plan == "say(run)")
    heard = len(advice)
    graph.until(lambda: len(advice) > heard + 3)
    assert robot.skill.arrived == []
    robot.skill.end(old, "canceled")
    robot.step("run")
    assert robot.result(task).error_code == Result.NONE


def test_someone_elses_cancel_stops_the_task_and_is_not_retried(graph, robot):
    for request in ({"task": "branches"}, {"goals": ["either"], "state": "cup"}):
        task = robot.send(**request)
        goal = robot.skill.next_goal()
        graph.call(CancelGoal, "skill/_action/cancel_goal")
        robot.skill.end(goal, "canceled")
        assert (robot.result(task).error_code, robot.skill.arrived) == (Result.CANCELLED, [])
