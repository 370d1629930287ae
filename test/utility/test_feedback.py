"""Feedback sharpens the time left, and never hides a stall."""

import math
from dataclasses import replace
from operator import truediv

import numpy as np
import pytest
from support.feedback import with_feedback
from support.flights import trip, trips
from support.records import attempts

from exec_monitor.assessment import Assessor
from exec_monitor.domain.calls import Call
from exec_monitor.domain.goals import plans_for
from exec_monitor.models.in_flight.backtest import backtest_in_flight
from exec_monitor.models.in_flight.past_goal import Feedback, stored_feedback
from exec_monitor.utility import LearnedModel, PlanMonitor, RunningPlan, TaskSituation
from exec_monitor.utility.progress import GoalNews, ProgressEstimator

DOMAIN = """
actions:
  move:
  go_round: {prior: {success: 0.9, duration: 4, spread: 0.2, fixed: true}}
goals:
  arrive: {deadline: 12, plans: [move, go_round]}
"""
# The metres left after t seconds, for a robot that drives at 1 m/s until 1.2 m are left.
STALLS = {
    "frozen": lambda t, rng: 1.2,
    "noisy": lambda t, rng: 1.2 + rng.uniform(-0.02, 0.02),
    "very noisy": lambda t, rng: 1.2 + rng.normal(0, 0.15),
    "creeping": lambda t, rng: 1.2 - 0.04 * t,
    "creeping with noise": lambda t, rng: 1.2 - 0.04 * t + rng.normal(0, 0.03),
    "ever slower": lambda t, rng: 1.2 / (1 + t),
    "rocking": lambda t, rng: 1.2 + 0.1 * math.sin(10 * t),
    "to and fro": lambda t, rng: 1.2 - 0.6 * math.sin(1.6 * t),
    "starting over": lambda t, rng: 2 - t % 0.8,
    "running away": lambda t, rng: 1.2 + t,
    "zeroed": lambda t, rng: 0.0,
    "now and then zeroed": lambda t, rng: 1.2 * (t % 1 < 0.5),
    "no number": lambda t, rng: None,
}
TRIPS = {
    "usual": (2, lambda t: 2 - t),
    "far": (40, lambda t: 40 - t),
    "slow": (3, lambda t: 2 - t / 1.5),
    "far, with noise": (40, lambda t: 40 - t + 0.1 * math.sin(1e3 * t)),
    "far, reported once a second": (40, lambda t: 40 - int(t)),
    "far, with lapses to zero": (40, lambda t: (40 - t) * (t % 3 > 0.15)),
    "with a detour": (9, lambda t: 2 - t if t < 1 else 9 - t),
}


@pytest.fixture
def assessor(assessor_for, store):
    """An assessor that has learned from moves of about 2 m."""
    for seconds in np.random.default_rng(0).uniform(1.4, 2.6, 60):
        store.add(with_feedback("move", seconds, "distance", lambda t, whole: whole - t))
    trained = assessor_for(DOMAIN)
    trained.refresh()
    return trained


def heard(elapsed, **numbers):
    return GoalNews(lambda: Feedback(elapsed, numbers))


def follow(assessor, seconds, distance):
    """Returns a goal's estimates by time, ten for each second."""
    estimator = ProgressEstimator(assessor)
    return {
        t: estimator.estimate("goal", Call("move"), t, 0, heard(t, distance=distance(t)))
        for t in (np.arange(round(10 * seconds)) / 10).tolist()
    }


def stalling(kind):
    rng = np.random.default_rng(0)
    return lambda t: 2 - t if t < 0.8 else STALLS[kind](t - 0.8, rng)


@pytest.mark.parametrize("kind", STALLS)
def test_a_stalled_goal_becomes_overdue_and_stays_so(assessor, kind):
    left = {t: e.time_left for t, e in follow(assessor, 24.1, stalling(kind)).items()}
    overdue = [each.is_overdue for each in left.values()]
    assert overdue == sorted(overdue)
    assert (left[0.7].is_overdue, left[6].is_overdue) == (False, True)
    assert left[24].chance < left[12].chance < 0.3 < 0.9 < left[0.7].chance
    assert left[24].if_success.mean > left[12].if_success.mean > 5


