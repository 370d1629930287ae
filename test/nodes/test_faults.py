"""Nodes that are killed, stores that fail, and questions that are too much."""

import ctypes
import os
import resource
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from action_msgs.msg import GoalStatusArray
from rclpy.qos import qos_profile_action_status_default
from std_msgs.msg import Empty
from support.executor import Executor
from support.graph import Skill
from support.records import ROOT, attempts

from exec_monitor.action import ExecuteTask
from exec_monitor.client.processes import NODES
from exec_monitor.experience import Outcome, Store
from exec_monitor.srv import Assess
from fixtures.postgres import PASSWORD, query

Result = ExecuteTask.Result
DROP, DAC_OVERRIDE = 24, 1  # From linux/prctl.h and linux/capability.h.
DOMAIN = """
actions:
  say: {parameters: [word], server: skill, goal: {arguments: [$word]}, success: said(word)}
  endless: {}
"""


def is_whole(db):
    with closing(sqlite3.connect(db)) as connection:
        return connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def recovers(graph, count):
    graph.until(lambda: graph.complaint() == "OK")
    assert [a.id for a in graph.stored(count)][-1] == graph.until(lambda: graph.published)[-1].id
    assert is_whole(graph.db)


def test_a_task_goes_on_when_every_other_node_is_killed_and_restarted(graph, tmp_path):
    others = [node for node in NODES if node != "executor"]
    robot = Executor(graph, tmp_path, DOMAIN)
    processes = graph.start_all(others, domain=robot.domain)
    graph.wait_until_watched("skill")
    task = robot.send(task="say(one); say(two); say(three)", recover=True)
    robot.step("one")
    second = robot.skill.next_goal()
    graph.until(lambda: graph.published)
    for process in processes:
        process.kill()
        process.wait(10)
    graph.start_all(others, domain=robot.domain)
    graph.wait_until_watched("skill")
    robot.skill.end(second, "abort")
    robot.step("two")
    robot.step("three")
    assert robot.result(task).error_code == Result.NONE

    stored = graph.stored(4)
    assert [(a.arguments["word"], a.outcome.value[0]) for a in stored] == list(
        zip(("one", "two", "two", "three"), "sfss", strict=True)
    )
    graph.until(lambda: len(graph.published) >= 4)
    assert sorted(each.id for each in graph.published) == sorted(each.id for each in stored)
    assert is_whole(graph.db)


def test_a_killed_executors_goal_is_cancelled_when_it_returns_and_no_other_is(graph, tmp_path):
    robot = Executor(graph, tmp_path, DOMAIN)
    someone_elses = robot.skill.begin()
    robot.send(task="say(one)")
    orphan = robot.skill.next_goal()
    robot.process.kill()
    robot.process.wait(10)
    graph.start("executor", domain=robot.domain)

    task = robot.send(task="say(two)")
    graph.until(lambda: orphan.is_cancel_requested)
    assert not robot.skill.arrived
    robot.skill.end(orphan, "canceled")
    robot.step("two")
    assert robot.result(task).error_code == Result.NONE
    assert not someone_elses.is_cancel_requested


def test_a_server_that_is_found_late_gets_no_goal_beside_the_old_one(graph, tmp_path):
    script = ROOT / "test/support/endless_server.py"
    server = graph.spawn([sys.executable, script, "--ros-args", "-r", f"__ns:={graph.namespace}"])
    lists = graph.listen(
        GoalStatusArray, "endless/_action/status", qos_profile_action_status_default
    )
    cancels = graph.listen(Empty, "cancel_requested")
    robot = Executor(graph, tmp_path, DOMAIN, server_timeout=40)
    robot.send(task="endless")
    graph.until(lambda: lists)
    robot.process.kill()
    server.send_signal(signal.SIGSTOP)
    graph.start("executor", domain=robot.domain, server_timeout=40, cancel_timeout=1)

    task = robot.send(task="endless")
    robot.states.clear()
    graph.until(lambda: robot.states and robot.states[-1].elapsed > 1.5)
    server.send_signal(signal.SIGCONT)
    assert robot.result(task).error_code == Result.STILL_MOVING
    assert cancels
    assert len(lists[-1].status_list) == 1
    server.send_signal(signal.SIGINT)
    graph.until(lambda: graph.complaint("executor") == "OK")


def test_a_second_executor_leaves_the_goal_of_a_live_one_alone(graph, tmp_path):
    robot = Executor(graph, tmp_path, DOMAIN)
    robot.send(task="say(one)")
    goal = robot.skill.next_goal()
    graph.start("executor", domain=robot.domain)
    graph.until(lambda: graph.node.count_subscribers("skill/_action/status") == 3)
    seen_at = robot.states[-1].elapsed
    graph.until(lambda: robot.states[-1].elapsed > seen_at + 3)
    assert not goal.is_cancel_requested


def test_a_second_logger_stands_by_and_takes_over(graph):
    first, skill = graph.start("experience_logger"), Skill(graph, "pick")
    graph.wait_until_watched("pick")
    graph.start("experience_logger")
    graph.until(lambda: "Another logger writes this robot's store" in graph.complaint())
    skill.run()
    graph.stored(1)
    first.kill()
    skill.run("abort")
    assert [a.outcome for a in graph.stored(2)] == [Outcome.SUCCEEDED, Outcome.FAILED]
    graph.until(lambda: len({each.id for each in graph.published}) == len(graph.published) == 2)


