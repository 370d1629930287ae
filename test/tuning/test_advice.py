"""What `tune` recommends, and above all what it does not."""

import random
from dataclasses import replace

import numpy as np
import pytest

from exec_monitor.experience import Outcome

ACTIONS = "actions: {dock: {}, grasp: {}, suck: {}, is_docked: {}, look: {}}\n"


def script(steps, actions=ACTIONS):
    return f"{actions}scripts: {{job: {{steps: [{steps}]}}}}\n"


def tree(nodes):
    return f'<root BTCPP_format="4"><BehaviorTree ID="job">{nodes}</BehaviorTree></root>'


def test_slow_failures_get_a_timeout_above_every_success(robot):
    robot.log("dock", 0.7, 10, 60)
    tuning = robot.tune("job", script("dock"))
    ((step, setting, value, *_),) = tuning.changes
    assert (step, setting) == ("dock", "timeout")
    assert 13 <= value <= 20
    before, after, gain = tuning.outlook
    assert before.low < 25 / 0.7 < before.high
    assert after.low < (7 + 0.3 * value) / 0.7 < after.high
    assert 0 < gain.low < gain.value < gain.high


def test_a_deadline_gets_the_timeout_and_the_retry_that_gain_only_together(robot):
    robot.log("dock", 0.6, 10, 100, count=400)
    tuning = robot.tune("job", script("dock"), deadline=45)
    advice = {change.setting: change.value for change in tuning.changes}
    assert advice["attempts"] == 3
    assert 13 <= advice["timeout"] <= 17
    assert tuning.after.deadline_probability == pytest.approx(1 - 0.4**3, abs=0.05)
    assert tuning.outlook.after.value == pytest.approx(tuning.after.deadline_probability, abs=0.01)


def test_a_late_step_is_retried_so_that_the_long_one_before_it_is_not_lost(robot):
    robot.log("look", 1.0, 100)
    robot.log("grasp", 0.6, 5, 5, count=400)
    advice = robot.advice("job", script("look, grasp"))
    assert advice.keys() == {("grasp", "attempts")}


def test_sampled_figures_agree_with_exact_ones(robot):
    robot.log("dock", 0.7, 10, 60)
    exact = robot.tune("job", script("dock"))
    sampled = robot.tune("job", script("{parallel: [dock, {wait: 1}]}"))
    assert (exact.after.method, sampled.after.method) == ("exact", "sampling")
    assert [x.setting for x in sampled.changes] == ["timeout"]
    assert sampled.outlook.gain.low < exact.outlook.gain.value < sampled.outlook.gain.high


@pytest.mark.parametrize("deadline", [None, 500])
def test_a_reliable_task_has_nothing_to_gain(robot, deadline):
    robot.log("dock", 1.0)
    tuning = robot.tune("job", script("dock"), deadline=deadline)
    assert "nothing to gain" in tuning.verdict
    assert tuning.notes[0].endswith("would end a hang: dock 21 s.")
    assert (tuning.changes, tuning.diff, tuning.after) == ((), "", tuning.before)


def test_a_few_attempts_are_too_little_evidence(robot):
    robot.log("dock", 0.6, 10, 100, count=8)
    tuning = robot.tune("job", script("dock"), deadline=45)
    assert not tuning.changes
    assert "too little evidence" in tuning.verdict
    assert any("of the 20 timed successes" in note for note in tuning.notes)


def test_one_slow_failure_is_too_little_evidence(robot):
    robot.log("dock", 1.0, count=40)
    robot.log("dock", 0.0, failure=900, count=1)
    tuning = robot.tune("job", script("dock"))
    assert "too little evidence" in tuning.verdict


def test_a_task_with_no_durations_is_left_alone(robot):
    tuning = robot.tune("job", script("dock", "actions: {dock: {prior: {success: 0.5}}}\n"))
    assert "too little evidence" in tuning.verdict
    assert "no known duration" in tuning.notes[0]


