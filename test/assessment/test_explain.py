import multiprocessing
from dataclasses import replace

import numpy as np
import pytest
from support.nested_goals import Site
from support.records import attempts

from exec_monitor.assessment import AssessmentError, explain, explain_worker
from exec_monitor.domain import Domain, load_domain
from exec_monitor.experience import Store
from exec_monitor.experience.importing import import_logs
from exec_monitor.models.factors import find_factors, tabulate
from fixtures.fetch_robot import DOMAIN, FetchRobot


def test_a_cause_planted_in_the_simulator_is_found(store):
    store.add(FetchRobot(0, weak_below=0.25).practise(120))
    answer = explain("assemble(caddy)", store, DOMAIN)
    assert {(f.action, f.name) for f in answer.factors} == {
        ("pick_up", "battery"),
        ("pick_up", "argument object"),
    }
    battery = answer.factors[0]
    assert battery.levels[0].value.startswith("up to 0.2")
    assert battery.strength == pytest.approx(0.4, abs=0.1)
    assert "association" in answer.summary


def test_without_the_fault_the_battery_is_not_blamed(store):
    store.add(FetchRobot(0).practise(120))
    answer = explain("assemble(caddy)", store, DOMAIN)
    assert [factor.name for factor in answer.factors] == ["argument object"]
    assert "battery" in answer.considered


def noisy(rng, count):
    return [
        attempts(
            "dock",
            rng.choice(["s", "s", "s", "f"]),
            arguments={"bay": str(rng.integers(4))},
            conditions=[rng.choice(["wet", "not wet"])],
            context={"battery": f"{rng.random():.3f}", "payload": str(rng.integers(100))},
        )[0]
        for _ in range(count)
    ]


def test_noise_gives_no_factor():
    rng, alarms = np.random.default_rng(0), 0
    for count in (30, 100, 400) * 30:
        log = noisy(rng, count)
        table = tabulate(log, ["battery", "payload", "hour"], {})
        failed = [attempt.outcome == "failed" for attempt in log]
        alarms += bool(find_factors("dock", table, failed, tests=len(table)))
    assert alarms <= 1


def test_a_correlated_variable_is_named_as_related_and_not_as_a_factor(store):
    rng = np.random.default_rng(0)
    for attempt in noisy(rng, 800):
        is_wet = attempt.conditions == ("wet",)
        place = "yard" if is_wet == (rng.random() < 0.85) else "hall"
        outcome = "failed" if rng.random() < (0.5 if is_wet else 0.1) else "succeeded"
        store.add([replace(attempt, outcome=outcome, context={"place": place})])
    (factor,) = explain("dock", store).factors
    assert (factor.name, factor.levels[0].value, factor.related) == (
        "condition wet",
        "true",
        ("place",),
    )


def test_only_named_context_is_considered(store):
    store.add(noisy(np.random.default_rng(0), 200))
    answer = explain("dock", store, context=["hour", "payload"])
    assert {"hour", "payload"} <= set(answer.considered)
    assert "battery" not in answer.considered
    assert "nothing that was logged" in answer.summary
    with pytest.raises(AssessmentError, match="Did you mean 'battery'"):
        explain("dock", store, context=["batery"])


PLACES = {"desk": (3.0, 3.0), "lab": (12.0, 4.0), "closet": (1.0, 7.0)}


def office(store):
    """The closet has no path, and on every fourth trip to the lab the wheels stop."""
    site = Site()
    for number in range(96):
        place = ["desk", "lab", "desk", "closet"][number % 4]
        x, y = PLACES[place]
        features = {"goal_x": x, "goal_y": y, "has_path": float(place != "closet")}
        fields = {"measurements": {"recoveries": 0.0}}
        if place == "closet":
            fields = {"measurements": {"recoveries": 15.0}, "error_code": "208"}
            fields["error_name"] = "NO_WAY"
        else:
            features["path_length"] = site.random.uniform(2, 20)
        if is_stuck := number % 16 == 1:
            fields = {"measurements": {"stall_x": 7.0, "stall_y": 5.0, "stall_seconds": 60.0}}
        site.drive(fails=place == "closet" or is_stuck, features=features, **fields)
        site.wait(1, 2)
    store.add(site.attempts)


def test_a_place_is_named_as_the_factor_and_what_follows_from_it_as_symptoms(store, tmp_path):
    office(store)
    (tmp_path / "domain.yaml").write_text("values: {closet: {x: 1.0, y: 7.0}}")
    answer = explain("drive(closet)", store, load_domain(tmp_path / "domain.yaml"))
    assert "fails 100% of the time when destination is closet" in answer.summary
    assert [f.name for f in answer.factors if not f.is_symptom] == ["destination"]
    assert {"path length", "recoveries"} <= set(answer.considered)
    assert answer.factors[-1].is_symptom
    assert any("cannot predict" in note for note in answer.notes)
    assert answer.errors == (
        "24 of 30 failures of drive had the error 208, NO_WAY.",
        "drive never reached closet: 24 attempts failed.",
        "drive stalled around x7_y5 in 6 attempts, of which 6 failed.",
        "plan failed inside 30 of 30 failures of drive, and inside none of the 66 that succeeded. "
        "Its usual error was 208, NO_WAY.",
    )


def test_a_feature_is_a_factor_where_it_is_known_and_its_absence_is_none(store):
    rng = np.random.default_rng(0)
    for length in rng.uniform(1, 30, 200):
        store.add(attempts("far", "f" if length > 22 else "s", features={"path_length": length}))
        store.add(attempts("any", rng.choice(["s", "f"]), features={"path_length": length}))
    store.add(attempts("far", "f" * 30) + attempts("any", "f" * 30))
    found = [f for f in explain("far; any", store).factors if f.name == "path length"]
    assert [(f.action, f.levels[0].value[:4]) for f in found] == [("far", "over")]
    assert sum(level.attempts for level in found[0].levels) == 200


def test_a_symptom_alone_is_not_offered_as_a_reason(store):
    rng = np.random.default_rng(0)
    for letter in rng.choice(["s", "s", "f"], 90):
        error = rng.uniform(0, 0.01) + 0.5 * (letter == "f")
        store.add(attempts("move", letter, measurements={"tracking_error": error}))
    answer = explain("move", store)
    assert [(f.name, f.is_symptom) for f in answer.factors] == [("tracking error", True)]
    assert "this is a symptom" in answer.summary


def test_an_inner_goal_is_not_explained_by_the_end_of_its_outer_goal(store):
    store.add(Site().drives(60).attempts)
    assert "previous outcome of any action" not in explain("plan", store).considered


def test_real_nav2_fails_at_the_closet_and_where_the_wheels_stop(real_data, db):
    import_logs([real_data / "nav2/office"], db)
    with Store(db) as store:
        answer = explain("navigate_to_pose", store)
    assert "100% of the time when destination is x1.1_y6.9" in answer.summary
    assert any(text.startswith("navigate_to_pose stalled around x7.") for text in answer.errors)


def test_an_explanation_that_takes_too_long_is_ended_and_frees_the_worker(store, monkeypatch):
    monkeypatch.setattr(explain_worker, "TIME_LIMIT", 0.0)
    worker, before = explain_worker.ExplainWorker(store.path), multiprocessing.active_children()
    for _ in range(2):
        with pytest.raises(TimeoutError, match="No explanation"):
            worker.explain("dock", Domain(), [])
    assert {*multiprocessing.active_children()} <= {*before}
