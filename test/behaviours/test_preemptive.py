"""Tests preemption from end to end, with a tree or the executor, the classifier and servers."""

import pytest
from action_msgs.srv import CancelGoal
from py_trees.behaviours import Failure, Running, Success
from py_trees.common import Status
from py_trees.composites import Sequence
from rclpy.action import ActionClient
from support.graph import Skill
from support.records import attempts
from support.sensor import Classifier, Sensor
from support.ticking import Ticking

from exec_monitor.action import ExecuteTask
from exec_monitor.assessment import Question
from exec_monitor.behaviours import Holds, Preemptive, RunAction, World, twist_insertion
from exec_monitor.experience import Outcome
from exec_monitor.msg import PlanUtilities, Progress, Verdict
from exec_monitor.preemption.learning import train
from exec_monitor.preemption.signals import LabelledSignal, Signal
from exec_monitor.ros.action_client.goal_manager import GoalManager

DOMAIN = """
actions:
  insert: {success: seated, failure: at_rim, prior: {success: 0.5, duration: 9, fixed: true}}
  retreat: {pre: at_rim, success: not at_rim, prior: {success: 0.8, duration: 1, fixed: true}}
  careful: {server: insert, interruptible: false}
scripts:
  assemble: {steps: [{preempt: insert, retreat: retreat, attempts: 3}]}
  assemble_carefully: {steps: [{preempt: careful, name: insert, attempts: 2}]}
goals:
  built: {plans: [assemble]}
"""


@pytest.fixture
def skills(graph):
    return Skill(graph, "insert"), Skill(graph, "retreat")


def tree(attempts=3):
    insert, retreat = RunAction("insert", "insert"), RunAction("retreat", "retreat")
    return Preemptive("insert", insert, retreat=retreat, attempts=attempts)


def press_on(skill, sensor, classifier, *, is_doomed):
    """Presses once the classifier has heard of the next goal's attempt."""
    goal = skill.next_goal()
    classifier.verdict(lambda verdict: verdict.goal_id == goal.goal_id)
    sensor.press(is_doomed=is_doomed)
    return goal


def test_predicted_failures_are_cancelled_and_retreated_from_but_the_last_runs_on(
    graph, skills, pressing_model
):
    (insert, retreat), sensor = skills, Sensor(graph)
    classifier = Classifier(graph, pressing_model, sensor)
    preemptive = tree(attempts=2)
    ticking = Ticking(graph, preemptive)
    insert.end(press_on(insert, sensor, classifier, is_doomed=True), "canceled")
    sensor.release()
    retreat.end(retreat.next_goal())

    last = press_on(insert, sensor, classifier, is_doomed=True)
    assert not classifier.verdict(lambda verdict: verdict.verdict == Verdict.DOOMED).preempt
    assert graph.until(lambda: (preemptive.failure_probability or 0) > 0.5)
    insert.end(last, "abort")
    assert ticking.end()[0] == Status.FAILURE
    assert (preemptive.attempts_made, preemptive.preemptions, retreat.arrived) == (2, 1, [])
    assert [example.has_failed for example in classifier.recorded(2)] == [None, True]


def test_the_goal_is_cancelled_between_ticks_and_a_late_success_counts(
    graph, skills, pressing_model
):
    (insert, retreat), sensor = skills, Sensor(graph)
    classifier = Classifier(graph, pressing_model, sensor)
    preemptive = tree()
    ticking = Ticking(graph, preemptive)
    goal = insert.next_goal()
    classifier.verdict(lambda verdict: verdict.goal_id == goal.goal_id)
    ticking.pause()
    sensor.press(is_doomed=True)
    graph.until(lambda: goal.is_cancel_requested)
    insert.end(goal, "succeed")
    graph.until(lambda: not GoalManager.of(graph.node).halting())
    preemptive.tick_once()
    assert (preemptive.status, preemptive.preemptions, retreat.arrived) == (Status.SUCCESS, 0, [])


def test_with_a_dead_classifier_attempts_run_on(graph, skills, pressing_model):
    (insert, retreat), sensor = skills, Sensor(graph)
    classifier = Classifier(graph, pressing_model, sensor)
    ticking = Ticking(graph, tree())
    goal = insert.next_goal()
    classifier.process.kill()
    classifier.process.wait(10)
    sensor.press(is_doomed=True)
    insert.end(goal, "abort")
    retreat.end(retreat.next_goal())
    insert.end(insert.next_goal())
    assert ticking.end()[0] == Status.SUCCESS


def test_a_time_limit_preempts_any_subtree_with_no_sensor(graph):
    timed = [LabelledSignal("", Signal(), *row) for row in [(0.2, False), (50.0, True)] * 20]
    classifier = Classifier(graph, train(timed, ()).model)
    preemptive = Preemptive("insert", Running("stuck"), attempts=3)
    Ticking(graph, preemptive)
    graph.until(lambda: preemptive.attempts_made == 3)
    assert preemptive.preemptions == 2
    assert "past the limit of 0.2 s" in preemptive.feedback_message
    assert classifier.recorded(2)[0].duration > 0.2