def test_a_timeout_never_cuts_into_slow_successes(robot):
    for _ in range(10):
        robot.log("dock", 0.7, 10, 200, count=18)
        robot.log("dock", 1.0, 50, count=2)
    assert robot.advice("job", script("dock"))["dock", "timeout"] > 55


def test_attempts_that_were_cut_off_are_no_evidence_for_a_timeout(robot):
    robot.log("dock", 1.0, count=60)
    robot.store.add(robot.attempt("dock", Outcome.CANCELLED, 90) for _ in range(30))
    assert not robot.advice("job", script("dock"))


def timed_out(robot, seconds):
    message = {"error_code": "timed_out", "error_msg": f"it took over {seconds} s"}
    return replace(robot.attempt("dock", Outcome.FAILED, seconds, **message), duration=seconds)


def test_attempts_that_hang_until_the_present_timeout_shorten_it(robot):
    for _ in range(30):
        robot.log("dock", 1.0, count=4)
        robot.store.add([timed_out(robot, 120)])
    assert robot.advice("job", script("{call: dock, timeout: 120}"))["dock", "timeout"] < 25


def test_a_timeout_that_hides_the_successes_tail_is_too_little_evidence(robot):
    for _ in range(30):
        robot.log("dock", 1.0, count=2)
        robot.store.add([timed_out(robot, 11.5)])
    tuning = robot.tune("job", script("{call: dock, timeout: 11.5}"))
    assert "too little evidence" in tuning.verdict
    assert "Try a longer one" in tuning.notes[-1]


def test_a_long_task_that_seldom_works_is_improved_step_by_step(robot):
    robot.log("grasp", 0.5, 5, 5, count=300)
    steps = ", ".join(["grasp"] * 8)
    tuning = robot.tune("job", script(steps), deadline=600)
    assert [change.step for change in tuning.changes] == [f"1.{n}" for n in range(1, 9)]
    assert tuning.before.deadline_probability < 0.02 < 0.4 < tuning.after.deadline_probability


def test_a_timeout_that_cuts_successes_is_raised(robot):
    robot.log("dock", 0.95, 10)
    advice = robot.advice("job", script("{call: dock, timeout: 10}"), deadline=15)
    assert advice["dock", "timeout"] > 11


@pytest.mark.parametrize(
    "text",
    [
        script("dock", "actions: {dock: {interruptible: false}}\n"),
        ACTIONS + "scripts: {job: {steps: [safe]}, safe: {interruptible: false, steps: [dock]}}",
        script("{preempt: [dock], attempts: 2}"),
    ],
)
def test_what_may_not_be_interrupted_gets_no_timeout(robot, text):
    robot.log("dock", 0.7, 10, 60)
    assert ("dock", "timeout") not in robot.advice("job", text)


@pytest.mark.parametrize(
    "nodes",
    [
        "<Inverter><dock/></Inverter>",
        '<Condition ID="dock"/>',
        "<IfThenElse><dock/><AlwaysSuccess/></IfThenElse>",
        '<dock error_code_id="{code}"/>',
    ],
)
def test_a_leaf_whose_failure_is_an_answer_gets_no_timeout(robot, nodes):
    robot.log("dock", 0.7, 10, 60)
    assert robot.advice("job", tree("<dock/>"), name="job.xml")
    assert not robot.advice("job", tree(nodes), name="job.xml")


def test_retries_that_the_log_never_shows_are_not_counted_on(robot):
    robot.log("dock", 0.6, pause=3_600)
    tuning = robot.tune("job", script("dock"), deadline=100)
    assert not tuning.changes
    assert any("too few to count on" in note for note in tuning.notes)


def test_a_goal_to_another_place_is_no_retry(robot):
    places = [{"goal_x": 3.0 * (n % 2), "goal_y": 0.0} for n in range(100)]
    endings = robot.random.choices([Outcome.SUCCEEDED, Outcome.FAILED], k=100)
    pairs = zip(endings, places, strict=True)
    robot.store.add(robot.attempt("dock", ending, 10, features=at) for ending, at in pairs)
    assert not robot.advice("job", script("dock"), deadline=100)


