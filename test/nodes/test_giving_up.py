"""Doomed goals are given up where the user asked for it and it is proven, and nowhere else."""

import uuid
from itertools import count

import numpy as np
import pytest
from rclpy.action import CancelResponse
from support.commands import json_output
from support.executor import Executor
from support.flights import countdowns
from support.graph import Skill
from unique_identifier_msgs.msg import UUID

from exec_monitor.action import SimulatedSkill
from exec_monitor.experience import Outcome
from exec_monitor.models.in_flight.giving_up import GiveUpLearner
from exec_monitor.msg import Progress

PROVEN, THIN = 60, 24


def identity(*, is_spared):
    ids = (uuid.uuid4().bytes for _ in count())
    spares = GiveUpLearner("").spares
    return UUID(uuid=list(next(i for i in ids if spares(i, 0.05) == spares(i, 0.9) == is_spared)))


class Robot:
    """Servers whose goals stick, and what the monitor says of them."""

    def __init__(self, graph):
        self.graph = graph
        self.messages = graph.listen(Progress, "exec_monitor/progress")

    def record(self, action):
        def find():
            records = self.messages[-1].give_up_records if self.messages else ()
            return next((each for each in records if each.action == action), None)

        return self.graph.until(find, seconds=120)

    def stick(self, handle, progress=lambda: 2.0):
        def publish():
            if handle.is_active:
                handle.publish_feedback(SimulatedSkill.Feedback(progress=progress()))

        self.graph.node.create_timer(0.1, publish)
        return handle

    def begin(self, skill, *, is_spared=False):
        return self.stick(skill.begin(identity(is_spared=is_spared)))

    def reports(self, handle):
        goals = (goal for message in self.messages for goal in message.goals)
        return [goal for goal in goals if bytes(goal.goal_id.uuid) == bytes(handle.goal_id.uuid)]

    def runs_on(self, *handles):
        """Whether the goals are left alone for two seconds after the advice to give them up."""
        for handle in handles:
            self.graph.until(
                lambda h=handle: (
                    sum(g.give_up for g in self.reports(h)) > 20 or h.is_cancel_requested
                )
            )
        return not any(handle.is_cancel_requested for handle in handles)


def test_by_default_it_only_advises(graph, store):
    store.add(countdowns("drive", PROVEN))
    drive, robot = Skill(graph, "drive"), Robot(graph)
    graph.start_all(["experience_logger", "plan_monitor"])
    record = robot.record("drive")
    assert (record.is_proven, record.wrong, 0.3 < record.saving < 0.7) == (True, 0, True)
    assert f"would have saved {record.saving:.0%}" in record.summary

    handle = robot.begin(drive)
    assert robot.runs_on(handle)
    first, *_, last = robot.reports(handle)
    assert (first.give_up, first.advice) == (False, "")
    assert last.advice.startswith("A fresh attempt should succeed sooner")
    assert json_output("watch", "--namespace", graph.namespace)["goals"][0]["give_up"]
    drive.end(handle)


def test_only_the_doomed_goal_of_a_named_and_proven_action_is_cancelled(graph, store):
    past = [*countdowns("drive", PROVEN), *countdowns("dock", PROVEN), *countdowns("lift", THIN)]
    store.add(past)
    drive, dock, lift = (Skill(graph, name) for name in ("drive", "dock", "lift"))
    robot = Robot(graph)
    graph.start("experience_logger")
    graph.start("plan_monitor", cancel_doomed="drive, lift, drvie")
    assert [robot.record(a).is_proven for a in ("drive", "dock", "lift")] == [True, True, False]
    assert "cancel_doomed names drvie" in graph.complaint("plan_monitor")
    graph.wait_until_watched("drive")

    unnamed, thin = robot.begin(dock), robot.begin(lift)
    spared = robot.begin(drive, is_spared=True)
    doomed = robot.begin(drive)
    graph.until(lambda: any(goal.elapsed > 0.5 for goal in robot.reports(doomed)))
    young = drive.begin(identity(is_spared=False))
    left = iter(np.arange(3.0, -100, -0.1).tolist())
    robot.stick(young, lambda: next(left))
    graph.until(lambda: doomed.is_cancel_requested)
    assert not young.is_cancel_requested
    drive.end(young)
    drive.end(doomed, "canceled")
    assert robot.runs_on(unnamed, thin, spared)

    cancelled, succeeded = graph.stored(len(past) + 2)[-2:]
    assert (cancelled.outcome, cancelled.error_code) == (Outcome.FAILED, "preempted")
    assert cancelled.error_msg.startswith("The monitor cancelled it. A fresh attempt should")
    assert succeeded.outcome is Outcome.SUCCEEDED
    graph.until(lambda: robot.record("drive").preempted == 1)
    graph.until(lambda: graph.health["plan_monitor"]["goals_cancelled"] == "1")
    for skill, handle in ((dock, unnamed), (lift, thin), (drive, spared)):
        skill.end(handle)


