"""Long tasks multiply any error in a step's chance. The logs here have a known truth."""

from dataclasses import replace
from itertools import pairwise

import pytest
from support.records import attempts

from exec_monitor.assessment import Assessor
from exec_monitor.experience import Outcome
from fixtures.generated_logs import FailureProcess, GeneratedRobot, task_of


def assess(assessor, log, steps, actions=20):
    return assessor.assess("; ".join(task_of(log, steps, actions)), now=log[-1].start + 1e7)


def share_of_successes(log):
    return sum(attempt.outcome is Outcome.SUCCEEDED for attempt in log) / len(log)


@pytest.fixture
def reliable(store):
    """A robot with twenty actions, each of which works 99 times in 100."""
    log = GeneratedRobot(FailureProcess(0.01), 20, seed=1).log(2_000)
    store.add(replace(attempt, start=attempt.start - 1e6) for attempt in log)  # Before all others.
    return Assessor(store)


@pytest.mark.parametrize("actions", [20, 4_000])
def test_independent_steps_multiply(store, actions):
    log = GeneratedRobot(FailureProcess(0.01), actions, seed=0).log(10_000)
    store.add(log)
    assessor = Assessor(store)
    for steps in (20, 60, 200):
        answer = assess(assessor, log, steps)
        # The log's own luck is no error of the model.
        expected = share_of_successes(log) ** steps
        assert answer.success_probability == pytest.approx(expected, abs=0.02)
    low, high = answer.success_interval
    assert low < expected < high
    # A hundred failures leave an uncertainty of a tenth in the rate, which all steps share.
    assert 1.6 < high / low < 4


@pytest.mark.parametrize("pause", [0.0, 90.0])
def test_a_burst_of_failures_stops_a_task_only_once(store, pause):
    process = FailureProcess(0.0, onset=0.01, recovery=0.3, bad_failure=1.0)
    log = GeneratedRobot(process, 20, seed=0).log(5_000, pause=pause)
    store.add(log)
    after_success = [b for a, b in pairwise(log) if a.outcome is Outcome.SUCCEEDED]
    answer = assess(Assessor(store), log, 60)
    assert share_of_successes(log) ** 60 < 0.2
    expected = share_of_successes(after_success) ** 60
    assert answer.success_probability == pytest.approx(expected, abs=0.04)


def test_actions_that_differ_are_not_pooled(store):
    robot = GeneratedRobot(FailureProcess(0.05, spread=1.0), 10, seed=0)
    log = robot.log(5_000)
    store.add(log)
    assessor = Assessor(store)
    for action in task_of(log, 10, 10):
        expected = share_of_successes([attempt for attempt in log if attempt.action == action])
        assert assessor.assess(action).success_probability == pytest.approx(expected, abs=0.015)


def test_a_new_action_of_a_reliable_robot_is_not_taken_on_trust(store, reliable):
    store.add(attempts("promising", "s") + attempts("poor", "fsff"))
    assert reliable.assess("promising").success_interval[0] < 0.9
    assert reliable.assess("poor").success_probability < 0.4


def test_one_poor_action_does_not_lower_the_rest(store, reliable):
    log = [*store.attempts()]
    poor = attempts("poor", "ssfsffsf" * 10, 1.0)
    store.add(replace(each, start=log[25 * index].start + 10) for index, each in enumerate(poor))
    expected = share_of_successes(log) ** 60
    assert assess(reliable, log, 60).success_probability == pytest.approx(expected, abs=0.03)
    assert reliable.assess("poor").success_probability == pytest.approx(0.5, abs=0.1)


def test_an_action_of_a_reliable_robot_is_seen_to_break(store, reliable):
    store.add(attempts("act_0", "f" * 10))
    assert reliable.assess("act_0").success_probability < 0.3
    assert reliable.assess("act_1").success_probability > 0.95


def test_a_poor_call_of_a_reliable_action_is_not_pooled(store, reliable):
    store.add(attempts("go", "s" * 200, arguments={"to": "hall"}))
    for _ in range(4):
        store.add(attempts("go", "f", arguments={"to": "attic"}))
        store.add(attempts("go", "s" * 20, arguments={"to": "hall"}))
    assert reliable.assess("go(attic)").success_probability < 0.5
    assert reliable.assess("go(hall)").success_probability > 0.97
