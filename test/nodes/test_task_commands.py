"""`run`, `watch`, `cancel` and `answer` as processes, against the real executor."""

import json
import os
import pty
import re
import signal
import subprocess
import sys
from contextlib import suppress
from xml.etree import ElementTree

import pytest
from rclpy.action import CancelResponse
from support.commands import EXEC_MONITOR, output, refusal
from support.executor import Executor
from support.records import ROOT, attempts

from exec_monitor.action import ExecuteTask
from exec_monitor.client.task_client import TaskClient
from exec_monitor.experience import Store
from exec_monitor.msg import Recovery as RecoveryMessage
from exec_monitor.ros.event_topics import EVENT_QOS

Result = ExecuteTask.Result
DOMAIN = """
actions:
  say: {parameters: [text], server: skill, goal: {arguments: [$text]}}
  place: {server: skill, goal: {arguments: [place]}, pre: holding}
scripts:
  insist: {steps: [{retry: say(please), attempts: 2}]}
goals:
  greet: {value: 10, plans: [say(hello), say(hi)]}
  leave: {value: 1, plans: [say(bye)]}
"""
BELL = """
pddl: {domain: bell.pddl}
actions: {ring: {server: skill, goal: {arguments: [ring]}}}
tasks: [{say: ring the bell, goals: [rung]}]
"""
PDDL = "(define (domain bell) (:predicates (rung)) (:action ring :parameters () :effect (rung)))"


class Command:
    """A running `exec-monitor`, with what it has printed so far."""

    def __init__(self, graph, folder, *arguments, **options):
        self._graph, self._files = graph, (folder / "out", folder / "err")
        folder.mkdir()
        with self._files[0].open("w") as out, self._files[1].open("w") as err:
            words = EXEC_MONITOR, *arguments, "--namespace", graph.namespace
            self.process = graph.spawn(words, **{"stdout": out, "stderr": err} | options)

    @property
    def out(self):
        return self._files[0].read_text()

    @property
    def err(self):
        return self._files[1].read_text()

    def wait_for(self, words):
        self._graph.until(lambda: words in self.out + self.err)

    def status(self):
        self._graph.until(lambda: self.process.poll() is not None, seconds=60)
        assert "Traceback" not in self.err
        return self.process.returncode

    def json_result(self, status):
        assert self.status() == status, self.err
        return json.loads(self.out)


@pytest.fixture
def command(graph, tmp_path):
    folders = (tmp_path / f"command{number}" for number in range(100))
    return lambda *arguments, **options: Command(graph, next(folders), *arguments, **options)


@pytest.fixture
def robot(graph, tmp_path):
    return Executor(graph, tmp_path, DOMAIN)


def stop_goals_until_over(robot, tasks, task):
    """For a cancel that may come before or after the next step's goal is sent."""

    def is_over():
        tasks.poll()
        if robot.skill.arrived:
            robot.skill.end(robot.skill.next_goal(), "canceled")
        return task.is_over

    robot.graph.until(is_over)


def test_run_shows_each_step_and_exits_with_0_only_on_success(robot, command):
    run = command("run", "insist; say(thanks)")
    first = robot.skill.next_goal()
    run.wait_for("say(please): started")
    robot.skill.end(first, "abort")
    robot.step("please")
    robot.step("thanks")
    assert run.status() == 0
    *steps, ending = run.out.splitlines()
    assert [line.split(", ")[1].split(" after")[0] for line in steps] == [
        f"say({text}): {event}"
        for text, end in (("please", "failed"), ("please", "ended"), ("thanks", "ended"))
        for event in ("started", end)
    ]
    assert ending.startswith("The task succeeded in ")

    run = command("run", "place", "--json")
    record = run.json_result(1)
    assert (record["outcome"], record["error_code"]) == ("failed", Result.STEP_FAILED)
    assert "holding" in record["error_msg"]
    assert (record["in_time"], record["still_moving"]) == (False, False)

    run = command("run", "say(")
    assert run.status() == 1
    assert run.out.startswith("The task was refused. Cannot read")
    assert not robot.skill.arrived


@pytest.mark.parametrize(("deadline", "in_time"), [(1e-3, False), (600, True)])
def test_a_missed_deadline_does_not_stop_a_task(robot, command, deadline, in_time):
    run = command("run", "place", "--state", "holding", "--deadline", deadline, "--json")
    robot.step("place")
    record = run.json_result(0)
    assert (record["outcome"], record["in_time"]) == ("succeeded", in_time)
    assert "place: started" in run.err


