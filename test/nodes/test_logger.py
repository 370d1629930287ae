"""The logger as a process, beside ordinary action servers."""

import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from support.graph import Skill
from test_msgs.action import Fibonacci
from unique_identifier_msgs.msg import UUID

from exec_monitor.action import SimulatedSkill
from exec_monitor.experience import Outcome
from exec_monitor.msg import Attempt, GoalContext, NamedValue
from exec_monitor.srv import Record


def test_each_goal_of_a_late_server_becomes_one_attempt(graph, skill):
    before = time.time()
    skill.run("succeed")
    skill.run("abort", error_code=104, error_msg="patience exceeded")
    skill.run("canceled")
    after = time.time()

    stored = graph.stored(3)
    assert [(a.action, a.outcome.value, a.error_code, a.error_msg) for a in stored] == [
        ("pick", "succeeded", "0", ""),
        ("pick", "failed", "104", "patience exceeded"),
        ("pick", "cancelled", "0", ""),
    ]
    assert {attempt.robot for attempt in stored} == {graph.namespace.strip("/")}
    assert all(before <= a.start <= a.start + a.duration <= after for a in stored)
    graph.until(lambda: len(graph.published) == 3)
    assert {message.id for message in graph.published} == {attempt.id for attempt in stored}


def test_a_stalled_logger_still_measures_the_true_duration(graph):
    logger = graph.start("experience_logger")
    skill = Skill(graph, "pick")
    graph.wait_until_watched("pick")
    handle = skill.begin()
    logger.send_signal(signal.SIGSTOP)
    skill.end(handle)
    ended = time.time()
    graph.until(lambda: time.time() > ended + 0.5)
    logger.send_signal(signal.SIGCONT)

    (attempt,) = graph.stored(1)
    assert attempt.start + attempt.duration <= ended


def test_feedback_is_summarised_within_a_bound(graph, skill):
    handle = skill.begin()
    for step in range(1, 101):
        handle.publish_feedback(SimulatedSkill.Feedback(progress=step / 100))
    skill.end(handle)

    feedback = graph.stored(1)[0].feedback
    assert feedback["count"] == 100
    assert len(feedback["elapsed"]) == len(feedback["fields"]["progress"])
    assert len(feedback["elapsed"]) <= 3 + 10 * feedback["elapsed"][-1]
    assert feedback["fields"]["progress"][0] == 0.01
    assert feedback["fields"]["progress"][-1] == 1.0


def test_goal_context_gives_name_arguments_and_conditions(graph, skill):
    topic = graph.node.create_publisher(GoalContext, "exec_monitor/goal_context", 10)
    graph.until(topic.get_subscription_count)
    identity = UUID(uuid=list(range(16)))
    topic.publish(GoalContext(goal_id=identity, action="x" * 501))
    topic.publish(
        GoalContext(
            goal_id=identity,
            action="grasp",
            arguments=[NamedValue(name="object", value="gear")],
            conditions=["at(table)"],
            context=[NamedValue(name="battery", value="0.4")],
        )
    )
    skill.end(skill.begin(identity))

    (attempt,) = graph.stored(1)
    assert (attempt.action, attempt.arguments) == ("grasp", {"object": "gear"})
    assert (attempt.conditions, attempt.context) == (("at(table)",), {"battery": "0.4"})


def test_an_action_whose_type_is_not_installed_is_logged_from_status(graph, tmp_path):
    (tmp_path / "test_msgs.py").write_text("raise ImportError('not installed here')")
    graph.start("experience_logger", environment={"PYTHONPATH": str(tmp_path)})
    skill = Skill(graph, "count", Fibonacci)
    graph.wait_until_watched("count")
    skill.run("succeed")
    skill.run("abort")

    stored = graph.stored(2)
    assert [attempt.outcome.value for attempt in stored] == ["succeeded", "failed"]
    assert all(attempt.duration is not None for attempt in stored)
    graph.until(lambda: "test_msgs/action/Fibonacci is not installed" in graph.complaint())


