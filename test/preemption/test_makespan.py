"""Tests the paper's policy and makespan equations, and the evaluation that rests on them."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from exec_monitor.preemption import Shares
from exec_monitor.preemption.makespan import OperatingPoint, reactive_makespan, sweep
from exec_monitor.preemption.policy import PAPER_RULE, AbortDecision, FailureCurve
from exec_monitor.preemption.signals import LabelledSignal, Signal
from exec_monitor.preemption.trials import Trials

LAB = Shares(tp=54, fn=8, tn=30, fp=3, ncs=2, ncf=1, mts=28.673, mtf=68.678, mtn=12.263)
MANY_UNCLASSIFIED = Shares(tp=40, fn=5, tn=20, fp=5, ncs=10, ncf=20, mts=30, mtf=70, mtn=12)


def trials(*rows):
    """Each row is a duration, whether it failed, and its decision."""
    examples = [
        LabelledSignal("", Signal(), seconds, has_failed) for seconds, has_failed, _ in rows
    ]
    return Trials.of(examples, [decision for *_, decision in rows])


@pytest.mark.parametrize(("shares", "right"), [(LAB, 41.90), (MANY_UNCLASSIFIED, 71.00)])
def test_an_unclassified_failure_is_retried_too(shares, right):
    """Equation 1 as printed gives 42.88 and 52.14."""
    assert shares.makespan() == pytest.approx(right, abs=0.005)


@pytest.mark.parametrize("shares", [LAB, MANY_UNCLASSIFIED])
def test_the_equation_matches_simulated_episodes(shares):
    random, s = np.random.default_rng(0), shares
    counts = np.array([s.tp, s.ncs, s.fp, s.ncf, s.fn, s.tn])
    kinds = random.choice(6, 400_000, p=counts / counts.sum())
    seconds = random.exponential(np.repeat([s.mts, s.mtf, s.mtn], 2)[kinds]) + 1.0
    assert seconds.sum() / (kinds < 2).sum() == pytest.approx(s.makespan(reset=1.0), rel=0.01)


@given(st.lists(st.floats(0.01, 100), min_size=10, max_size=10))
def test_the_equation_is_the_absorbing_chains_time(numbers):
    shares = Shares(**dict(zip(Shares.__dataclass_fields__, numbers, strict=False)))
    assert shares.chain().sum(axis=1) == pytest.approx(1)
    assert shares.makespan_by_chain(numbers[-1]) == pytest.approx(shares.makespan(numbers[-1]))


def test_with_no_classifier_it_is_equation_7():
    assert Shares(ncs=0.6, ncf=0.4, mts=30, mtf=70).makespan(1) == pytest.approx(47 / 0.6)
    assert reactive_makespan(6, 4, mts=30, mtf=70, reset=1) == pytest.approx(47 / 0.6)
    assert reactive_makespan(0, 4, mts=30, mtf=70, reset=1) == math.inf
    assert Shares(tn=1, mtn=3).makespan() == Shares(tn=1).makespan_by_chain() == math.inf


def test_trials_give_the_six_shares_and_total_time_over_successes():
    positive, none = AbortDecision(predicts_success=True), AbortDecision()
    run = trials(
        *[
            (10, False, positive),
            (10, False, AbortDecision(2)),
            (30, True, AbortDecision(4)),
            (30, True, positive),
        ],
        *[(20, False, none), (40, True, none), (30, False, AbortDecision(30))],
    )
    assert run.shares() == Shares(tp=1, fn=1, tn=1, fp=1, ncs=2, ncf=1, mts=20, mtf=35, mtn=3)
    assert run.makespan(1) == pytest.approx((10 + 2 + 4 + 30 + 20 + 40 + 30 + 7) / 3)
    assert run.reactive().makespan(0) == run.reactive_makespan(0) == pytest.approx(170 / 4)


def test_a_few_lucky_aborts_do_not_show_a_saving():
    others = [(30, False, AbortDecision())] * 60 + [(30, True, AbortDecision())] * 20
    few, many = (trials(*others, *[(30, True, AbortDecision(3))] * count) for count in (3, 12))
    assert few.saving_bounds(0, 0.05)[0] < 0 < few.saving(0)
    low, high = many.saving_bounds(0, 0.05)
    assert 0 < low < many.saving(0) < high


@pytest.mark.parametrize(
    ("probabilities", "decision"),
    [
        ([0.5, 0.89, 0.91, 0.05], AbortDecision(2.0)),
        ([0.5, 0.05, 0.99, 0.99], AbortDecision(predicts_success=True)),
        ([0.5, 0.89, 0.11, 0.5], AbortDecision()),
    ],
)
def test_the_papers_rule_takes_the_first_class_to_pass_090(probabilities, decision):
    assert PAPER_RULE.decide(FailureCurve(np.arange(4.0), np.array(probabilities))) == decision


def test_the_sweep_shows_where_preemption_stops_saving_time():
    point = OperatingPoint(
        failure_rate=0.4, true_negative_rate=0.9, true_positive_rate=0.85, mts=30, mtf=70, mtn=12
    )
    _, reactive, preemptive = sweep(point, "failure_rate", 0.0)
    assert preemptive[0] > reactive[0] == 30
    assert preemptive[-1] < reactive[-1] / 2
