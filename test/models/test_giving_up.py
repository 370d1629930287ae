"""The stopping rule, and the record that proves it, on made-up goals."""

from dataclasses import replace

import numpy as np
import pytest
from support.flights import goal, trip, trips

from exec_monitor.domain import Domain
from exec_monitor.experience import Outcome
from exec_monitor.models.in_flight.backtest import backtest_in_flight
from exec_monitor.models.in_flight.giving_up import GiveUpLearner
from exec_monitor.models.in_flight.stopping import LEVELS, Course, checks, falls_of, fit_rule
from exec_monitor.models.observation import observe


def course(succeeded, seconds, *chances):
    return Course(succeeded, seconds, falls_of(chances))


HEALTHY = [course(True, 10.0)] * 100


def preempted(attempt, seconds):
    return replace(attempt, outcome=Outcome.FAILED, error_code="preempted", duration=seconds)


def test_going_on_is_worth_what_giving_up_later_makes_of_it():
    """At a chance of 0.45, giving up beats running to the end, but not waiting a second more."""
    doomed, cleared = (5, 0.45), course(True, 8.0, (5, 0.45))
    told_soon = fit_rule([*HEALTHY, *[course(False, 100.0, doomed, (6, 0.04))] * 4, *[cleared] * 3])
    never_told = fit_rule([*HEALTHY, *[course(False, 100.0, doomed)] * 4, *[cleared] * 3])
    assert (told_soon.gives_up(0.45), told_soon.gives_up(0.04)) == (False, True)
    assert never_told.gives_up(0.45)
    assert told_soon.makespan == pytest.approx((1000 + 4 * 6 + 3 * 8) / 103)
    assert "4 of 4 failed, on average 94 s later, and starting again takes 10 s" in told_soon.reason


@pytest.mark.parametrize(
    "others",
    [
        [course(False, 5.01, (5, 0.0))] * 10,  # They fail at once anyway.
        [course(False, 100.0)] * 10,  # Nothing foretells it.
        [course(True, 100.0, (5, 0.0))] * 2,  # They are only slow.
        [course(False, 100.0, (5, 0.0)), course(True, 8.0, (5, 0.0))] * 10,  # Too many are lost.
    ],
)
def test_there_is_no_rule_with_nothing_to_gain_or_much_to_lose(others):
    assert fit_rule([*HEALTHY, *others]) is None


def test_a_long_goal_is_judged_less_and_less_often():
    assert list(checks(4.0)) == [1, 2, 3]
    assert list(checks(69)) == [*range(1, 65), 66, 68]
    assert len(list(checks(1e9))) < 250


class Robot:
    """Obeys the proven advice. One goal in five looks doomed after 2 s."""

    def __init__(self):
        self.learner, self.rng = GiveUpLearner("drive"), np.random.default_rng(0)
        self.preempted = 0

    def run(self, count, clears):
        for number in range(count):
            looks_bad = number % 5 == 4
            succeeds = not looks_bad or self.rng.random() < clears
            attempt = goal(number, 10.0 if succeeds else 40.0, succeeds)
            learner, chance = self.learner, 0.02 if looks_bad else 0.9
            is_advised = learner.rule and learner.rule.gives_up(chance)
            if is_advised and learner.test.is_on and not learner.spares(self.rng.bytes(16), 0.1):
                attempt = preempted(attempt, 2.1)
                self.preempted += 1
            learner.learn(observe(attempt, Domain()), [(2, chance)], learner.rule)
        return self.learner.record


def test_the_advice_is_proven_only_by_many_checks():
    robot = Robot()
    assert robot.run(8, clears=0) is None
    thin = robot.run(20, clears=0)
    assert (thin.is_proven, thin.preempted, thin.wrong) == (False, 0, 0)
    assert "not proven" in thin.summary
    assert robot.run(40, clears=0).is_proven


def test_goals_that_were_given_up_do_not_bias_the_saving():
    """Five goals take 80 s for four successes, or 42 s if the fifth is given up."""
    record = Robot().run(500, clears=0)
    assert record.preempted > 2 * record.checked
    assert record.saving == pytest.approx(1 - 42 / 80, abs=0.005)


def test_the_spared_goals_show_when_giving_up_has_stopped_paying():
    robot = Robot()
    assert robot.run(100, clears=0).is_proven
    robot.run(250, clears=1)
    before = robot.preempted
    robot.run(100, clears=1)
    assert robot.preempted == before > 0


def test_an_action_with_no_feedback_gets_a_time_limit():
    rng = np.random.default_rng(0)
    log = [
        goal(n, 60.0, False) if n % 6 == 5 else goal(n, rng.uniform(4, 8), True) for n in range(60)
    ]
    last = [s for s in backtest_in_flight(log) if s.observation.start == log[-1].start]
    assert 7 <= next(second.elapsed for second in last if second.give_up) <= 12


def test_failures_that_nothing_foretells_are_never_proven_doomed():
    rng = np.random.default_rng(0)
    log = [goal(n, rng.uniform(4, 8), rng.random() < 0.5) for n in range(80)]
    assert not any(second.is_proven for second in backtest_in_flight(log))


def test_goals_that_were_given_up_teach_neither_quick_failures_nor_safe_stalls():
    def stuck(number):
        return trip(number, 8, stops_at=3, stops_for=40, succeeded=False)

    def chances(log):
        seconds = backtest_in_flight([*trips(40), *log, stuck(99)])
        return [s.estimate.chance for s in seconds if s.observation.start == stuck(99).start]

    def later(ending):
        return [ending(stuck(n)) if n % 4 == 0 else trip(n, 3 + n % 7) for n in range(40, 60)]

    whole, cut = (
        chances(later(lambda each: each)),
        chances(later(lambda each: preempted(each, 13.1))),
    )
    assert cut[:13] == pytest.approx(whole[:13], abs=0.15)
    assert cut[12] < LEVELS[0]
