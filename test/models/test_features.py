"""Arguments and features, as the default model uses them. The robots are seeded generators."""

from dataclasses import replace

import numpy as np
import pytest
from support.records import attempts

from exec_monitor.assessment import Assessor
from exec_monitor.domain.scripts import Action
from exec_monitor.models import cache
from exec_monitor.models.backtest import backtest, score
from exec_monitor.models.model import EarlierSteps
from exec_monitor.models.observation import make_context_key
from exec_monitor.models.predictor import ActionCall

DESK, LAB, STORE, CLOSET = (0.0, 0.0), (12.0, 0.0), (3.0, 4.0), (1.0, 7.0)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def one(letter, seconds, **fields):
    return attempts("go", letter, float(seconds), **fields)[0]


def ends(start, goal):
    return dict(zip(("start_x", "start_y", "goal_x", "goal_y"), (*start, *goal), strict=True))


def trip(rng, start, goal, speed=0.5):
    """A trip by a robot that stops near its goals, and never finds a path to the closet."""
    features = ends(start + rng.normal(0, 0.1, 2), goal)
    if goal == CLOSET:
        return one("f", 18, features=features | {"has_path": 0})
    length = 1.2 * np.hypot(*np.subtract(goal, start))
    seconds = (2 + length / speed) * rng.lognormal(0, 0.03)
    return one("s", seconds, features=features | {"has_path": 1, "path_length": length})


def tour(rng, count, places=(DESK, LAB, STORE), speed=0.5):
    pairs = (rng.choice(len(places), 2, replace=False) for _ in range(count))
    return [trip(rng, places[start], places[goal], speed) for start, goal in pairs]


def predict(store, features):
    assessor = Assessor(store)
    assessor.refresh()
    call = ActionCall("go", Action("go"), make_context_key([], None, None, features))
    rate = assessor.predictor.success_rate(call, 2e9, EarlierSteps())
    return rate.mean, assessor.predictor.success_duration(call).quantiles()


def test_a_number_lies_between_its_neighbours(store):
    for metres in (5, 10) * 10:
        store.add([one("s", 2 * metres, arguments={"metres": str(metres)})])
    assessor = Assessor(store)
    near, middle, far = (assessor.assess(f"go({x})").duration.q50 for x in (5.5, 7.3, 9.5))
    assert 10 < near < middle < far < 20
    assert middle == pytest.approx(14.6, rel=0.1)


def test_numbers_that_never_repeat_are_learned_with_their_chance(store, rng):
    for metres in rng.uniform(1, 20, 150):
        letter = "s" if rng.random() < (0.97 if metres < 15 else 0.1) else "f"
        store.add([one(letter, 1 + 2 * metres, arguments={"metres": f"{metres:.3f}"})])
    short, long = map(Assessor(store).assess, ("go(4)", "go(19)"))
    assert short.duration.q50 == pytest.approx(9, rel=0.05)
    assert long.success_probability < 0.35 < 0.85 < short.success_probability


@pytest.mark.parametrize("argument", ["1e300", "-1e99", "nan", "inf", "0", "shelf"])
def test_any_argument_gets_a_finite_answer_among_numbers(store, argument):
    for metres in (0, 5, 10, -3) * 3:
        store.add([one("s", 2 + abs(metres), arguments={"metres": str(metres)})])
    answer = Assessor(store).assess(f"go({argument})")
    assert 0 < answer.success_probability < 1
    assert np.isfinite(answer.duration.q95)


def test_arguments_are_predicted_as_well_as_a_name_each(rng):
    medians, log = rng.lognormal(2.5, 0.6, 150), []
    for edge in rng.integers(150, size=1_500):
        arguments = {"origin": f"a{edge % 15}", "target": f"b{edge // 15}"}
        log.append(one("s", medians[edge] * rng.lognormal(0, 0.1), arguments=arguments))
    named = [replace(x, action="_".join(x.arguments.values()), arguments={}) for x in log]
    ours, by_name = (score([*backtest(x, models=["learned"])], "learned") for x in (log, named))
    assert ours.pinball < 1.02 * by_name.pinball
    assert ours.coverage == pytest.approx(0.9, abs=0.03)


def test_a_call_that_the_learner_never_saw_is_looked_up(store, monkeypatch):
    monkeypatch.setattr(cache, "ROBOT_WINDOW", 100)
    store.add(attempts("go", "f" * 20 + "s" * 3, 5.0, arguments={"from": "a", "to": "b"}))
    store.add(attempts("go", "s" * 20, 50.0, arguments={"from": "b", "to": "a"}))
    store.add(attempts("go", "s" * 450, 100.0, arguments={"from": "a", "to": "c"}))
    there, back = map(Assessor(store).assess, ("go(a, b)", "go(b, a)"))
    assert (there.duration.q50, back.duration.q50) == pytest.approx((5, 50), rel=0.05)
    assert there.success_probability < 0.85 < back.success_probability


