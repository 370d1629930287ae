"""Whatever ends a step in the executor counts in the answer, and in the actions' records."""

import random
from dataclasses import replace

import pytest
from support.records import attempts

from exec_monitor.assessment import Assessor, Question, UnknownActionError
from exec_monitor.assessment.action_records import ActionRecords
from exec_monitor.assessment.overview import OverviewCache
from exec_monitor.domain import Domain, WhatIf
from exec_monitor.experience import Outcome
from exec_monitor.experience.failures import Failure, timeout_message
from exec_monitor.models.learning.history import ACTION_WINDOW
from exec_monitor.models.learning.learner import ROBOT_WINDOW

SENSOR = """
sensors: {lid_open: {topic: lid}}
actions:
  insert: {operating: lid_open}
  approach:
scripts:
  twice: {steps: [{retry: insert, attempts: 2}]}
  guarded: {operating: lid_open, steps: [approach]}
"""


def mixed(*groups):
    """The attempts of all groups, in a random order."""
    every = [attempt for group in groups for attempt in group]
    starts = [attempt.start for attempt in every]
    random.Random(0).shuffle(every)
    return [replace(attempt, start=start) for attempt, start in zip(every, starts, strict=True)]


def timed_out(action, count, limit):
    return attempts(
        action, "f" * count, limit, error_code="timed_out", error_msg=timeout_message(limit)
    )


def chance(assessor, task, **options):
    return assessor.assess(task, **options).success_probability


@pytest.mark.parametrize("count", [2, 40])
def test_an_action_that_takes_longer_than_its_timeout_fails(store, assessor_for, count):
    store.add(attempts("other", "s" * 300) + attempts("drive", "s" * count, 2.0))
    answer = assessor_for("actions: {drive: {timeout: 1}}").assess("drive")
    assert answer.success_probability < 0.02
    assert answer.failures[0].causes[0].reason == "it times out"
    assert "drive usually needs 2 s, and its timeout is 1 s. Raise it." in answer.notes
    assert chance(assessor_for("actions: {drive: {timeout: 9}}"), "drive") > 0.8


def test_a_timeout_cuts_a_prior_and_is_the_time_lost_before_a_fallback(assessor_for):
    assessor = assessor_for("""
actions:
  slow: {timeout: 5, prior: {success: 1, duration: 50, spread: 0, fixed: true}}
  quick: {timeout: 5, prior: {success: 0.5, duration: 2, spread: 0, fixed: true}}
scripts: {either: {steps: [{fallback: [slow, quick]}]}}""")
    answer = assessor.assess("either")
    assert (answer.success_probability, answer.duration.mean) == pytest.approx((0.5, 7))


def test_a_running_step_has_only_the_rest_of_its_timeout(store, assessor_for):
    store.add(mixed(attempts("drive", "s" * 100, 2.0), attempts("drive", "s" * 100, 20.0)))
    assessor = assessor_for("actions: {drive: {timeout: 10}}")
    assert chance(assessor, "drive") == pytest.approx(0.5, abs=0.1)
    assert chance(assessor, Question("drive", elapsed=6)) < 0.05


def test_cancels_at_the_timeout_in_an_old_log_are_failures(store, assessor_for):
    store.add(mixed(attempts("dock", "s" * 40, 0.4), attempts("dock", "c" * 40, 0.99)))
    store.add(attempts("dock", "c" * 3, 0.2))
    assessor = assessor_for("actions: {dock: {timeout: 1}}")
    answer = assessor.assess("dock")
    assert (answer.success_probability, answer.attempts) == (pytest.approx(0.5, abs=0.1), 80)
    for domain in (assessor.domain, Domain()):
        record = ActionRecords(store, domain).read()["dock"]
        assert record.outcomes == {Outcome.SUCCEEDED: 40, Outcome.FAILED: 40, Outcome.CANCELLED: 3}
        assert record.describe_failures() == ("40 timed out",)
        assert any("as by a timeout" in note for note in record.notes()) == (not domain.actions)
    assert store.totals()["dock"][Outcome.CANCELLED] == 43


