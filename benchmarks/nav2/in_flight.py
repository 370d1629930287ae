"""Scores the chance and the time left in each second of Nav2's goals, beside simple rivals."""

import time
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from benchmarks.nav2.sites import ACTION, SITES, site_attempts
from exec_monitor.assessment import Assessor
from exec_monitor.domain.calls import Call
from exec_monitor.experience import Attempt, Outcome, Store
from exec_monitor.models.distribution import Floats
from exec_monitor.models.in_flight.backtest import PredictedSecond, Tally, backtest_in_flight
from exec_monitor.models.in_flight.past_goal import Feedback, stored_feedback
from exec_monitor.utility.progress import GoalNews, ProgressEstimator

_TIMED_GOALS = 15
_MANY_RECOVERIES = 4  # The table has one row for this many or more.
_FIELDS = ("number_of_recoveries", "distance_remaining", "estimated_time_remaining")


def measure(data: Path, scratch: Path) -> dict[str, float]:
    """Returns the figures of each site's last two thirds, each goal predicted from earlier ones."""
    figures: dict[str, float] = {}
    for site in SITES:
        attempts = site_attempts(data, scratch, site)
        figures |= {f"{site}_{name}": x for name, x in _site_figures(attempts).items()}
    return figures | _cost(attempts, scratch)


def _cost(attempts: Sequence[Attempt], scratch: Path) -> dict[str, float]:
    """Times the plan monitor's estimates for a site's last goals, beside the clock's alone."""
    goals = [attempt for attempt in attempts if attempt.action == ACTION][-_TIMED_GOALS:]
    ours, by_clock = [], []
    with Store(scratch / "cost.db", create=True) as store:
        assessor, call = Assessor(store), Call(ACTION)
        estimator = ProgressEstimator(assessor)
        for goal in goals:
            store.add([attempt for attempt in attempts if attempt.start < goal.start])
            assessor.refresh()
            for feedback in stored_feedback(goal):
                elapsed, now = feedback.elapsed, goal.start + feedback.elapsed
                news = GoalNews(partial(Feedback, *feedback), goal.features, goal.start)
                before = time.process_time()
                assessor.time_left(call, elapsed, now=now, features=goal.features)
                between = time.process_time()
                estimator.estimate(goal.id, call, elapsed, now, news)
                ours.append(time.process_time() - between)
                by_clock.append(between - before)
    return {
        "estimate_ms": 1e3 * float(np.mean(ours[1:])),
        "estimate_ms_clock": 1e3 * float(np.mean(by_clock[1:])),
        "longest_estimate_ms": 1e3 * max(ours[1:]),
        "catching_up_ms": 1e3 * ours[0],
    }


def _site_figures(attempts: Sequence[Attempt]) -> dict[str, float]:
    goals = [attempt for attempt in attempts if attempt.action == ACTION]
    first = len(goals) // 3
    seconds: dict[float, list[PredictedSecond]] = defaultdict(list)
    for second in backtest_in_flight(attempts):
        if second.observation.action == ACTION:
            seconds[second.observation.robot_start].append(second)
    model, clock = Tally(), Tally()
    for second in (second for goal in goals[first:] for second in seconds[goal.start]):
        model.add(second, second.estimate)
        clock.add(second, second.by_clock)
    ours, by_clock = model.scores(), clock.scores()
    figures = {
        "in_flight_brier": ours.brier,
        "in_flight_brier_clock": by_clock.brier,
        "time_left_error": ours.time_left_error,
        "time_left_error_clock": by_clock.time_left_error,
        "time_left_coverage": ours.coverage,
    }
    tables = [_table(goal, [second.elapsed for second in seconds[goal.start]]) for goal in goals]
    return {name: x for name, x in figures.items() if x is not None} | _rivals(tables, first)


def _table(goal: Attempt, seconds: Sequence[int]) -> Floats:
    """Returns a row for each second of a decided goal: its outcome, time left and `_FIELDS`."""
    feedback, rows = stored_feedback(goal)[:-1], []
    for second in seconds if goal.outcome.is_decided else ():
        heard = [each for each in feedback if each.elapsed <= second]
        values = [heard[-1].value(field) if heard else 0.0 for field in _FIELDS]
        rows.append([goal.outcome is Outcome.SUCCEEDED, (goal.duration or 0.0) - second, *values])
    return np.array(rows, dtype=float).reshape(-1, 2 + len(_FIELDS))


def _rivals(tables: Sequence[Floats], first: int) -> dict[str, float]:
    """Scores the rivals on the same seconds. Each is fitted anew to all earlier goals."""
    errors: dict[str, list[float]] = defaultdict(list)
    for number in range(first, len(tables)):
        past = np.concatenate(tables[:number])
        constant, (_, past_left, _, past_distance, _) = past[:, 0].mean(), past[past[:, 0] > 0].T
        line = np.polyfit(past_distance, past_left, 1)
        median_line = _least_absolute_line(past_distance, past_left, line)
        for succeeded, left, recoveries, distance, nav2 in tables[number]:
            alike = past[
                np.minimum(past[:, 2], _MANY_RECOVERIES) == min(recoveries, _MANY_RECOVERIES), 0
            ]
            by_recoveries = (alike.sum() + constant) / (len(alike) + 1)
            errors["in_flight_brier_constant"].append((constant - succeeded) ** 2)
            errors["in_flight_brier_recoveries"].append((by_recoveries - succeeded) ** 2)
            if succeeded:
                for name, seconds in (
                    ("nav2", nav2),
                    ("line", np.polyval(line, distance)),
                    ("median_line", np.polyval(median_line, distance)),
                ):
                    errors[f"time_left_error_{name}"].append(abs(seconds - left))
    return {name: float(np.mean(each)) for name, each in errors.items()}


def _least_absolute_line(x: Floats, y: Floats, guess: Floats) -> Floats:
    """Fits the line that suits the score best, which a few stalls do not sway."""
    fit = minimize(lambda line: np.abs(np.polyval(line, x) - y).mean(), guess, method="Nelder-Mead")
    return np.asarray(fit.x)