def test_attempts_wait_while_no_file_can_grow(graph):
    logger, skill = graph.start("experience_logger"), Skill(graph, "pick")
    graph.wait_until_watched("pick")
    limits = resource.prlimit(logger.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(logger.pid, resource.RLIMIT_FSIZE, (1, limits[1]))
    skill.run()
    graph.until(lambda: "has space. Attempts wait in memory" in graph.complaint())
    assert not graph.published
    resource.prlimit(logger.pid, resource.RLIMIT_FSIZE, limits)
    recovers(graph, 1)


def test_attempts_wait_while_the_store_is_read_only(graph):
    with Store(graph.db, create=True) as store:
        store.add(attempts("pick", "s"))
    graph.db.chmod(0o444)
    before, skill = graph.db.read_bytes(), Skill(graph, "pick")
    # Root too must then heed permissions.
    graph.start("experience_logger", preexec_fn=lambda: ctypes.CDLL(None).prctl(DROP, DAC_OVERRIDE))
    graph.wait_until_watched("pick")
    skill.run()
    graph.until(lambda: "Check the permissions" in graph.complaint())
    assert graph.db.read_bytes() == before
    for path in graph.db.parent.glob("*.db*"):
        path.chmod(0o644)
    recovers(graph, 2)


@pytest.mark.parametrize("words", ["damaged", "Upgrade exec_monitor"])
def test_a_damaged_or_newer_store_is_left_alone_until_it_is_replaced(graph, tmp_path, words):
    backup = tmp_path / "backup"
    with Store(graph.db, create=True) as store:
        store.add(attempts("pick", "s" * 200))
    backup.write_bytes(graph.db.read_bytes())
    if words == "damaged":
        os.truncate(graph.db, graph.db.stat().st_size // 2)
    else:
        with closing(sqlite3.connect(graph.db)) as connection, connection:
            connection.execute("UPDATE exec_monitor_schema SET version_num = '99'")
    before, skill = graph.db.read_bytes(), Skill(graph, "pick")
    graph.start_all(["experience_logger", "assessor"])
    graph.wait_until_watched("pick")
    skill.run()
    graph.until(lambda: graph.health["experience_logger"]["attempts_waiting"] == "1")
    assert words in graph.complaint()
    assert words in graph.call(Assess, "exec_monitor/assess", task="pick").error_msg
    assert graph.db.read_bytes() == before
    backup.replace(graph.db)
    recovers(graph, 201)
    assert graph.call(Assess, "exec_monitor/assess", task="pick").attempts == 201


def test_a_damaged_model_is_reported_until_it_is_mended(graph, pressing_model):
    folder = graph.db.with_name("experience-preemption") / "insert/model"
    pressing_model.save(folder)
    onnx = next(folder.glob("*.onnx"))
    onnx.write_bytes(b"cut")
    graph.start("ft_classifier")
    assert f"{onnx}: The file is damaged" in graph.complaint("ft_classifier")
    assert onnx.read_bytes() == b"cut"
    pressing_model.save(folder)
    graph.until(lambda: graph.health["ft_classifier"]["mode of insert"] == "shadow")
    assert "damaged" not in graph.complaint("ft_classifier")


def test_a_heavy_question_holds_up_no_other_and_a_huge_one_is_refused(graph, store):
    store.add(attempts("dock", "s" * 200))
    graph.start("assessor")
    client = graph.node.create_client(Assess, "exec_monitor/assess")
    graph.until(client.service_is_ready)
    graph.greet("exec_monitor/assess")
    long = Assess.Request(task="dock;" * 2_000, method="sampling", runs=100_000)
    heavy = client.call_async(long)
    assert graph.result(client.call_async(Assess.Request(task="dock"))).attempts == 200
    huge = graph.result(client.call_async(Assess.Request(task="x" * 1_000_001)))
    assert (huge.error_code, "over 1,000,000 bytes" in huge.error_msg) == (
        huge.INVALID_REQUEST,
        True,
    )
    assert not heavy.done()


def test_the_logger_syncs_in_the_background_through_an_outage(graph, postgres, url):
    fleet = url.replace(f":{PASSWORD}", "")
    skill = Skill(graph, "pick")
    graph.start("experience_logger", {"PGPASSWORD": PASSWORD}, fleet=fleet, sync_period=0.2)
    graph.wait_until_watched("pick")
    postgres.crash()
    try:
        skill.run()
        graph.stored(1)
        graph.until(lambda: f"{fleet}: Cannot use the fleet's database" in graph.complaint())
    finally:
        postgres.start()
    graph.until(lambda: graph.health["experience_logger"]["attempts_sent"] == "1")
    assert query(url, "SELECT robot FROM exec_monitor.attempts") == [(graph.namespace[1:],)]


@pytest.mark.parametrize("value", ["postgresql://u:{}@localhost/d", "postgres:///d?password={}"])
def test_a_password_in_a_parameter_is_refused_and_not_repeated(db, value):
    command = [sys.executable, "-m", "exec_monitor.nodes.experience_logger", "--ros-args"]
    command += ["-p", f"db:={db}", "-p", f"fleet:='{value.format(PASSWORD)}'"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1
    assert "PGPASSWORD" in done.stderr
    assert PASSWORD not in done.stdout + done.stderr