@pytest.mark.parametrize(
    "cancels",
    [[1.0, 1.4, 2.2, 3.0, 4.5, 6.0], [0.3] * 6, [1.0] * 4],
    ids=["spread", "early", "few"],
)
def test_other_cancels_are_not_taken_for_a_timeout(store, cancels):
    store.add(attempts("dock", "s" * 10, 0.5))
    store.add(attempt for seconds in cancels for attempt in attempts("dock", "c", seconds))
    record = ActionRecords(store, Domain()).read()["dock"]
    assert record.outcomes[Outcome.FAILED] == 0
    assert "count neither way" in record.notes()[0]


def test_attempts_that_only_the_totals_count_are_read_as_the_latest_are(store, assessor_for):
    half = (ROBOT_WINDOW + ACTION_WINDOW) // 2
    store.add(mixed(attempts("dock", "s" * half, 0.4), attempts("dock", "c" * half, 1.0)))
    assert chance(assessor_for("actions: {dock: {timeout: 1}}"), "dock") == pytest.approx(
        0.5, abs=0.06
    )


def test_attempts_that_hit_an_older_timeout_are_uncertain_until_longer_ones_are_logged(
    store, assessor_for
):
    store.add(timed_out("dock", 30, 1.0))
    raised = assessor_for("actions: {dock: {timeout: 9}}")
    with pytest.raises(UnknownActionError, match="shorter timeout"):
        raised.assess("dock")
    store.add(attempts("dock", "s" * 30, 0.4))
    low, high = raised.assess("dock").success_interval
    assert (low < 0.6, high > 0.9) == (True, True)
    store.add(attempts("dock", "s" * 20, 3.0))
    assert chance(raised, "dock") > 0.9


def test_a_success_without_its_effect_is_a_failure_with_or_without_a_domain(store, assessor_for):
    missed = attempts("pick", "s" * 30, error_code="silent_failure", effects=("not holding",))
    store.add(
        mixed(attempts("pick", "s" * 50, effects=("holding",)), missed, attempts("pick", "f" * 20))
    )
    declared = assessor_for("actions: {pick: {success: holding}}")
    for assessor in (Assessor(store), declared):
        assert chance(assessor, "pick") == pytest.approx(0.5, abs=0.07)
    reasons = [cause.reason for cause in declared.assess("pick").failures[0].causes]
    assert reasons == [
        "it reports success, but its effect holding is missing",
        "it reports failure",
    ]
    (summary,) = OverviewCache(store).overview().actions
    assert (summary.share, summary.failed_by, summary.seconds_lost) == (
        0.5,
        ("30 missed an effect",),
        500,
    )


def test_a_missing_effect_stops_the_step_if_a_sensor_shows_it_and_a_later_one_if_not(assessor_for):
    actions = """
actions:
  pick: {success: {effect: holding, probability: 0.5}, prior: {success: 1, fixed: true}}
  place: {pre: holding, prior: {success: 1, fixed: true}}
scripts: {move: {steps: [{retry: pick, attempts: 2}, place]}}
"""
    unseen = assessor_for(actions).assess("move")
    sensed = assessor_for(actions + "sensors: {holding: {topic: grip}}").assess("move")
    assert (unseen.success_probability, unseen.failures[0].step) == (pytest.approx(0.5), "place")
    assert (sensed.success_probability, sensed.failures[0].step) == (pytest.approx(0.75), "pick")


def test_rejections_count_against_their_arguments_and_bring_no_failure_effect(store, assessor_for):
    store.add(attempts("reach", "s" * 30, arguments={"x": "1"}))
    store.add(attempts("reach", "f" * 6, 0.0, arguments={"x": "13"}, error_code="rejected"))
    assessor = assessor_for("actions: {reach: {parameters: [x], failure: stuck}}")
    answer = assessor.assess("reach(13)")
    assert answer.success_probability < 0.3
    assert answer.failures[0].causes[0].reason == "its server rejects the goal"
    assert (answer.end_states[0].succeeded, answer.end_states[0].facts) == (False, ())


def test_a_sensor_counts_as_it_reads_and_is_otherwise_assumed_and_named(store, assessor_for):
    store.add(mixed(attempts("insert", "s" * 60), attempts("insert", "f" * 40)))
    assessor = assessor_for(SENSOR)
    unread = assessor.assess("insert")
    assert (unread.success_probability, unread.assumed) == (
        pytest.approx(0.6, abs=0.07),
        ("lid_open",),
    )
    assert "Assumed at the start, with no reading from a sensor: lid_open." in unread.notes
    assert assessor.assess("insert", known=["lid_open", "unrelated(fact)"]).assumed == ()
    assert chance(assessor, "insert", known=["not lid_open"]) == 0
    opened = Question("insert", what_if=WhatIf(state="lid_open"))
    assert chance(assessor, opened, known=["not lid_open"]) > 0.5


