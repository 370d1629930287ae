"""The executor refuses a faulty task before it moves, and leaves the robot to an operator."""

import json
import subprocess
from types import SimpleNamespace

import pytest
import rclpy
from rclpy.action import ActionServer, GoalResponse
from rclpy.lifecycle import LifecycleNode
from support.commands import EXEC_MONITOR, LISTEN_LONGER
from support.executor import Executor
from support.graph import Skill
from test_msgs.action import Fibonacci

from exec_monitor.action import ExecuteTask, SimulatedSkill

Result = ExecuteTask.Result
DOMAIN = """
actions:
  say: {parameters: [text], server: skill, goal: {arguments: [$text]}}
  spin: {parameters: [angle], server: skill}
  turn: {parameters: [angle], server: skill, goal: {arguments: [angle]}}
  pick: {parameters: [tube], server: skill, label_only: [tube]}
  insert: {server: skill, pre: aligned}
  back_off: {server: skill, goal: {arguments: [back]}}
  other: {type: exec_monitor/action/SimulatedSkill}
  late: {starts_later: true}
scripts:
  insist:
    steps: [{fallback: [{retry: say(try), attempts: 3}, say(fallback)]}]
  seat:
    steps: [{preempt: insert, retreat: back_off, attempts: 5}]
goals:
  either: {plans: [say(first), say(second)]}
  unsound: {plans: [say(first), other]}
"""


@pytest.fixture
def robot(graph, tmp_path):
    return Executor(graph, tmp_path, DOMAIN, server_timeout=5)


def refusal(robot, **request):
    result = robot.result(robot.send(**request))
    assert (result.error_code, robot.skill.arrived) == (Result.INVALID_REQUEST, [])
    return result.error_msg


def command(graph, *arguments):
    words = [EXEC_MONITOR, *arguments, *LISTEN_LONGER, "--json", "--namespace", graph.namespace]
    process = graph.spawn(words, stdout=subprocess.PIPE, text=True)
    graph.until(lambda: process.poll() is not None)
    return process.returncode, json.loads(process.stdout.read())


def test_faults_anywhere_in_a_task_are_refused_with_their_cure(robot):
    assert "Put $angle under 'goal'" in refusal(robot, task="say(a); spin(30)")
    assert "Write $angle" in refusal(robot, task="say(a); turn(30)", recover=True)
    assert "is not declared" in refusal(robot, task="say(a); skill(30)")
    assert "Did you mean 'back_off'?" in refusal(robot, task="say(a); bakc_off")
    assert "'starts_later'" in refusal(robot, goals=["unsound"])


def test_a_label_is_not_sent_and_a_server_may_start_later(graph, robot):
    task = robot.send(task="pick(red); late")
    goal = robot.skill.next_goal()
    late = Skill(graph, "late")
    robot.skill.end(goal)
    late.end(late.next_goal())
    assert (goal.request.arguments, robot.result(task).error_code) == ([], Result.NONE)


def test_a_wrong_type_is_named_beside_the_right_one_and_works_once_corrected(graph, robot):
    other = Skill(graph, "other", Fibonacci)
    reason = refusal(robot, task="say(a); other")
    assert "is a test_msgs/action/Fibonacci, and not a exec_monitor/action/SimulatedSkill" in reason
    robot.domain.write_text(
        DOMAIN.replace("exec_monitor/action/SimulatedSkill", "test_msgs/action/Fibonacci")
    )
    task = robot.send(task="other")
    other.end(other.next_goal())
    assert robot.result(task).error_code == Result.NONE


def test_two_servers_of_one_name_are_refused_and_found_by_check_and_doctor(graph, robot):
    twin = graph.add_node(rclpy.create_node, "twin")
    ActionServer(twin, SimulatedSkill, "skill", print)
    both = f"2 servers, in {graph.namespace}/robot and {graph.namespace}/twin"
    status, found = command(graph, "check", "--domain", robot.domain, "say(a)", "--live")
    assert (status, both in found["faults"][0]) == (1, True)
    status, findings = command(graph, "doctor")
    errors = [(each["subject"], each["message"]) for each in findings if each["level"] == "error"]
    assert any(subject == "actions" and both in message for subject, message in errors)
    assert any(subject == "domain" and "'angle'" in message for subject, message in errors)
    assert both in refusal(robot, task="say(a); say(b)")


def test_an_inactive_lifecycle_server_is_waited_for_and_named(graph, robot):
    managed, asked = graph.add_node(LifecycleNode, "managed"), []
    managed.trigger_configure()
    owner = SimpleNamespace(**vars(graph) | {"node": managed, "until": graph.until})
    other = Skill(
        owner, "other", goal_callback=lambda goal: asked.append(goal) or GoalResponse.ACCEPT
    )
    assert f"{graph.namespace}/other, is inactive" in refusal(robot, task="say(a); other")
    _, findings = command(graph, "doctor")
    assert any(each["level"] == "warning" and "is inactive" in each["message"] for each in findings)

    task = robot.send(task="other")
    graph.until(lambda: "is inactive" in graph.complaint("executor"))
    graph.until(lambda: robot.states and "is inactive" in robot.states[-1].waiting_for)
    assert asked == []
    managed.trigger_activate()
    other.end(other.next_goal())
    assert robot.result(task).error_code == Result.NONE


def test_no_retreat_follows_an_attempt_that_sent_no_goal(robot):
    result = robot.result(robot.send(task="seat"))
    assert (result.error_code, robot.skill.arrived) == (Result.STEP_FAILED, [])
    assert "its precondition does not hold: aligned" in result.error_msg


@pytest.mark.parametrize(
    "request_",
    [
        {"task": "insist"},
        {"task": "seat"},
        {"task": "insist", "recover": True},
        {"goals": ["either"]},
    ],
    ids=["retry", "retreat", "recovery", "switch"],
)
def test_an_operators_goal_that_replaces_ours_ends_the_task(robot, request_):
    task = robot.send(state="aligned", **request_)
    ours = robot.skill.next_goal()
    theirs = robot.skill.begin()
    robot.skill.end(ours, "abort")
    result = robot.result(task)
    assert (result.error_code, robot.skill.arrived) == (Result.CANCELLED, [])
    assert "another client's goal replaced it" in result.error_msg
    assert (theirs.is_active, theirs.is_cancel_requested) == (True, False)
    robot.skill.end(theirs)


def test_an_older_goal_of_another_client_does_not_stop_a_retry(robot):
    theirs = robot.skill.begin()
    task = robot.send(task="insist")
    robot.step("try", "abort")
    robot.step("try")
    assert robot.result(task).error_code == Result.NONE
    robot.skill.end(theirs)


def test_a_servers_words_reach_the_client_as_plain_text(robot):
    task = robot.send(task="say(a)")
    robot.skill.end(robot.skill.next_goal(), "abort", error_msg="\x1b[2Jjam\x1b]0;title\x07")
    assert robot.result(task).error_msg == "Step 1, say(a): it failed (jam ]0;title)."
