"""What the models learn, seen through answers. The robots here are seeded random generators."""

from dataclasses import replace

import numpy as np
import pytest
from support.records import attempts

from exec_monitor.assessment import Assessor, Question
from exec_monitor.domain import WhatIf
from exec_monitor.models import cache
from exec_monitor.models.backtest import backtest, score
from exec_monitor.models.drift import rate_change_point
from exec_monitor.models.learning.durations import shift_point

RETRY = "actions: {dock: }\nscripts: {job: {steps: {retry: dock, attempts: 3}}}"


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def coin(rng, chance, count):
    return "".join(np.where(rng.random(count) < chance, "s", "f"))


def timed(action, seconds, letter="s", **fields):
    return [attempts(action, letter, float(value), **fields)[0] for value in seconds]


def bursts(rng, count):
    """After a success, 95% succeed; after a failure, 15%."""
    letters = "s"
    while len(letters) < count or letters[-1] == "f":
        letters += coin(rng, 0.95 if letters[-1] == "s" else 0.15, 1)
    return letters


def test_a_retry_helps_only_where_attempts_are_independent(store, assessor_for, rng):
    log = attempts("dock", bursts(rng, 1_500), 99.0)
    store.add(log)
    assessor, now = assessor_for(RETRY), log[-1].start + 100
    once, thrice = (assessor.assess(task, now=now).success_probability for task in ("dock", "job"))
    assert once == pytest.approx(0.95, abs=0.03)
    assert (1 - thrice) / (1 - once) == pytest.approx(0.85**2, abs=0.15)

    (failure,) = attempts("dock", "f", 99.0)
    store.add([failure])
    assert assessor.assess("dock", now=failure.start + 100).success_probability < 0.3


def test_independent_attempts_teach_no_bursts(store, assessor_for, rng):
    store.add(attempts("dock", coin(rng, 0.7, 1_000) + "f"))
    once, thrice = map(assessor_for(RETRY).assess, ("dock", "job"))
    assert once.success_probability == pytest.approx(0.7, abs=0.05)
    assert thrice.success_probability == pytest.approx(1 - 0.3**3, abs=0.02)


def test_a_repeated_action_shares_one_draw_of_its_rate(store):
    store.add(attempts("dock", "sss"))
    once, often = (Assessor(store).assess("dock;" * n).success_probability for n in (1, 10))
    assert often > 1.3 * once**10


def test_the_answer_follows_an_action_that_breaks(store):
    store.add(attempts("dock", "s" * 300 + "f" * 10))
    answer = Assessor(store).assess("dock")
    assert answer.success_probability < 0.3
    assert "0% of its last 10 attempts succeeded, against 100% before" in answer.notes[0]


def test_the_answer_follows_the_speed_slider(store, rng):
    """UR driver 1129."""
    assessor = Assessor(store)
    store.add(timed("move", rng.normal(10, 0.5, 200)))
    assert assessor.recent_drift() == []
    store.add(timed("move", rng.normal(20, 1, 10)))
    assert assessor.assess("move").duration.q50 == pytest.approx(20, rel=0.1)
    assert "its last 10 successes took 2 times as long" in assessor.recent_drift()[0]
    store.add(timed("move", rng.normal(20, 1, 100)))
    assert assessor.recent_drift() == []


def test_steady_series_seldom_raise_an_alarm(rng):
    shifts = [shift_point(rng.standard_t(3, 200)) is not None for _ in range(500)]
    changes = [rate_change_point(1.0 * (rng.random(200) < 0.8)) is not None for _ in range(500)]
    assert np.mean(shifts) < 0.02 > np.mean(changes)


def test_heavy_tails_are_covered(rng):
    results = list(backtest(timed("move", 5 + 5 * rng.pareto(1.5, 1_000))))
    learned, paper = score(results, "learned"), score(results, "paper")
    assert learned.coverage == pytest.approx(0.9, abs=0.025)
    assert learned.pinball < 0.8 * paper.pinball


def test_cut_off_durations_count_as_lower_bounds(store, rng):
    for seconds, limit in zip(rng.uniform(10, 50, 300), rng.uniform(10, 60, 300), strict=True):
        store.add(timed("move", [min(seconds, limit)], "s" if seconds < limit else "c"))
    finished = [attempt.duration for attempt in store.attempts() if attempt.outcome.is_decided]
    assert np.median(finished) < 26
    assert Assessor(store).assess("move").duration.q50 == pytest.approx(30, abs=4)


def test_a_call_never_made_borrows_from_each_of_its_arguments(store, rng):
    for _ in range(20):
        for what, where in (("egg", "bin"), ("cup", "bin"), ("cup", "shelf"), ("pen", "shelf")):
            letter = coin(rng, 0.3 if what == "egg" else 0.95, 1)
            seconds = rng.normal(40 if what == "egg" else 10, 1)
            store.add(timed("put", [seconds], letter, arguments={"what": what, "where": where}))
    egg, pen = map(Assessor(store).assess, ("put(egg, shelf)", "put(pen, bin)"))
    assert egg.success_probability < pen.success_probability - 0.1
    assert egg.duration.mean > pen.duration.q50
    assert egg.success_interval[1] - egg.success_interval[0] > 0.25


def test_arguments_may_be_asked_of_an_action_logged_without_any(store, rng):
    assessor = Assessor(store)
    for letter in coin(rng, 0.7, 40):
        store.add(attempts("put", letter))
        answer = assessor.assess("put(cup)")
        assert answer.success_interval[0] < answer.success_probability < answer.success_interval[1]


