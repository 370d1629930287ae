"""Tests the executor with `world_state` and `recovery`, as processes."""

import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool
from support.executor import Executor

import exec_monitor.msg as msg
from exec_monitor.action import ExecuteTask
from exec_monitor.experience import Outcome, Store
from exec_monitor.experience.events import GoalRun, Recovery
from exec_monitor.msg import Fact, HelpRequest
from exec_monitor.ros.event_topics import EVENT_QOS, event_record
from exec_monitor.srv import Answer, Check, Recover

Result = ExecuteTask.Result
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
PDDL = """(define (domain routes) (:types place) (:constants dock yard lab - place)
  (:predicates (at ?p - place) (way ?a ?b - place) (rung ?p - place))
  (:action drive :parameters (?a ?b - place)
    :precondition (and (at ?a) (way ?a ?b)) :effect (and (not (at ?a)) (at ?b)))
  (:action ring :parameters (?p - place) :precondition (at ?p) :effect (rung ?p)))"""
SENTENCES = """
pddl: {domain: routes.pddl}
initial: at(dock) and way(dock, lab) and way(dock, yard) and way(yard, lab)
tasks: [{say: "call at the {place}", goals: [at(place), rung(place)]}]
actions:
  drive: {server: skill, goal: {arguments: [$a, $b]}}
  ring: {server: skill, goal: {arguments: [ring]}}
"""
GRASPS = """
sensors: {holding: {topic: gripper}}
actions:
  grasp: {server: skill, goal: {arguments: [grasp]}, success: holding}
  carry: {server: skill, goal: {arguments: [carry]}}
  place: {server: skill, goal: {arguments: [place]}, pre: holding}
  hold: {server: skill, goal: {arguments: [hold]}, operating: holding}
  close: {server: skill, goal: {arguments: [close]}, pre: not door_open}
"""


class Robot(Executor):
    def __init__(self, graph, tmp_path, domain, others, **parameters):
        (tmp_path / "routes.pddl").write_text(PDDL)
        super().__init__(graph, tmp_path, domain, **parameters)
        self.gripper = graph.node.create_publisher(Bool, "gripper", LATCHED)
        self._requests = graph.listen(HelpRequest, "exec_monitor/help", LATCHED)
        graph.start_all(others, domain=self.domain)
        needed = {f"has_{node}" for node in others} - {"has_experience_logger"}
        graph.until(lambda: all(graph.health["executor"][key] == "True" for key in needed))
        if "experience_logger" in others:
            graph.wait_until_watched("skill")

    def publish_gripper(self, is_holding):
        self.gripper.publish(Bool(data=is_holding))
        self.graph.until(
            lambda: (
                self.graph.call(Check, "exec_monitor/check", facts=["holding"]).facts[0].answer
                == (Fact.TRUE if is_holding else Fact.FALSE)
            )
        )

    def grasp(self, *, holds):
        goal = self.skill.next_goal()
        assert goal.request.arguments == ["grasp"]
        self.publish_gripper(holds)
        self.skill.end(goal)

    def request_for_help(self):
        self.graph.until(lambda: self._requests and self._requests[-1].id)
        return self._requests.pop()

    def answer(self, answer, **fields):
        return self.graph.call(Answer, "exec_monitor/answer", answer=answer, **fields)


def events(graph, kind, count):
    with Store(graph.db) as store:
        graph.until(lambda: len(store.events(kind)) >= count)
        return store.events(kind)


def test_a_grasp_that_succeeded_on_nothing_is_caught_and_logged(graph, tmp_path):
    robot = Robot(graph, tmp_path, GRASPS, ["world_state", "experience_logger"])
    task = robot.send(task="grasp; carry")
    robot.grasp(holds=False)
    result = robot.result(task)
    assert result.error_code == Result.STEP_FAILED
    assert result.error_msg == "Step 1, grasp: it reported success, but holding does not hold."

    task = robot.send(task="grasp")
    robot.grasp(holds=True)
    assert robot.result(task).error_code == Result.NONE
    assert [(a.outcome, a.error_code, a.effects) for a in graph.stored(2)] == [
        (Outcome.SUCCEEDED, "silent_failure", ("not holding",)),
        (Outcome.SUCCEEDED, "0", ("holding",)),
    ]


def test_a_part_that_slips_on_the_way_is_grasped_again(graph, tmp_path):
    robot = Robot(graph, tmp_path, GRASPS, ["world_state", "recovery"])
    task = robot.send(task="grasp; carry; place", recover=True)
    robot.grasp(holds=True)
    carrying = robot.skill.next_goal()
    robot.publish_gripper(False)
    robot.skill.end(carrying)
    robot.grasp(holds=True)
    robot.step("carry")
    robot.step("place")
    result = robot.result(task)
    assert (result.error_code, result.recoveries) == (Result.NONE, 1)


def test_a_step_stops_when_its_sensor_is_gone_or_its_fact_has_expired(graph, tmp_path):
    robot = Robot(graph, tmp_path, GRASPS, ["world_state"])
    robot.publish_gripper(True)
    task = robot.send(task="hold")
    goal = robot.skill.next_goal()
    graph.node.destroy_publisher(robot.gripper)
    robot.skill.end(goal, "canceled")
    assert "reads holding, which is no longer known" in robot.result(task).error_msg
    assert "no longer known" in robot.result(robot.send(task="place")).error_msg

    task = robot.send(task="carry; close")
    goal = robot.skill.next_goal()
    robot.tell("not door_open", lifetime=1e-3)
    robot.tell("told")
    graph.until(lambda: "told" in robot.states[-1].facts)
    robot.skill.end(goal)
    assert "reads door_open, which is no longer known" in robot.result(task).error_msg