@pytest.mark.parametrize("obstacle", ["no logger", "advise_only", "began earlier"])
def test_a_named_action_is_still_left_alone(graph, store, obstacle):
    store.add(countdowns("drive", PROVEN))
    drive, robot = Skill(graph, "drive"), Robot(graph)
    early = robot.begin(drive) if obstacle == "began earlier" else None
    if obstacle != "no logger":
        graph.start("experience_logger")
    graph.start("plan_monitor", cancel_doomed="drive", advise_only=obstacle == "advise_only")
    assert robot.record("drive").is_proven
    handle = robot.begin(drive, is_spared=bool(early))
    assert robot.runs_on(handle)
    assert ("experience_logger" in graph.complaint("plan_monitor")) == (obstacle == "no logger")
    drive.end(handle)
    if early:
        assert robot.reports(early)
        assert not early.is_cancel_requested
        drive.end(early)


def test_the_store_tells_what_the_server_made_of_a_cancel(graph, store):
    store.add(countdowns("drive", PROVEN))
    answers, asked = [CancelResponse.REJECT], []
    drive = Skill(graph, "drive", cancel_callback=lambda goal: asked.append(goal) or answers[-1])
    robot = Robot(graph)
    graph.start_all(["experience_logger", "plan_monitor"], cancel_doomed="drive")
    robot.record("drive")
    graph.wait_until_watched("drive")

    refused = robot.begin(drive)
    graph.until(lambda: "refused to cancel" in graph.complaint("plan_monitor"))
    times_asked = len(asked)
    assert robot.runs_on(refused)
    assert len(asked) == times_asked
    drive.end(refused, "abort")
    answers.append(CancelResponse.ACCEPT)
    for ending in ("abort", "succeed"):
        handle = robot.begin(drive)
        graph.until(lambda handle=handle: handle.is_cancel_requested)
        drive.end(handle, ending)
    endings = [
        (a.outcome.value, a.error_code == "preempted") for a in graph.stored(PROVEN + 3)[-3:]
    ]
    assert endings == [("failed", False), ("failed", True), ("succeeded", False)]


DOMAIN = """
actions:
  drive: {server: skill}
scripts:
  go: {steps: [{preempt: drive, attempts: 2}]}
  go_or_not: {steps: [{preempt: [{fallback: [drive, drive]}], attempts: 2}]}
"""


def test_a_preempt_step_obeys_and_no_other_step_of_the_executor_is_touched(graph, store, tmp_path):
    store.add(countdowns("drive", PROVEN))
    executor, robot = Executor(graph, tmp_path, DOMAIN), Robot(graph)
    graph.start("experience_logger")
    graph.start("plan_monitor", domain=executor.domain, cancel_doomed="drive", spared_share=0.01)
    skill = executor.skill
    assert robot.record("drive").is_proven
    graph.wait_until_watched("skill")

    for task in ("drive", "go_or_not"):
        sent, handle = executor.send(task=task), robot.stick(skill.next_goal())
        assert robot.runs_on(handle)
        skill.end(handle, "abort")
        if task == "go_or_not":
            skill.end(skill.next_goal())
        executor.result(sent)

    while True:
        sent, first = executor.send(task="go"), robot.stick(skill.next_goal())
        if not GiveUpLearner("").spares(bytes(first.goal_id.uuid), 0.01):
            break
        skill.end(first)
        executor.result(sent)
    graph.until(lambda: first.is_cancel_requested)
    skill.end(first, "canceled")
    last = robot.stick(skill.next_goal())
    assert robot.runs_on(last)
    skill.end(last)
    result = executor.result(sent)
    assert result.error_code == result.NONE
    (preempted,) = graph.until(lambda: [a for a in graph.published if a.error_code == "preempted"])
    assert "A fresh attempt should succeed sooner" in preempted.error_msg