def test_near_and_far_trips_differ_and_a_sealed_room_is_learned(store, rng):
    for _ in range(4):
        store.add([*tour(rng, 15), trip(rng, DESK, CLOSET)])
    store.add(tour(rng, 5))
    (near_chance, near), (_, far) = (predict(store, ends(DESK, x)) for x in (STORE, LAB))
    assert (near[2], far[2]) == pytest.approx((14, 30.8), rel=0.05)
    assert predict(store, ends(LAB, CLOSET) | {"path_length": 15})[0] < 0.3 < 0.95 < near_chance


def test_a_feature_that_failures_hide_does_not_make_a_question_look_safe(store, rng):
    """Where only a path shows the destination, a goal with no path has neither."""
    for each in tour(rng, 150):
        start = {name: each.features[name] for name in ("start_x", "start_y")}
        blocked = one("f", 18, features=start | {"has_path": 0})
        store.add([replace(blocked if rng.random() < 0.3 else each, start=blocked.start)])
    chance, _ = predict(store, ends(DESK, LAB) | {"path_length": 14.4})
    assert chance == pytest.approx(0.7, abs=0.12)


def test_a_trip_never_made_is_timed_by_its_length_with_a_wider_interval(store, rng):
    store.add(tour(rng, 40))
    _, known = predict(store, ends(DESK, STORE) | {"path_length": 6})
    _, new = predict(store, ends((20, 20), (26, 20)) | {"path_length": 7.2})
    assert new[2] == pytest.approx(16.4, rel=0.1)
    assert new[-1] / new[0] > known[-1] / known[0]


def test_stalls_widen_the_upper_tail_and_leave_the_median(store, rng):
    log = tour(rng, 80)
    store.add(replace(x, duration=x.duration + 20 * (i % 8 == 0)) for i, x in enumerate(log))
    _, seconds = predict(store, ends(DESK, STORE) | {"path_length": 6})
    assert seconds[2] == pytest.approx(14, rel=0.04)
    assert seconds[-1] > 20


def test_drift_is_what_the_features_do_not_explain(store, rng):
    assessor = Assessor(store)
    store.add(tour(rng, 20) + tour(rng, 30, (DESK, LAB)) + tour(rng, 30, (DESK, STORE)))
    assert assessor.recent_drift() == []
    store.add([trip(rng, DESK, CLOSET) for _ in range(12)])
    assert assessor.recent_drift() == []
    store.add(tour(rng, 15, speed=0.25))
    assert "successes took 1.9 times as long" in assessor.recent_drift()[0]
    assert predict(store, ends(DESK, LAB))[1][2] == pytest.approx(59.6, rel=0.1)


def test_a_planner_that_breaks_is_drift_and_lowers_every_trip(store, rng):
    store.add(tour(rng, 80))
    for each in tour(rng, 12):
        positions = {name: x for name, x in each.features.items() if name[-2] == "_"}
        store.add([one("f", 18, features=positions | {"has_path": 0})])
    assert "0% of its last 12 attempts succeeded" in Assessor(store).recent_drift()[0]
    assert predict(store, ends(DESK, LAB))[0] < 0.3


def test_measurements_predict_nothing(rng):
    log = attempts("go", "".join(rng.choice(["s", "f"], 40)))
    told = [replace(x, measurements={"recoveries": 9.0 * (x.outcome == "failed")}) for x in log]
    assert [x.predictions for x in backtest(log)] == [x.predictions for x in backtest(told)]


def test_the_simple_rival_finds_the_line_and_the_missing_path(rng):
    log = tour(rng, 120, (DESK, LAB, STORE, CLOSET))
    results = list(backtest(log, models=["simple", "paper"]))[40:]
    simple, paper = score(results, "simple"), score(results, "paper")
    assert simple.brier < 0.01 < 0.1 < paper.brier
    assert simple.pinball < paper.pinball / 4


def test_retries_are_scored_apart_from_first_tries(rng):
    log = [trip(rng, DESK, goal) for goal in (LAB, CLOSET, CLOSET, LAB)]
    results = list(backtest(log, models=["paper"]))
    scores = score(results, "paper")
    assert [each.predictions["paper"].chance for each in results] == [0.5, 1, 0.5, 1 / 3]
    assert scores.brier_retries == 0.25
    assert scores.brier_first_tries == pytest.approx((0.25 + 1 + 4 / 9) / 3)


def test_failures_of_very_unlike_lengths_predict_no_absurd_time(store, rng):
    for seconds, goal in [(0.03, (20, 20)), (18, CLOSET), (0.03, LAB), (140, STORE)] * 2:
        store.add([*tour(rng, 5), one("f", seconds, features=ends(DESK, goal))])
    assessor = Assessor(store)
    assessor.refresh()
    for goal in (LAB, STORE, CLOSET, (-9, 3)):
        call = ActionCall("go", Action("go"), make_context_key([], None, None, ends(LAB, goal)))
        assert assessor.predictor.failure_duration(call, True).mean < 200