def test_run_takes_goals(robot, command):
    run = command("run", "--goal", "greet", "--goal", "leave", "--json")
    robot.step("hello", "abort")
    robot.step("hi")
    record = run.json_result(0)
    assert (record["plan"], record["switches"]) == ("say(hi)", 1)
    assert "Plan: say(hi)" in run.err


def test_run_takes_a_sentence(graph, tmp_path, command):
    (tmp_path / "bell.pddl").write_text(PDDL)
    robot = Executor(graph, tmp_path, BELL)
    graph.start("recovery", domain=robot.domain)
    run = command("run", "--say", "ring the bell", "--deadline", 600, "--json")
    robot.step("ring")
    assert run.json_result(0)["in_time"]


def test_what_a_server_writes_is_shown_as_text(robot, command):
    run = command("run", "say(hello)")
    robot.skill.end(robot.skill.next_goal(), "abort", error_msg="\x1b]0;title\x07[red]jam\x9b2J")
    assert run.status() == 1
    assert "say(hello): failed after" in run.out
    assert "[red]jam" in run.out
    assert all(line.isprintable() for line in run.out.split("\n"))


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, -signal.SIGINT), (signal.SIGTERM, 1), (signal.SIGHUP, 1)]
)
def test_a_signal_cancels_the_task_and_waits_for_the_robot(graph, robot, command, number, status):
    default = {"preexec_fn": lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)}
    run = command("run", "say(one); say(two)", **default)
    goal = robot.skill.next_goal()
    run.process.send_signal(number)
    graph.until(lambda: goal.is_cancel_requested)
    assert run.process.poll() is None
    robot.skill.end(goal, "canceled")
    assert run.status() == status
    assert run.out.endswith("The robot has stopped.\n")
    assert not robot.skill.arrived


def test_a_closed_pipe_cancels_the_task(graph, robot, command):
    results = TaskClient(graph.node, graph.namespace)
    run = command("run", "say(one); say(two)", stdout=subprocess.PIPE)
    first = robot.skill.next_goal()
    assert b"started" in run.process.stdout.readline()
    run.process.stdout.close()
    (task,) = graph.until(lambda: results.poll() or results.running)
    robot.skill.end(first)
    stop_goals_until_over(robot, results, task)
    assert task.result.error_code == Result.CANCELLED
    assert run.status() == 1


def test_a_signal_before_the_executor_is_found_sends_nothing(graph, command):
    run = command("run", "say(one)")
    graph.until(lambda: graph.node.count_subscribers("exec_monitor/help"))
    run.process.terminate()
    assert run.status() == 1
    assert run.err == "Interrupted. The task was not sent.\n"


def test_a_task_that_is_cancelled_before_it_is_accepted_ends_as_cancelled(graph, robot):
    tasks = TaskClient(graph.node, graph.namespace)
    graph.until(lambda: tasks.poll() or not tasks.obstacle)
    robot.process.send_signal(signal.SIGSTOP)
    task = tasks.send(task="say(one); say(two)")
    task.cancel()
    robot.process.send_signal(signal.SIGCONT)
    stop_goals_until_over(robot, tasks, task)
    assert task.result.error_code == Result.CANCELLED


def test_a_robot_that_does_not_stop_is_reported(graph, tmp_path, command):
    stubborn = {"cancel_callback": lambda _: CancelResponse.REJECT}
    robot = Executor(graph, tmp_path, DOMAIN, stubborn, cancel_timeout=0.5)
    run = command("run", "say(one)", "--json")
    goal = robot.skill.next_goal()
    cancel = command("cancel")
    assert cancel.status() == 1
    assert cancel.out.startswith("The robot has not stopped.")
    assert run.json_result(1)["still_moving"] is True
    robot.skill.end(goal)


def test_cancel_ends_another_clients_task_or_says_that_there_is_none(robot, command):
    assert command("cancel", "--json").json_result(0) is None
    task = robot.send(task="say(one); say(two)")
    goal = robot.skill.next_goal()
    busy = command("run", "say(three)", "--json")
    assert busy.json_result(1)["error_code"] == Result.BUSY
    assert not goal.is_cancel_requested

    cancel = command("cancel")
    robot.skill.end(goal, "canceled")
    assert cancel.status() == 0
    assert cancel.out.startswith("The task was cancelled after ")
    assert cancel.out.endswith("The robot has stopped.\n")
    assert robot.result(task).error_code == Result.CANCELLED
    cancel = command("cancel")
    assert (cancel.status(), cancel.out) == (0, "The executor has no task.\n")


def test_run_ends_when_the_executor_is_killed(robot, command):
    run = command("run", "say(one)", "--json")
    goal = robot.skill.next_goal()
    robot.process.kill()
    record = run.json_result(1)
    assert (record["outcome"], record["still_moving"]) == ("unfinished", None)
    assert record["error_msg"].startswith("The executor died")
    robot.skill.end(goal)