@pytest.mark.parametrize("kind", STALLS)
def test_a_stalled_plan_is_abandoned_while_the_other_can_meet_the_deadline(assessor, kind):
    monitor = PlanMonitor(plans_for(["arrive"], assessor.domain.goals), LearnedModel(assessor))

    def choice(t, estimate):
        running = RunningPlan(0, (0,), t, estimate.time_left)
        return monitor.tick(TaskSituation(facts=frozenset(), elapsed=t, running=running)).choice

    estimates = follow(assessor, 12, stalling(kind))
    assert 0.8 < next(t for t, estimate in estimates.items() if choice(t, estimate)) < 7.5


@pytest.mark.parametrize("kind", TRIPS)
def test_a_goal_that_makes_progress_is_never_overdue(assessor, kind):
    estimates = follow(assessor, *TRIPS[kind]).values()
    assert not any(each.time_left.is_overdue for each in estimates)
    assert min(each.time_left.chance for each in estimates) > 0.9


def test_a_trip_longer_than_any_before_gets_its_true_time_left(assessor):
    left = follow(assessor, *TRIPS["far"])[25].time_left
    assert left.if_success.mean == pytest.approx(15, rel=0.05)


def test_the_time_left_does_not_run_down_while_a_goal_stands(assessor):
    estimates = follow(assessor, 30, lambda t: max(20 - t, 15))
    assert min(each.time_left.if_success.mean for each in estimates.values()) > 14.5


def test_a_goal_that_moves_again_is_soon_no_longer_overdue(assessor):
    estimates = follow(assessor, 12, lambda t: max(3 - t, 2) if t < 10 else 12 - t)
    assert [estimates[t].time_left.is_overdue for t in (9.9, 11)] == [True, False]
    assert estimates[11].time_left.if_success.mean == pytest.approx(1, rel=0.1)


def test_a_distance_of_zero_is_allowed_only_as_long_as_planning_has_taken(store):
    for seconds in np.random.default_rng(0).uniform(10, 30, 60):
        store.add(with_feedback("move", seconds, "distance", lambda t, end: (end - t) * (t > 1)))
    assessor = Assessor(store)
    assessor.refresh()
    no_path = {t: e.time_left for t, e in follow(assessor, 10, lambda t: 0.0).items()}
    assert [no_path[t].is_overdue for t in (1, 7)] == [False, True]
    assert no_path[1].if_success.mean == pytest.approx(20, rel=0.15)
    assert no_path[9].chance < 0.5

    late_path = follow(assessor, 14, lambda t: (t > 8) * (30 - t))
    assert [late_path[t].time_left.is_overdue for t in (7, 9, 13)] == [True, True, False]


def test_a_classifier_cannot_raise_the_chance_of_an_overdue_goal(assessor):
    estimates = follow(assessor, 12, stalling("noisy"))
    early, late = estimates[0.5], estimates[11]
    doubtful = early.with_classifier(0.4)
    assert (doubtful.time_left.chance, doubtful.uses_classifier) == (0.6, True)
    assert late.with_classifier(0.01) is late
    doomed = late.with_classifier(1.0).time_left
    assert (doomed.chance, doomed.is_overdue) == (0, True)


def drives(store, signal):
    rng = np.random.default_rng(0)
    for seconds in rng.uniform(10, 100, 60):
        times = np.linspace(0, seconds, 12)
        fields = {"noise": rng.random(12).tolist(), "left": signal(seconds - times).tolist()}
        store.add(
            attempts("drive", "s", seconds, feedback={"elapsed": times.tolist(), "fields": fields})
        )
    assessor = Assessor(store)
    assessor.refresh()
    estimator = ProgressEstimator(assessor)
    return lambda elapsed, value: estimator.estimate(
        "goal", Call("drive"), elapsed, 0, heard(elapsed, left=value)
    )


def test_feedback_that_says_nothing_is_not_used(store):
    assert drives(store, np.zeros_like)(5, 0).feedback_field == ""


@pytest.mark.parametrize("stuck_at", [8.0, 0.0])
def test_feedback_that_stands_still_makes_a_goal_overdue(store, stuck_at):
    """Nav2's estimated time remaining reads 0 when the robot is stuck."""
    estimate = drives(store, lambda left: left)
    moving = estimate(5, 20.0)
    assert (moving.feedback_field, moving.time_left.is_overdue) == ("left", False)
    assert moving.time_left.if_success.mean == pytest.approx(20, rel=0.1)
    estimate(17, stuck_at)
    stuck = estimate(50, stuck_at).time_left
    assert stuck.is_overdue
    assert 5 < stuck.if_success.mean < math.inf
    assert stuck.chance < moving.time_left.chance


