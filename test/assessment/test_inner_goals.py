"""What the overview and the answers make of goals inside goals."""

from dataclasses import replace

import pytest
from support.nested_goals import Site

from exec_monitor.assessment import Assessor
from exec_monitor.assessment.overview import OverviewCache
from exec_monitor.common.outline import outline


def worse_planning(site):
    """The log, with the last 20 plans failing."""
    late = {a.id for a in [a for a in site.attempts if a.action == "plan"][-20:]}
    return [replace(a, outcome="failed") if a.id in late else a for a in site.attempts]


@pytest.fixture
def site():
    site = Site()
    for number in range(40):
        site.drive(seconds=5, fails=number % 10 == 0)
        site.wait(1, 2)
    return site


def test_inner_actions_have_no_lost_time_or_drift_of_their_own(store, site):
    store.add(worse_planning(site))
    actions = {each.action: each for each in OverviewCache(store).overview().actions}
    plan, drive = actions["plan"], actions["drive"]
    assert (plan.outer, plan.inner_share, plan.seconds_lost, plan.drift) == ("drive", 1, 0, ())
    failed = [a.duration for a in site.attempts if a.action == "drive" and a.outcome == "failed"]
    assert (drive.outer, drive.seconds_lost) == ("", pytest.approx(sum(failed)))
    assert actions["follow"].median_seconds is None


def test_drift_is_reported_for_outer_goals_only(store, site):
    store.add(worse_planning(site))
    assessor = Assessor(store)
    assert not assessor.recent_drift()
    assert assessor.predictor.warnings("plan")
    assert not [note for note in assessor.assess("plan").notes if "drifted" in note]
    known = len(site.attempts)
    for _ in range(15):
        site.drive(seconds=30)
        site.wait(1, 2)
    site.drive(seconds=30)
    store.add(site.attempts[known:-1])  # The last drive is still running.
    assert [text.split()[0] for text in assessor.recent_drift()] == ["drive"]


def test_an_action_whose_goals_replace_each_other_says_so(store, site):
    store.add(site.attempts)
    answer = Assessor(store).assess("follow")
    assert answer.duration is None
    (note,) = [note for note in answer.notes if "follow" in note]
    assert "replaced by its next goal" in note


def test_inner_failures_are_told_with_their_outer_goals_failure(store):
    site = Site().drives(10)
    site.drive(fails=True, error_code="208", error_name="NO_WAY", error_msg="Sealed off.")
    store.add(site.attempts)
    inside = "Inside it, plan failed 2 times with NO_WAY."
    assert [(each.subject, each.reason) for each in OverviewCache(store).overview().incidents] == [
        ("drive", f"Error 208, NO_WAY: Sealed off. {inside}"),
        *[("drive", f"It gave no reason. {inside}")] * 2,
    ]


def test_an_outline_loses_no_name_to_a_cycle_or_a_missing_parent():
    parents = {"a": "b", "b": "a", "c": "gone", "d": "e", "e": "c"}
    depths = outline(list("abcde"), parents)
    assert list(depths.items()) == [("c", 0), ("e", 1), ("d", 2), ("a", 0), ("b", 1)]
