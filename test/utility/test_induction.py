"""Backward induction on problems that can be solved by hand."""

import numpy as np
import pytest

from exec_monitor.models.distribution import Distribution
from exec_monitor.utility.induction import Choice, Ending, Values, time_grid


def attempt(chance, seconds, otherwise):
    duration = Distribution.exactly(seconds)
    return Choice([Ending(chance, duration, "done"), Ending(1 - chance, duration, otherwise)])


def solved(graph, deadline):
    times = time_grid(0, 100)
    return Values(times, lambda state: graph.get(state, (times <= deadline) * 1.0))


def test_the_best_choice_depends_on_the_time_left():
    quick, sure = attempt(0.5, 10, "start"), attempt(0.9, 55, "start")
    values = solved({"start": [quick, sure]}, deadline=100)
    # With 15 s there is one quick try. With 70 s there is one, and then the sure way or five more.
    assert values.at("start", np.array([85, 95, 35])) == pytest.approx(
        [0.5, 0, 1 - 0.5**6], abs=1e-3
    )
    assert values.of(sure, 30) == pytest.approx(0.9 + 0.1 * 0.5, abs=1e-3)


def test_with_no_deadline_a_loop_is_followed_beyond_the_grid():
    values = solved({"start": [attempt(0.3, 60, "start")]}, deadline=np.inf)
    assert values.at("start", np.array([0, 500])) == pytest.approx([1, 1], abs=1e-3)


def test_a_cost_is_paid_only_where_it_is_worth_it():
    costly = attempt(0.5, 10, "lost")._replace(cost=0.2)
    values = solved({"start": [costly], "lost": []}, deadline=50)
    assert values.at("start", np.array([0, 45])) == pytest.approx([0.3, 0])