def test_a_short_call_that_stalls_is_not_allowed_the_time_of_a_long_one(assessor_for, store):
    rng = np.random.default_rng(0)
    for target, usual in [("near", 20), ("far", 50)] * 30:
        (attempt,) = with_feedback("move", usual * rng.uniform(0.8, 1.2), "done", truediv)
        store.add([replace(attempt, arguments={"target": target})])
    assessor = assessor_for("actions: {move: {parameters: [target]}}")
    assessor.refresh()

    def overdue(target, done):
        estimator, call = ProgressEstimator(assessor), Call("move", (target,))
        estimates = [
            estimator.estimate("goal", call, t, 0, heard(t, done=done(t))) for t in range(45)
        ]
        assert estimates[-1].feedback_field == "done"
        return [estimate.time_left.is_overdue for estimate in estimates]

    stalled = overdue("near", lambda t: min(t / 20, 0.3))
    assert (stalled[20], stalled[38]) == (False, True)
    assert not any(overdue("far", lambda t: t / 50))


def test_a_goal_whose_feedback_stops_becomes_overdue(assessor):
    estimator = ProgressEstimator(assessor)

    def left(t):
        last = min(t, 0.8)
        return estimator.estimate("goal", Call("move"), t, 0, heard(last, distance=2 - last))

    early, soon, late = (left(t).time_left for t in (0.8, 1.1, 12))
    assert soon.median == pytest.approx(0.9, abs=0.15)
    assert (early.is_overdue, soon.is_overdue, late.is_overdue) == (False, False, True)
    assert late.chance < 0.3


@pytest.mark.parametrize("news", [GoalNews(), heard(1.0)])
def test_without_readable_feedback_the_clock_answers(assessor, news):
    estimate = ProgressEstimator(assessor).estimate("goal", Call("move"), 1.0, 0, news)
    assert estimate.is_from_clock_alone
    assert estimate.time_left.median == assessor.time_left(Call("move"), 1.0, now=0).median


def test_a_goal_that_is_first_heard_late_has_not_stalled(assessor):
    late = ProgressEstimator(assessor).estimate("goal", Call("move"), 30, 0, heard(30, distance=5))
    assert not late.time_left.is_overdue
    assert late.time_left.median == pytest.approx(5, rel=0.1)


def test_the_monitor_gives_the_backtests_figures(store):
    *earlier, last = [*trips(20), trip(20, 8, stops_at=3, stops_for=12)]
    store.add(earlier)
    assessor = Assessor(store)
    assessor.refresh()
    estimator, feedback = ProgressEstimator(assessor), stored_feedback(last)
    tested = [s for s in backtest_in_flight([*earlier, last]) if s.observation.start == last.start]
    for second in tested:
        for message in (m for m in feedback if 0 <= second.elapsed - m.elapsed < 1):
            now, news = last.start + second.elapsed, GoalNews(lambda m=message: m)
            live = estimator.estimate("goal", Call("drive"), second.elapsed, now, news).time_left
        assert live.chance == pytest.approx(second.estimate.chance, abs=0.02)
        assert live.median == pytest.approx(second.estimate.quantiles[1], rel=0.02)
    assert len(tested) == 27


def test_new_attempts_are_learned_while_the_monitor_runs(store):
    assessor, log = Assessor(store), [trip(number, 3 + number % 4) for number in range(14)]
    estimator, fields = ProgressEstimator(assessor), []
    for number, attempt in enumerate(log):
        store.add([attempt])
        assessor.refresh()
        estimate = estimator.estimate(number, Call("drive"), 1, 0, heard(1, metres_left=5))
        fields.append(estimate.feedback_field)
    assert fields == [""] * 8 + ["metres_left"] * 6


def test_the_clock_answers_while_a_store_is_learned_a_little_on_each_tick(assessor):
    estimator = ProgressEstimator(assessor, learning_seconds=0.0)
    estimates = [
        estimator.estimate("goal", Call("move"), t, 0, heard(t, distance=9 - t))
        for t in (np.arange(61) / 10).tolist()
    ]
    assert [each.feedback_field for each in estimates] == [""] * 59 + ["distance"] * 2
    assert estimates[-1].time_left.median == pytest.approx(3, rel=0.1)
