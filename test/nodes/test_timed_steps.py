"""Waits, repeats, timeouts and parallel steps in the executor, as a process."""

import io
from types import SimpleNamespace

import pytest
from action_msgs.srv import CancelGoal
from diagnostic_msgs.msg import DiagnosticStatus
from rosgraph_msgs.msg import Clock
from support.executor import Executor
from support.graph import Skill
from support.records import attempts

from exec_monitor.action import ExecuteTask
from exec_monitor.cli.task_log import TaskLog
from exec_monitor.client.processes import NODES
from exec_monitor.experience import Outcome, Store
from exec_monitor.experience.failures import Failure, failure_of
from exec_monitor.msg import PlanUtilities, Progress, TaskOutline, TaskRun
from exec_monitor.ros.node import LATCHED

Result = ExecuteTask.Result
DOMAIN = """
actions:
  say: {parameters: [text], server: skill, goal: {arguments: [$text]}, success: said(text)}
  move: {parameters: [to], server: arm, goal: {arguments: [$to]}, failure: astray}
  shove: {server: NAMESPACE/arm}
scripts:
  pause: {steps: [say(a), {wait: 100}, say(b)]}
  thrice: {steps: [{repeat: [say(a), say(b)], times: 3}, say(end)]}
  both: {steps: [{parallel: [[say(a), say(b)], [move(x), move(y)]]}, say(end)]}
  race:
    steps:
      - {parallel: [say(a), move(x)], successes: 1}
      - {if: astray, then: say(astray), else: say(end)}
  tour: {steps: [say(a), move(x)], failure: late}
  hurried:
    steps:
      - fallback: [{call: tour, timeout: 50}, {if: late and astray, then: say(sorry)}]
  quick_tour: {steps: {call: tour, timeout: 50}}
  quick_move: {steps: {call: move(x), timeout: 50}}
  pour_twice: {interruptible: false, steps: [move(x), move(y)]}
  serve: {steps: {parallel: [{wait: 500}, pour_twice]}}
  aliased: {steps: {parallel: [move(x), shove]}}
goals:
  stroll: {value: 1, plans: [both]}
  served: {value: 1, plans: [serve]}
  escape: {value: [{if: fire, then: 1000}, 0.01], plans: [say(run)]}
"""
TREES = """<root BTCPP_format="4">
<BehaviorTree ID="Exact"><RecoveryNode number_of_retries="2">
  <say text="go"/><RoundRobin><say text="one"/><Action ID="say" text="two"/></RoundRobin>
</RecoveryNode></BehaviorTree>
<BehaviorTree ID="Reactive">
  <ReactiveSequence name="watchful"><say text="a"/><say text="b"/></ReactiveSequence>
</BehaviorTree>
<BehaviorTree ID="Ported">
  <Sequence><say text="a"/><say text="b" volume="3"/></Sequence>
</BehaviorTree>
<BehaviorTree ID="Unbound"><say text="{greeting}"/></BehaviorTree>
</root>"""


class Robot(Executor):
    """A robot with two servers, whose simulated clock moves only when the test says."""

    def __init__(self, graph, tmp_path, **parameters):
        self.arm, self._seconds = Skill(graph, "arm"), 1_000
        clock = graph.node.create_publisher(Clock, "/clock", 10)
        graph.node.create_timer(0.02, lambda: clock.publish(self._now()), clock=graph.steady)
        parameters = {"use_sim_time": True, **parameters}
        super().__init__(
            graph, tmp_path, DOMAIN.replace("NAMESPACE", graph.namespace), **parameters
        )
        self.runs = graph.listen(TaskRun, "exec_monitor/task_runs")

    def _now(self):
        message = Clock()
        message.clock.sec = self._seconds
        return message

    def pass_time(self, seconds, *, is_last=False):
        before = self.settled().elapsed
        self._seconds += seconds
        self.graph.until(lambda: is_last or self.states[-1].elapsed >= before + seconds)

    def settled(self):
        """The state once the executor has had some more ticks."""
        count = len(self.states)
        self.graph.until(lambda: len(self.states) > count + 2)
        return self.states[-1]

    def monitor(self):
        with Store(self.graph.db, create=True) as store:
            store.add(attempts("say", "s" * 30, 100.0) + attempts("move", "s" * 30, 100.0))
        advice = self.graph.listen(PlanUtilities, "exec_monitor/plan_utilities")
        self.graph.start("plan_monitor", domain=self.domain, use_sim_time=True, switch_hold=0.0)
        self.graph.until(lambda: self.graph.health["executor"]["has_plan_monitor"] == "True")
        return advice

    def move(self, to, how="succeed"):
        goal = self.arm.next_goal()
        assert goal.request.arguments == [to]
        self.arm.end(goal, how)

    def steps_run(self):
        run = self.graph.until(lambda: [run for run in self.runs if run.steps])[-1]
        return [(step.step, step.succeeded, step.reason) for step in run.steps]