def test_only_facts_that_are_read_before_they_are_set_are_assumed(assessor_for):
    assessor = assessor_for("""
initial: at(dock)
sensors: {holding: {topic: grip}, jammed: {topic: jam}}
actions:
  pick: {pre: at(dock) and not jammed, success: holding and lifted, prior: {success: 1}}
  place: {pre: holding and lifted and not full, prior: {success: 1}}""")
    assert assessor.assess("pick; place").assumed == ("at(dock)", "not jammed", "not full")


def test_a_lost_condition_is_a_failure_that_a_retry_cannot_fix(store, assessor_for):
    lost = {
        "error_code": "condition_lost",
        "conditions": ("lid_open",),
        "effects": ("not lid_open",),
    }
    store.add(mixed(attempts("insert", "s" * 140), attempts("insert", "f" * 60, 1.0, **lost)))
    assessor = assessor_for(SENSOR)
    assert chance(assessor, "twice") == pytest.approx(0.7, abs=0.06)
    assert chance(assessor_for("actions: {insert: }"), "insert") > 0.95
    assert ActionRecords(store, Domain()).read()["insert"].failed_by == {Failure.CONDITION_LOST: 60}


def test_a_sensor_that_changes_during_other_steps_is_learned(store, assessor_for):
    def approaches(count, before, after):
        return attempts("approach", "s" * count, conditions=(before,), effects=(after,))

    stays, closes = (
        approaches(80, "lid_open", "lid_open"),
        approaches(20, "lid_open", "not lid_open"),
    )
    opens, shut = (
        approaches(50, "not lid_open", "lid_open"),
        approaches(50, "not lid_open", "not lid_open"),
    )
    store.add(mixed(stays, closes, opens, shut, attempts("insert", "s" * 200)))
    assessor = assessor_for(SENSOR)
    assert chance(assessor, "approach; insert", known=["lid_open"]) == pytest.approx(0.8, abs=0.02)
    assert chance(assessor, "approach; insert", known=["not lid_open"]) == pytest.approx(
        0.5, abs=0.02
    )
    assert chance(assessor, "guarded", known=["lid_open"]) == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("method", ["exact", "sampling"])
def test_no_retreat_follows_an_attempt_that_sent_no_goal(assessor_for, method):
    assessor = assessor_for("""
actions:
  insert: {pre: aligned, prior: {success: 1, fixed: true}}
  back_off: {success: aligned, prior: {success: 1, fixed: true}}
scripts: {seat: {steps: [{preempt: insert, retreat: back_off, attempts: 3}]}}""")
    assert chance(assessor, Question("seat", method=method, runs=50)) == 0


def test_records_follow_new_attempts(store):
    records = ActionRecords(store, Domain())
    for count in (1, 2):
        store.add(attempts("pick", "ss", error_code="silent_failure") + attempts("pick", "s"))
        assert records.read()["pick"].outcomes == {
            Outcome.SUCCEEDED: count,
            Outcome.FAILED: 2 * count,
        }


def test_a_steps_timeout_teaches_nothing_wrong_about_the_action(store, assessor_for):
    """Nineteen goals in twenty would succeed, and half need over 10 s."""
    dice, logged = random.Random(1), []
    for _ in range(600):
        seconds, letter = 10 * dice.lognormvariate(0, 0.3), "sf"[dice.random() > 0.95]
        late = {"error_code": "timed_out", "error_msg": "it took over 10 s"}
        logged += (
            attempts("go", "f", 10.03, **late) if seconds > 10 else attempts("go", letter, seconds)
        )
    store.add(logged)
    assessor = assessor_for("{actions: {go: }, scripts: {quick: {steps: {call: go, timeout: 10}}}}")
    assert assessor.assess("quick").success_probability == pytest.approx(0.95 / 2, abs=0.05)
    low, high = assessor.assess("go").success_interval
    assert low < 0.6 < 0.95 < high