def test_a_second_executor_ends_the_task_and_no_other_is_sent(graph, robot, command):
    run = command("run", "say(one); say(two)")
    goal = robot.skill.next_goal()
    graph.start("executor", domain=robot.domain)
    run.wait_for("2 executors serve")
    robot.skill.end(goal, "canceled")
    assert run.status() == 1
    assert "The robot has stopped." in run.out
    for words in (["run", "say(three)"], ["cancel"]):
        refused = command(*words)
        assert (refused.status(), refused.out) == (1, "")
        assert "2 executors serve" in refused.err
    assert not robot.skill.arrived


def test_with_no_nodes_each_command_says_so(command):
    started = [
        command(*words.split()) for words in ("run dock", "cancel", "answer done", "watch --json")
    ]
    for each in started:
        assert (each.status(), each.out) == (1, "")
        assert "No executor serves" in each.err


def test_a_request_for_help_is_shown_with_the_command_that_answers_it(graph, robot, command):
    graph.start("recovery", domain=robot.domain)
    early = command("answer", "retry")
    assert early.status() == 1
    assert "No such request" in early.err

    run = command("run", "place", "--recover", "--json")
    run.wait_for(f"exec-monitor answer retry|done|give_up --namespace {graph.namespace}")
    assert "holding" in command("watch", "--json").json_result(0)["task"]["help"]
    answer = command("answer", "retry", "--facts", "holding")
    robot.step("place")
    assert answer.status() == 0
    assert answer.out.startswith("Answered retry to: ")
    assert run.json_result(0)["recoveries"] == 1


def test_the_deadline_of_a_run_reaches_recovery_as_the_time_left(graph, robot, command):
    graph.start("recovery", domain=robot.domain)
    heard = graph.listen(RecoveryMessage, "exec_monitor/recoveries", EVENT_QOS)
    run = command("run", "say(one)", "--recover", "--deadline", "50", "--json")
    robot.step("one", "abort")
    robot.step("one")
    assert run.json_result(0)["in_time"]
    left = re.search(r"in the remaining ([\d.]+) s", graph.until(lambda: heard)[0].reason)
    assert 0 < float(left[1]) <= 50


def test_watch_shows_goals_and_the_task_once_in_a_pipe_and_on_a_terminal(graph, robot, command):
    with Store(graph.db, create=True) as store:
        store.add(attempts("say", "s" * 30, 0.2))
    graph.start("plan_monitor", domain=robot.domain)
    assert command("watch", "--json").json_result(0) == {"goals": [], "task": None, "notes": []}
    piped = command("watch")
    piped.wait_for("The executor has no task.")
    task = robot.send(task="say(hello)")
    goal = robot.skill.next_goal()
    piped.wait_for("Overdue")

    record = command("watch", "--json").json_result(0)
    assert [(each["action"], each["is_overdue"]) for each in record["goals"]] == [("say", True)]
    assert (record["task"]["position"], record["task"]["step"]) == ("1", "say(hello)")

    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    live = command("watch", stdout=terminal, env=os.environ | {"TERM": "xterm"})
    drawn = bytearray()

    def is_redrawn():
        with suppress(BlockingIOError):
            drawn.extend(os.read(screen, 65_536))
        return drawn.count(b"Overdue") > 1 and b"\x1b[2K" in drawn

    graph.until(is_redrawn)
    live.process.send_signal(signal.SIGINT)
    assert live.status() == 0
    os.close(screen)
    os.close(terminal)

    robot.skill.end(goal)
    assert robot.result(task).error_code == Result.NONE
    piped.wait_for("The task succeeded in")
    piped.process.terminate()
    assert piped.status() == 0
    assert "\x1b" not in piped.out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run"], "exactly one of"),
        (["run", "dock", "--goal", "home"], "exactly one of"),
        (["run", "--goal", "home", "--recover"], "Leave out --recover"),
        (["run", "dock", "--deadline", "0"], "above 0"),
        (["run", "dock", "--deadline", "nan"], "give a number"),
        (["run", os.fsdecode(b"caf\xe9")], "UTF-8"),
        (["answer", "maybe"], "give_up"),
    ],
)
def test_bad_arguments_are_refused(words, message):
    assert message in refusal(*words)


def test_the_version_is_the_packages_and_the_command_line_loads_no_ros():
    version = ElementTree.parse(ROOT / "package.xml").findtext("version")
    assert output("--version") == f"exec-monitor {version}\n"
    check = "import sys, exec_monitor.cli; sys.exit('rclpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], timeout=60).returncode == 0