def test_patterns_and_the_namespace_choose_the_actions(graph, tmp_path):
    rules = tmp_path / "rules.yaml"
    rules.write_text("exclude: ['*_debug']")
    skills = [Skill(graph, name) for name in ("arm_debug", "/another_robot/arm", "arm")]
    graph.start("experience_logger", rules=rules)
    graph.wait_until_watched("arm")
    for skill in skills:
        skill.run()

    assert [attempt.action for attempt in graph.stored(1)] == ["arm"]
    assert graph.watched() == [f"{graph.namespace}/arm"]


def test_results_are_not_requested_when_switched_off(graph):
    graph.start("experience_logger", request_results=False)
    skill = Skill(graph, "pick")
    graph.wait_until_watched("pick")
    skill.run("abort", error_code=7)

    (attempt,) = graph.stored(1)
    assert (attempt.outcome, attempt.error_code) == (Outcome.FAILED, "")


def test_our_results_survive_a_flood_of_replies_to_other_clients(graph, skill):
    for number in range(1, 31):
        handle = skill.begin()
        replies = [handle.client_side.get_result_async() for _ in range(5)]
        skill.end(handle, "abort", error_code=number)
        graph.until(lambda: all(reply.done() for reply in replies))  # noqa: B023

    assert [attempt.error_code for attempt in graph.stored(30)] == [str(n) for n in range(1, 31)]


def test_record_logs_a_skill_that_is_no_action_once(graph):
    graph.start("experience_logger")
    attempt = Attempt(id="7", action="open door", outcome="Failed", duration=2.5, error_code="JAM")
    replies = [graph.call(Record, "exec_monitor/record", attempt=attempt) for _ in range(2)]
    untimed = Attempt(action="beep", outcome="succeeded")
    graph.call(Record, "exec_monitor/record", attempt=untimed)

    door, beep = graph.stored(2)
    assert [(reply.error_code, reply.id) for reply in replies] == [(0, door.id)] * 2
    assert (door.action, door.duration, door.error_code) == ("open door", 2.5, "JAM")
    assert beep.duration is None


def test_record_names_what_is_wrong(graph):
    graph.start("experience_logger")
    for attempt, cause in [
        (Attempt(action="beep", outcome="fine"), "'fine' is not an outcome"),
        (Attempt(outcome="failed"), "action is empty"),
        (Attempt(action="beep", outcome="failed", duration=float("inf")), "out of range"),
    ]:
        reply = graph.call(Record, "exec_monitor/record", attempt=attempt)
        assert reply.error_code == Record.Response.INVALID_REQUEST
        assert cause in reply.error_msg
    assert graph.stored(0) == []


def test_an_open_reader_does_not_block_the_logger(graph, skill):
    with closing(sqlite3.connect(graph.db, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        assert reader.execute("SELECT count(*) FROM attempts").fetchone() == (0,)
        skill.run()
        assert len(graph.stored(1)) == 1


def test_attempts_wait_while_the_store_is_locked(graph, skill):
    with closing(sqlite3.connect(graph.db, isolation_level=None)) as other_writer:
        other_writer.execute("BEGIN IMMEDIATE")
        skill.run()
        graph.until(lambda: graph.health["experience_logger"]["level"] == DiagnosticStatus.ERROR)
        assert "locked" in graph.complaint()
        assert graph.published == []
    assert len(graph.stored(1)) == 1
    graph.until(lambda: graph.complaint() == "OK")


@pytest.mark.parametrize(
    ("parameter", "cause"),
    [("rules:={rules}", "rules.yaml:1: Unknown key 'exclud'"), ("robot:=7", "'robot'")],
)
def test_bad_configuration_stops_the_logger_with_one_message(tmp_path, db, parameter, cause):
    rules = tmp_path / "rules.yaml"
    rules.write_text("exclud: [a]")
    command = [sys.executable, "-m", "exec_monitor.nodes.experience_logger", "--ros-args"]
    command += ["-p", f"db:={db}", "-p", parameter.format(rules=rules)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