def test_futile_retries_are_never_added_and_are_taken_away(robot):
    robot.log("dock", 0.8, count=800, retry=0.0)
    assert not robot.advice("job", script("dock"), deadline=100)
    assert robot.advice("job", script("{retry: [dock], attempts: 6}"))["dock", "attempts"] <= 2


def test_retries_that_work_are_not_taken_away(robot):
    robot.log("dock", 0.9, count=600, retry=0.35)
    assert not robot.advice("job", script("{retry: [dock], attempts: 4}"))


def test_a_retry_whose_precondition_is_gone_is_not_added(robot):
    robot.log("grasp", 0.6, count=300)
    actions = "initial: upright\nactions: {grasp: {pre: upright, failure: not upright}}\n"
    assert robot.advice("job", script("grasp"), deadline=100)
    assert not robot.advice("job", script("grasp", actions), deadline=100)


@pytest.fixture
def two_ways(robot):
    robot.log("grasp", 0.4, 30, 30, pause=400)
    robot.log("suck", 0.9, 5, 5, pause=400)
    return robot


def test_the_quick_and_sure_option_comes_first(two_ways):
    advice = two_ways.advice("job", script("{fallback: [grasp, suck]}"))
    assert advice == {("1.1", "order"): ("suck", "grasp")}
    assert not two_ways.advice("job", script("{fallback: [suck, grasp]}"))


@pytest.mark.parametrize(
    "text",
    [
        script("{fallback: [grasp, is_docked, suck]}"),
        script("{fallback: [grasp, [{if: wet, then: [look]}, suck]]}"),
        script("{fallback: [grasp, [{wait: 1}, suck]]}"),
        script("{fallback: [grasp, suck]}", "initial: a\nactions: {grasp: {pre: a}, suck: {}}\n"),
        script("{fallback: [grasp, suck]}", "actions: {grasp: {success: held}, suck: {}}\n"),
        tree('<Fallback><Condition ID="grasp"/><suck/></Fallback>'),
        tree('<Fallback><grasp _skipIf="wet"/><suck/></Fallback>'),
        tree("<Fallback><grasp/><AlwaysSuccess/></Fallback>"),
        tree("<ReactiveFallback><grasp/><suck/></ReactiveFallback>"),
        tree("<RecoveryNode><look/><RoundRobin><grasp/><suck/></RoundRobin></RecoveryNode>"),
    ],
)
def test_conditions_guards_and_recoveries_keep_their_places(two_ways, text):
    two_ways.log("is_docked", 0.9, 1, 1)
    two_ways.log("look", 0.6, 1, 1)
    advice = two_ways.advice("job", text, name="job.xml" if "<" in text else "domain.yaml")
    assert "order" not in [setting for _, setting in advice]


def test_an_option_that_only_ever_followed_a_failure_is_not_put_first(robot):
    for _ in range(60):
        ends = [("grasp", Outcome.FAILED, 30), ("suck", Outcome.SUCCEEDED, 5)]
        robot.store.add(robot.attempt(*x) for x in [*ends, ("grasp", Outcome.SUCCEEDED, 30)])
    tuning = robot.tune("job", script("{fallback: [grasp, suck]}"))
    assert "order" not in [change.setting for change in tuning.changes]
    assert any("only after grasp failed" in note for note in tuning.notes)


def test_noise_between_equal_options_is_seldom_taken_for_a_gain(robot):
    advised = []
    for pair in range(20):
        robot.random = random.Random(pair)
        for name in "ab":
            robot.log(f"{name}{pair}", 0.6, count=30, pause=400)
        actions = f"actions: {{a{pair}: , b{pair}: }}\n"
        advised.append(robot.advice("job", script(f"{{fallback: [a{pair}, b{pair}]}}", actions)))
    assert np.mean([bool(advice) for advice in advised]) <= 0.1


def test_the_search_ends_when_its_time_is_up(robot):
    robot.log("dock", 0.7, 10, 60)
    tuning = robot.tune("job", script("dock"), time_limit=-1)
    assert not tuning.changes
    assert "time ran out" in tuning.verdict