@pytest.fixture
def robot(graph, tmp_path):
    return Robot(graph, tmp_path)


def test_a_wait_follows_simulated_time_and_can_be_cancelled(graph, robot):
    task = robot.send(task="pause; pause")
    robot.step("a")
    robot.pass_time(99)
    state = robot.settled()
    assert (state.step, state.step_elapsed, robot.skill.arrived) == ("wait 100 s", 99, [])
    robot.pass_time(1)
    robot.step("b")
    robot.step("a")
    graph.until(lambda: robot.states[-1].position == "2.2")
    task.cancel_goal_async()
    assert robot.result(task).error_code == Result.CANCELLED
    assert [step for step in robot.steps_run() if "wait" in step[0]] == [
        ("wait 100 s", True, ""),
        ("wait 100 s", False, "it was halted"),
    ]


def test_a_repeat_runs_its_rounds_and_stops_at_a_failure(robot):
    task = robot.send(task="thrice; thrice")
    for text in (*"ababab", "end", *"aba"):
        robot.step(text)
    robot.step("b", "abort")
    assert robot.result(task).error_msg == "Step 2.1.2, say(b): it failed."


def test_branches_run_at_once_and_the_next_step_waits_for_all(graph, robot):
    outlines = graph.listen(TaskOutline, "exec_monitor/task_outline", LATCHED)
    task = robot.send(task="both")
    moving = robot.arm.next_goal()
    robot.step("a")
    robot.step("b")
    state = robot.settled()
    assert (state.step, list(state.entry), robot.skill.arrived) == ("move(x)", [0, 0, 1, 0], [])
    rows = [("parallel", "running"), ("steps", "succeeded"), ("steps", "running")]
    graph.until(lambda: [(row.name, row.status) for row in outlines[-1].rows[1:4]] == rows)
    robot.arm.end(moving)
    robot.move("y")
    robot.step("end")
    assert robot.result(task).error_code == Result.NONE


def test_the_loser_of_a_race_is_followed_to_its_end_and_has_its_failure_effects(graph, robot):
    task = robot.send(task="race")
    moving = robot.arm.next_goal()
    robot.step("a")
    graph.until(lambda: moving.is_cancel_requested)
    assert ("astray" in robot.settled().facts, robot.skill.arrived) == (True, [])
    robot.arm.end(moving, "canceled")
    robot.step("astray")
    assert robot.result(task).error_code == Result.NONE
    assert ("move(x)", False, "another branch ended step 1.1") in robot.steps_run()

    TaskLog(printed := io.StringIO(), "").follow(SimpleNamespace(news=robot.states, help=None))
    assert [line.partition("Step ")[2] for line in printed.getvalue().splitlines()[:4]] == [
        "1.1.1, say(a): started",
        "1.1.2, move(x): started",
        "1.1.1, say(a): ended after 0 s",
        "1.1.2, move(x): failed after 0 s: another branch ended step 1.1",
    ]


def test_a_failed_branch_halts_the_other_and_is_named(robot):
    task = robot.send(task="both")
    saying = robot.skill.next_goal()
    robot.move("x", "abort")
    robot.skill.end(saying, "canceled")
    assert robot.result(task).error_msg == "Step 1.1.2.1, move(x): it failed."


def test_any_cancel_stops_every_branch(graph, robot):
    for is_own in (True, False):
        task = robot.send(task="race")
        saying, moving = robot.skill.next_goal(), robot.arm.next_goal()
        if is_own:
            task.cancel_goal_async()
        else:
            graph.call(CancelGoal, "arm/_action/cancel_goal")
        robot.arm.end(moving, "canceled")
        graph.until(lambda saying=saying: saying.is_cancel_requested)
        assert not task.ended.done()
        robot.skill.end(saying, "canceled")
        assert (robot.result(task).error_code, robot.skill.arrived) == (Result.CANCELLED, [])


def test_a_timeout_halts_a_script_and_a_fallback_goes_on(graph, robot):
    task = robot.send(task="hurried")
    robot.pass_time(30)
    robot.step("a")
    moving = robot.arm.next_goal()
    robot.pass_time(19)
    robot.settled()
    assert not moving.is_cancel_requested
    robot.pass_time(1)
    robot.arm.end(moving, "canceled")
    robot.step("sorry")
    assert robot.result(task).error_code == Result.NONE