def test_help_is_checked_by_the_sensors_and_counts_only_if_it_worked(graph, tmp_path):
    robot = Robot(graph, tmp_path, GRASPS, ["world_state", "recovery"])
    heard = graph.listen(msg.Recovery, "exec_monitor/recoveries")
    task = robot.send(task="grasp; carry", recover=True)
    for _ in range(2):
        robot.grasp(holds=False)
    robot.request_for_help()
    robot.answer("done")
    robot.grasp(holds=False)
    robot.request_for_help()
    robot.publish_gripper(True)
    robot.answer("done")
    robot.step("carry")
    assert robot.result(task).error_code == Result.NONE
    graph.until(lambda: len(heard) == 4)
    assert [each.succeeded for each in heard if each.kind == "ask"] == [False, True]
    assert "it was said to be done, but holding does not hold" in heard[2].failure


def test_a_sentence_runs_goal_by_goal_round_a_blocked_route_and_is_stored(graph, tmp_path):
    robot = Robot(graph, tmp_path, SENTENCES, ["recovery", "experience_logger"])
    refused = robot.result(robot.send(sentence="call at the lob"))
    assert refused.error_code == Result.INVALID_REQUEST
    assert "Did you mean 'call at the lab'" in refused.error_msg

    task = robot.send(sentence="Call at the lab.", deadline=600.0)
    failures = 0
    while (goal := robot.skill.next_goal()).request.arguments == ["dock", "lab"]:
        robot.skill.end(goal, "abort")  # There is time to retry, and the detour stays open.
        failures += 1
    assert goal.request.arguments == ["dock", "yard"]
    robot.skill.end(goal)
    for arguments in ("yard lab", "ring"):
        robot.step(arguments)
    result = robot.result(task)
    assert (result.error_code, result.recoveries, result.in_time) == (Result.NONE, failures, True)
    assert {state.goal for state in robot.states} - {""} == {"at(lab)", "rung(lab)"}
    *retries, detour = events(graph, Recovery, failures)
    assert {(each.kind, each.succeeded) for each in retries} == {("retry", False)}
    assert (detour.kind, detour.step, detour.succeeded) == ("replan", "drive(dock, lab)", True)
    assert "in the remaining" in detour.reason
    assert [run.goal for run in events(graph, GoalRun, 2)] == ["at(lab)", "rung(lab)"]

    wrong = graph.call(Recover, "exec_monitor/recover")
    assert (wrong.error_code, wrong.error_msg[:15]) == (wrong.INVALID_REQUEST, "Give a sentence")


def test_a_person_is_asked_and_answers_through_a_service(graph, tmp_path):
    robot = Robot(graph, tmp_path, GRASPS, ["recovery"])
    assert "No such request" in robot.answer("retry").error_msg

    task = robot.send(task="place; carry", recover=True)
    request = robot.request_for_help()
    assert (request.step, "precondition does not hold" in request.question) == ("place", True)
    assert "is no answer" in robot.answer("maybe").error_msg
    assert "No such request" in robot.answer("retry", id="stale").error_msg
    assert not robot.answer("retry", id=request.id, facts="holding").error_code
    robot.step("place")
    robot.step("carry")
    assert robot.result(task).error_code == Result.NONE

    task = robot.send(task="place; carry", state="not holding", recover=True)
    robot.request_for_help()
    robot.answer("done")
    robot.step("carry")
    assert robot.result(task).error_code == Result.NONE

    task = robot.send(task="place", recover=True)
    robot.request_for_help()
    robot.answer("give_up")
    assert "A person said to give up. Tried: ask (place)." in robot.result(task).error_msg


def test_it_gives_up_when_nobody_answers_or_the_budget_is_spent(graph, tmp_path):
    robot = Robot(graph, tmp_path, GRASPS, ["recovery"], help_timeout=0.2, recovery_budget=2)
    recoveries = graph.listen(msg.Recovery, "exec_monitor/recoveries", EVENT_QOS)
    result = robot.result(robot.send(task="place", recover=True))
    assert result.error_code == Result.GAVE_UP
    assert result.error_msg.endswith("No recovery option is left. Tried: unanswered (place).")
    asked = event_record(Recovery, graph.until(lambda: recoveries)[0])
    assert asked.story.endswith("this helps is 50%. Nobody answered.")

    task = robot.send(task="carry", recover=True)
    robot.step("carry", "abort")
    robot.step("carry", "abort")
    assert "The budget of 2 recoveries is spent. Tried: retry" in robot.result(task).error_msg


@pytest.mark.parametrize("is_cancelled", [False, True])
def test_with_no_recovery_node_a_failed_task_ends_with_that_reason(graph, tmp_path, is_cancelled):
    robot = Robot(graph, tmp_path, GRASPS, [], server_timeout=2)
    task = robot.send(task="carry", recover=True)
    robot.step("carry", "abort")
    if is_cancelled:
        task.cancel_goal_async()
    words = "was cancelled" if is_cancelled else "The recovery node is not running"
    assert words in robot.result(task).error_msg