def test_each_disjunct_of_a_precondition_has_its_own_model(store, assessor_for):
    for _ in range(20):
        store.add(attempts("open", "s", 5.0, conditions=["has(key)"]))
        store.add(attempts("open", "sfff", 60.0, conditions=["has(crowbar)", "not has(key)"]))
    assessor = assessor_for("actions: {open: {pre: has(key) or has(crowbar)}}")
    key, crowbar = (
        assessor.assess(Question("open", what_if=WhatIf(state=f"has({tool})")), now=1e10)
        for tool in ("key", "crowbar")
    )
    assert key.success_probability > 0.75 > 0.4 > crowbar.success_probability
    assert (key.duration.q50, crowbar.duration.q50) == pytest.approx((5, 60), rel=0.05)


@pytest.mark.parametrize("model", ["learned", "paper"])
def test_silent_failures_and_alternatives_are_learned_from_effects(store, assessor_for, model):
    seen = [["held(cup)", "left"]] * 2 + [["held(cup)", "right"], ["not held(cup)", "left"]]
    for effects in seen * 20:
        store.add(attempts("grab", "s", arguments={"x": "cup"}, effects=effects))
    assessor = assessor_for("""
actions:
  grab: {parameters: [x], success: [held(x), left or right]}
  use: {pre: held(cup), prior: {success: 1, fixed: true}}
""")
    answer = assessor.assess(Question("grab(cup); use", model=model))
    cause = answer.failures[0].causes[0]
    assert (answer.failures[0].step, cause.step) == ("use", "grab(cup)")
    assert cause.probability == pytest.approx(0.25, abs=0.04)
    left = sum(end.probability for end in answer.end_states if "left" in end.facts)
    assert left == pytest.approx(0.75, abs=0.04)


def test_a_prior_answers_alone_and_then_gives_way(store, assessor_for):
    assessor = assessor_for("actions: {dock: {prior: {success: 0.9, duration: 30, weight: 10}}}")
    alone = assessor.assess("dock")
    assert (alone.success_probability, alone.duration.mean) == pytest.approx((0.9, 30))
    assert "the domain file alone" in alone.summary
    store.add(attempts("dock", "f"))
    assert assessor.assess("dock").success_probability == pytest.approx(9 / 11, abs=0.02)
    store.add(attempts("dock", "sf" * 100))
    later = assessor.assess("dock")
    assert (later.success_probability, later.duration.q50) == pytest.approx((0.5, 10), rel=0.2)


def test_the_papers_model_is_the_plain_frequency(store):
    store.add(attempts("a", "sssf") + attempts("b", "sf"))
    answer = Assessor(store).assess(Question("a; b", model="paper"))
    assert (answer.success_probability, *answer.success_interval) == pytest.approx([3 / 8] * 3)


def test_a_running_assessor_keeps_up_with_additions_and_old_imports(store, rng, monkeypatch):
    monkeypatch.setattr(cache, "ROBOT_WINDOW", 100)
    old = attempts("dock", coin(rng, 0.8, 600))
    running = Assessor(store)
    for batch in (
        attempts("dock", "ssfs"),
        attempts("other", coin(rng, 0.8, 150)),
        old,
        attempts("dock", "sf"),
    ):
        store.add(batch)
        kept, fresh = running.assess("dock", now=0), Assessor(store).assess("dock", now=0)
        assert kept.attempts == fresh.attempts
        assert kept.success_probability == pytest.approx(fresh.success_probability, abs=0.05)
    assert kept.attempts == 606


def test_a_backtest_never_sees_the_present_or_the_future(rng):
    log = timed("a", rng.uniform(5, 9, 30)) + attempts("a", coin(rng, 0.5, 30))
    log[41] = replace(log[41], start=log[40].start)
    changed = log[:40] + [replace(attempt, outcome="failed", duration=1) for attempt in log[40:]]
    before, after = ([result.predictions for result in backtest(each)] for each in (log, changed))
    assert before[:42] == after[:42]
    assert before[-1] != after[-1]


def test_a_rare_call_keeps_its_own_history(store):
    store.add(attempts("go", "f" * 30, arguments={"to": "bad"}))
    store.add(attempts("go", "s" * 5, 5.0, arguments={"to": "near"}))
    store.add(attempts("go", "s" * 500, 100.0, arguments={"to": "far"}))
    bad, near = map(Assessor(store).assess, ("go(bad)", "go(near)"))
    assert bad.success_probability < 0.3
    assert near.duration.q50 == pytest.approx(5, rel=0.05)
    assert not any("of its own" in note for note in (*bad.notes, *near.notes))


def test_a_broken_action_does_not_heal_with_the_age_of_the_log(store):
    log = attempts("dock", "s" * 100 + "f" * 30)
    store.add(log)
    answer = Assessor(store).assess("dock", now=log[-1].start + 400 * 86_400)
    assert answer.success_probability < 0.05
    assert answer.notes[-1] == "The latest attempt of these actions is 400 days old."


def test_notes_mention_cancelled_goals_and_an_action_with_no_success(store):
    store.add(attempts("slow", "sc" * 20) + attempts("broken", "f" * 20))
    notes = " ".join(Assessor(store).assess("slow; broken").notes)
    assert "50% of the attempts of slow were cancelled" in notes
    assert "broken has never succeeded" in notes
