import random

import pytest
from support.records import attempts

from exec_monitor.assessment import Assessor, Question, UnknownActionError
from exec_monitor.domain import Domain
from exec_monitor.domain.scripts import Action


def assess(task, store, domain=None, **options):
    return Assessor(store, domain).assess(Question(task, **options), now=2e9)


def test_three_successes_in_three_tries_are_not_certainty(store):
    store.add(attempts("dock", "sss"))
    answer = assess("dock", store)
    assert 0.7 < answer.success_probability < 0.95
    assert answer.success_interval[0] < 0.7
    assert answer.summary.startswith("From 3 attempts")
    assert "only 3 attempts" in answer.notes[0]


def test_more_attempts_narrow_the_interval(store):
    store.add(attempts("few", "sssf" * 2) + attempts("many", "sssf" * 50))
    few, many = (assess(task, store).success_interval for task in ("few", "many"))
    assert few[0] < many[0] < 0.75 < many[1] < few[1]


def test_the_steps_share_all_of_the_risk(store):
    store.add(attempts("safe", "s" * 60) + attempts("risky", "sf" * 30))
    answer = assess("safe; risky; safe", store)
    assert [risk.position for risk in answer.failures] == ["2", "1", "3"]
    assert sum(risk.probability for risk in answer.failures) + answer.success_probability == (
        pytest.approx(1)
    )
    assert answer.attempts == 120
    assert "the weakest step is risky" in answer.summary


def test_cut_off_attempts_are_no_evidence_of_failure(store):
    store.add(attempts("dock", "sssf"))
    before = assess("dock", store)
    store.add(attempts("dock", "crl" * 5, duration=0.1))
    after = assess("dock", store)
    assert after.success_probability == pytest.approx(before.success_probability)
    assert after.attempts == 4


def test_durations_are_those_of_successes_and_add_up(store):
    store.add(attempts("a", "s" * 40, 10.0) + attempts("a", "f" * 5, 500.0))
    store.add(attempts("b", "s" * 40, 30.0))
    duration = assess("a; b; a", store).duration
    assert duration.q05 <= duration.q50 <= duration.q95
    assert (duration.q50, duration.mean) == pytest.approx((50, 50), rel=0.03)


def test_meeting_a_deadline_needs_success_too(store):
    for letter, seconds in random.Random(0).sample([("s", 10), ("s", 100), ("f", 5)] * 40, 120):
        store.add(attempts("a", letter, seconds))
    early, middle, late = (assess("a", store, deadline=limit) for limit in (0.1, 32, 1e5))
    assert early.deadline_probability < 0.01
    assert middle.deadline_probability == pytest.approx(1 / 3, abs=0.1)
    assert late.deadline_probability == pytest.approx(late.success_probability, abs=0.01)


def test_with_no_timed_success_the_duration_is_unknown(store):
    store.add(attempts("a", "ss", None) + attempts("b", "ss"))
    answer = assess("a; b", store, deadline=5)
    assert (answer.duration, answer.deadline_probability) == (None, None)
    assert any("duration is unknown" in note for note in answer.notes)


def test_arguments_have_their_own_rates_whatever_order_they_were_logged_in(store):
    for _ in range(15):
        store.add(attempts("put", "ss", arguments={"into": "bin", "what": "cup"}))
        store.add(attempts("put", "ff", arguments={"into": "bin", "what": "egg"}))
    domain = Domain({"put": Action("put", ("what", "into"))})
    cup, egg, new = (assess(f"put({o}, bin)", store, domain=domain) for o in ("cup", "egg", "pen"))
    assert egg.success_probability < 0.2 < new.success_probability < 0.8 < cup.success_probability
    assert "put(pen, bin)" in new.notes[0]


def test_an_unknown_action_is_never_guessed(store):
    store.add(attempts("navigate_to_pose", "s") + attempts("wait", "cl"))
    with pytest.raises(UnknownActionError, match=r"unknown.*Did you mean 'navigate_to_pose'"):
        assess("navigate_to_pose; navigate_to_post", store)
    with pytest.raises(UnknownActionError, match="cancelled, replaced or lost"):
        assess("wait", store)


def test_an_action_may_be_named_as_ros2_action_list_prints_it(store):
    store.add(attempts("dock", "sf"))
    assert assess("/dock", store).success_probability == assess("dock", store).success_probability


@pytest.mark.parametrize("seed", range(3))
def test_a_sampled_interval_is_as_wide_as_the_exact_one_even_from_few_runs(store, seed):
    store.add(attempts("plan", "ssssfssssssssfssssss" * 3) + attempts("follow", "s" * 19 + "f"))
    assessor = Assessor(store)
    exact = assessor.assess("plan; follow; plan", now=0)
    question = Question("plan; follow; plan", method="sampling", runs=1_500, seed=seed)
    low, high = assessor.assess(question, now=0).success_interval
    assert high - low == pytest.approx(
        exact.success_interval[1] - exact.success_interval[0], rel=0.2
    )
