import multiprocessing
from dataclasses import replace

import numpy as np
import pytest
from support.records import attempts

from exec_monitor.assessment import AssessmentError, explain, explain_worker
from exec_monitor.domain import Domain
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


def test_an_explanation_that_takes_too_long_is_ended_and_frees_the_worker(store, monkeypatch):
    monkeypatch.setattr(explain_worker, "TIME_LIMIT", 0.0)
    worker, before = explain_worker.ExplainWorker(store.path), multiprocessing.active_children()
    for _ in range(2):
        with pytest.raises(TimeoutError, match="No explanation"):
            worker.explain("dock", Domain(), [])
    assert {*multiprocessing.active_children()} <= {*before}