def test_only_an_actions_own_timeout_is_logged_as_its_failure(graph, robot):
    graph.start("experience_logger", use_sim_time=True)
    graph.wait_until_watched("arm")
    messages = []
    for script in ("quick_tour", "quick_move"):
        task = robot.send(task=script)
        if script == "quick_tour":
            robot.step("a")
        moving = robot.arm.next_goal()
        robot.pass_time(51, is_last=True)
        robot.arm.end(moving, "canceled")
        messages.append(robot.result(task).error_msg)
    assert messages == [
        "Step 1.1, tour: it took over 50 s, and was halted at step 1.1.2, move(x).",
        "Step 1.1, move(x): it took over 50 s.",
    ]
    moves = [(a.outcome, failure_of(a, None)) for a in graph.stored(3) if a.action == "move"]
    assert moves == [(Outcome.CANCELLED, None), (Outcome.FAILED, Failure.TIMED_OUT)]


def test_one_server_under_two_names_is_refused_before_the_robot_moves(graph, robot):
    result = robot.result(robot.send(task="say(a); aliased"))
    assert (result.error_code, robot.skill.arrived) == (Result.INVALID_REQUEST, [])
    assert f"move(x) and shove could send goals to {graph.namespace}/arm" in result.error_msg


def test_a_switch_halts_every_branch_unless_one_is_protected(graph, robot):
    advice = robot.monitor()
    task = robot.send(goals=["stroll", "escape"])
    saying, moving = robot.skill.next_goal(), robot.arm.next_goal()
    robot.tell("fire")
    robot.skill.end(saying, "canceled")
    robot.settled()
    assert robot.skill.arrived == []
    robot.arm.end(moving, "canceled")
    robot.step("run")
    assert robot.result(task).switches == 1

    task = robot.send(goals=["served", "escape"], state="not fire")
    moving = robot.arm.next_goal()
    advice.clear()
    robot.tell("fire")
    graph.until(lambda: sum(message.choice == 1 for message in advice) > 5)
    assert (robot.settled().step, moving.is_cancel_requested) == ("wait 500 s", False)
    robot.arm.end(moving)
    robot.move("y")
    robot.step("run")
    assert robot.result(task).switches == 1


def test_a_goals_progress_allows_for_the_timeout_around_its_step(graph, robot):
    robot.monitor()
    progress = graph.listen(Progress, "exec_monitor/progress")

    def chances():
        return [x.success_probability for each in progress for x in each.goals if x.is_estimated]

    for text, is_hopeful in (("say(a)", True), ("quick_tour", False)):
        task = robot.send(task=text)
        goal = robot.skill.next_goal()
        progress.clear()
        graph.until(lambda: len(chances()) > 10)
        assert (chances()[-1] > 0.5) == is_hopeful
        task.cancel_goal_async()
        robot.skill.end(goal, "canceled")
        robot.result(task)


def test_a_tree_runs_if_it_is_exact_and_is_refused_if_not(graph, tmp_path):
    (tmp_path / "trees.xml").write_text(TREES)
    robot = Executor(graph, tmp_path, "trees: [trees.xml]\n" + DOMAIN.replace("NAMESPACE", ""))
    for tree, cause in (
        ("Reactive", "Step 1.1, watchful, cannot be run exactly: its earlier children"),
        ("Ported", "Step 1.1.2, say, cannot be run exactly: no parameter of a declared action"),
        ("Unbound", "Step 1.1, say, cannot be run exactly: it has no constant for text"),
    ):
        result = robot.result(robot.send(task=tree))
        assert (result.error_code, robot.skill.arrived) == (Result.INVALID_REQUEST, [])
        assert cause in result.error_msg
    task = robot.send(task="Exact")
    for text, how in (("go", "abort"), ("one", "succeed"), ("go", "abort"), ("two", "succeed")):
        robot.step(text, how)
    robot.step("go", "abort")
    assert robot.result(task).error_msg == "Step 1.1.1, say(go): it failed."


def test_every_node_starts_with_a_tree_as_its_domain(graph, tmp_path):
    (path := tmp_path / "trees.xml").write_text(TREES)
    Store(graph.db, create=True).close()
    nodes = [node for node in NODES if node != "ft_classifier"]
    graph.start_all(nodes, domain=path)
    assert [node for node in nodes if graph.health[node]["level"] == DiagnosticStatus.ERROR] == []


def test_a_recovery_does_nothing_twice_that_was_done(graph, tmp_path):
    robot = Robot(graph, tmp_path, help_timeout=0)
    graph.start("recovery", domain=robot.domain)
    graph.until(lambda: graph.health["executor"]["has_recovery"] == "True")
    task = robot.send(task="thrice", recover=True)
    for text in "abab":
        robot.step(text)
    robot.step("a", "abort")
    for text in ("a", "b", "end"):
        robot.step(text)
    assert robot.result(task).error_code == Result.NONE

    task = robot.send(task="both", recover=True)
    robot.step("a")
    saying = robot.skill.next_goal()
    robot.move("x", "abort")
    robot.skill.end(saying, "canceled")
    robot.step("b")
    robot.move("x")
    robot.move("y", "abort")
    robot.move("y")
    robot.step("end")
    assert robot.result(task).error_code == Result.NONE