def test_a_failed_retreat_or_someone_elses_cancel_ends_it(graph, skills):
    insert, retreat = skills
    stuck = Preemptive("insert", Failure("insert"), retreat=RunAction("retreat", "retreat"))
    ticking = Ticking(graph, stuck)
    retreat.end(retreat.next_goal(), "abort")
    assert (ticking.end()[0], stuck.attempts_made) == (Status.FAILURE, 1)
    assert stuck.feedback_message == "the retreat failed: it failed"

    stopped = tree()
    ticking = Ticking(graph, stopped)
    goal = insert.next_goal()
    graph.call(CancelGoal, "insert/_action/cancel_goal")
    insert.end(goal, "canceled")
    assert (ticking.end()[0], stopped.attempts_made, retreat.arrived) == (Status.FAILURE, 1, [])


def test_the_domain_file_asks_for_it_and_the_other_nodes_follow(
    graph, skills, pressing_model, store, tmp_path
):
    (insert, retreat), sensor, domain = skills, Sensor(graph), tmp_path / "domain.yaml"
    domain.write_text(DOMAIN)
    store.add(attempts("insert", "sfsfss"))
    classifier = Classifier(graph, pressing_model, sensor)
    for node in ("experience_logger", "plan_monitor", "executor"):
        graph.start(node, domain=domain)
    progress = graph.listen(Progress, "exec_monitor/progress")
    advice = graph.listen(PlanUtilities, "exec_monitor/plan_utilities")
    client = ActionClient(graph.node, ExecuteTask, "exec_monitor/execute_task")
    graph.until(client.server_is_ready)
    graph.wait_until_watched("insert")

    task = graph.result(client.send_goal_async(ExecuteTask.Goal(goals=["built"])))
    insert.end(press_on(insert, sensor, classifier, is_doomed=True), "canceled")
    sensor.release()
    retreat.end(retreat.next_goal())  # Its precondition is the preempted step's failure effect.
    goal = press_on(insert, sensor, classifier, is_doomed=False)
    classified = graph.until(
        lambda: [g for m in progress for g in m.goals if g.is_judged and g.goal_id == goal.goal_id]
    )
    assert classified[-1].success_probability > 0.9
    assert graph.until(lambda: advice and advice[-1].plans[0].chance > 0.9)  # Otherwise it is 0.7.
    insert.end(goal)
    assert graph.result(task.get_result_async()).result.error_code == 0
    preempted, succeeded = [a for a in graph.stored(9) if a.action == "insert"][-2:]
    assert (preempted.outcome, preempted.error_code) == (Outcome.FAILED, "preempted")
    assert succeeded.outcome is Outcome.SUCCEEDED

    sensor.release()
    task = graph.result(client.send_goal_async(ExecuteTask.Goal(task="assemble_carefully")))
    goal = press_on(insert, sensor, classifier, is_doomed=True)
    for _ in range(3):
        classifier.verdict(lambda verdict: verdict.preempt)
    assert not goal.is_cancel_requested
    insert.end(goal)
    assert graph.result(task.get_result_async()).result.error_code == 0


def test_the_assessor_takes_it_for_a_retry_that_a_failed_retreat_ends(assessor_for):
    answer = assessor_for(DOMAIN).assess(Question("assemble"))
    assert answer.success_probability == pytest.approx(0.5 + 0.4 * (0.5 + 0.4 * 0.5))


def test_no_retreat_follows_an_attempt_that_sent_no_goal(graph, skills):
    guarded = Sequence("guarded", True, [Holds("aligned", World()), RunAction("insert", "insert")])
    preemptive = Preemptive("insert", guarded, retreat=RunAction("retreat", "retreat"))
    assert Ticking(graph, preemptive).end()[0] == Status.FAILURE
    assert [skill.arrived for skill in skills] == [[], []]


@pytest.mark.parametrize("kind", ["preemptive", "twist"])
def test_an_operators_goal_ends_an_insertion(graph, skills, kind):
    insert, retreat = skills
    twisting = twist_insertion(
        approach=Success("approach"),
        twist=lambda _: RunAction("twist", "insert"),
        lift=RunAction("lift", "retreat"),
        push=RunAction("push", "insert"),
        is_seated=Failure("is seated"),
    )
    ticking = Ticking(graph, twisting if kind == "twist" else tree())
    ours = insert.next_goal()
    theirs = insert.begin()
    insert.end(ours, "abort")
    assert (ticking.end()[0], insert.arrived, retreat.arrived) == (Status.FAILURE, [], [])
    insert.end(theirs)
