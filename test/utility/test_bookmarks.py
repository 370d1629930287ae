"""Both models of plans predict only what is left of a repeat, a wait, a timeout or a branch."""

import pytest

from exec_monitor.domain.bookmarks import Bookmark
from exec_monitor.utility import ChiSquareModel, LearnedModel, RunningPlan

DOMAIN = """
actions:
  lap:
    prior: {success: 0.9, duration: 10, spread: 0, fixed: true}
    chi_square: {t0: 9.99, dof: 0.01}
  grip:
    pre: not holding
    success: holding
    prior: {success: 0.5, duration: 60, spread: 0, fixed: true}
    chi_square: {t0: 59.99, dof: 0.01}
scripts:
  laps: {steps: {repeat: lap, times: 10}}
  pause: {steps: [{wait: 30}, lap]}
  both: {steps: {parallel: [[lap, lap], grip]}}
  hurry: {steps: {repeat: lap, times: 3, timeout: 40}}
"""
STEP = Bookmark((), 0), Bookmark((0,), 0)


def running(entry, seconds, *bookmarks):
    return RunningPlan(
        0, entry, seconds, None, (*STEP, *bookmarks, Bookmark(entry, seconds=seconds))
    )


def in_parallel(other):
    return running((0, 0, 0, 1), 4, Bookmark((0, 0), 0), Bookmark((0, 0, 0), 1), other)


@pytest.mark.parametrize("model", [LearnedModel, ChiSquareModel])
@pytest.mark.parametrize(
    ("plan", "state", "chance", "seconds"),
    [
        ("laps", None, 0.9**10, 100),
        ("laps", running((0, 0, 0, 0), 4, Bookmark((0, 0), 0, runs=8)), 0.81, 16),
        ("pause", None, 0.9, 40),
        ("pause", running((0, 0), 25), 0.9, 15),
        ("both", None, 0.81 / 2, 60),
        ("both", in_parallel(Bookmark((0, 0, 1), succeeded=True)), 0.9, 6),
        ("both", in_parallel(Bookmark((0, 0, 1), seconds=14)), 0.45, 46),
    ],
)
def test_only_the_rest_counts(assessor_for, model, plan, state, chance, seconds):
    outlook = model(assessor_for(DOMAIN)).outlook(plan, frozenset(), state)
    expected = chance if model is LearnedModel else 1
    assert outlook.chance_within(seconds - 1.5) == pytest.approx(0, abs=0.05)
    assert outlook.chance_within(seconds + 1.5) == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize(("spent", "chance"), [(14, 0.81), (30, 0)])
def test_a_timeout_has_only_its_time_left(assessor_for, spent, chance):
    marks = Bookmark((0, 0), 0, seconds=spent), Bookmark((0, 0, 0), 0, runs=1)
    state = running((0, 0, 0, 0, 0), 4, *marks)
    outlook = LearnedModel(assessor_for(DOMAIN)).outlook("hurry", frozenset(), state)
    assert outlook.chance_within(1_000) == pytest.approx(chance, abs=0.06)
