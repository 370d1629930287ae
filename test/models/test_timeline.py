"""Nothing is learned from an attempt before it has ended."""

from dataclasses import replace

import numpy as np
import pytest

from exec_monitor.assessment import Assessor
from exec_monitor.experience import Attempt
from exec_monitor.models.backtest import backtest, score

EPOCH = 1.7e9


def attempt(action, start, duration, *, succeeded=True, **fields):
    outcome = "succeeded" if succeeded else "failed"
    return Attempt(action=action, outcome=outcome, start=start, duration=duration, **fields)


def nested(count):
    """Pairs of an outer goal and its inner one, which share the flip of a coin."""
    return [
        attempt(action, EPOCH + 100 * index + delay, duration, succeeded=succeeded)
        for index, succeeded in enumerate(np.random.default_rng(0).random(count) < 0.5)
        for action, delay, duration in (("navigate", 0, 30), ("follow", 1, 28))
    ]


def simulated(log, speed):
    return [
        replace(each, start=each.start - EPOCH, wall_start=EPOCH + (each.start - EPOCH) / speed)
        for each in log
    ]


def side_by_side(log):
    """Two robots at one action."""
    return [replace(each, action="carry", robot=each.action) for each in log]


def knows(first, second):
    """Whether the second attempt is predicted from the first."""
    return list(backtest([first, second]))[1].predictions["learned"].chance != pytest.approx(0.5)


@pytest.mark.parametrize(
    "log",
    [
        nested(300),
        simulated(nested(300), 0.02),
        simulated(nested(300), 50),
        side_by_side(nested(300)),
    ],
    ids=["calendar", "slow simulator", "fast simulator", "two robots"],
)
def test_coin_flips_cannot_be_predicted_from_a_goal_that_still_runs(log):
    results = list(backtest(log))
    assert [(result.observation.action, result.observation.robot_start) for result in results] == [
        (each.action, each.start) for each in log
    ]
    assert score(results, "learned").brier == pytest.approx(0.255, abs=0.015)


@pytest.mark.parametrize("is_running", [False, True])
def test_an_outer_goal_and_its_inner_one_teach_no_burst(store, is_running):
    log, assessor = nested(200), Assessor(store)
    if is_running:
        for each in sorted(log, key=lambda each: each.start + each.duration):
            store.add([each])
            assessor.refresh()
    else:
        store.add(log)
    answer = assessor.assess("navigate; follow", now=log[-1].start + 30)
    assert answer.success_probability == pytest.approx(0.25, abs=0.06)


@pytest.mark.parametrize(
    ("duration", "later", "is_known"),
    [(10.1, 10.1, True), (10.1, 10, False), (None, 0.1, True), (None, 0, False), (0, 0, False)],
)
def test_an_attempt_is_known_from_its_end(duration, later, is_known):
    first, second = attempt("a", EPOCH + 0.3, duration), attempt("a", EPOCH + 0.3 + later, 1)
    assert knows(first, second) == is_known


@pytest.mark.parametrize(
    ("sim_start", "waited", "is_known"),
    [(35, 1, True), (34, 300, False), (5, 0.01, False), (2, 1, True), (5, 60, True)],
    ids=["ended", "slow", "same tick", "restarted", "restarted to the same time"],
)
def test_a_simulated_attempt_ends_on_its_own_clock(sim_start, waited, is_known):
    first = attempt("a", 5, 30, wall_start=EPOCH)
    assert knows(first, attempt("a", sim_start, 1, wall_start=EPOCH + waited)) == is_known


def test_a_long_attempt_holds_back_only_itself():
    long, short = attempt("a", EPOCH, 1_000, succeeded=False), attempt("a", EPOCH + 1, 2)
    probes = [attempt("a", EPOCH + delay, 5_000) for delay in (10, 1_010)]
    papers = [result.predictions["paper"] for result in backtest([long, short, *probes])]
    assert [paper.chance for paper in papers] == [0.5, 0.5, 1.0, 0.5]
    assert [paper.quantiles and paper.quantiles[2] for paper in papers] == [None, None, 2, 2]
