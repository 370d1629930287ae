"""Measures the time that giving up doomed goals saves on Nav2, beside simple rivals.

The rule sees only the bags. The outcomes and durations that score it are the client's own.
"""

import csv
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.nav2.sites import ACTION, SITES, site_attempts
from exec_monitor.experience import Attempt
from exec_monitor.models.distribution import Floats
from exec_monitor.models.in_flight.backtest import backtest_in_flight
from exec_monitor.models.in_flight.past_goal import stored_feedback

_RECOVERIES = 4
_MAX_START_GAP = 0.5
_RESAMPLES = 2_000


def measure(data: Path, scratch: Path) -> dict[str, float]:
    """Returns each site's figures, and as `nav2_saving` the smaller saving."""
    figures: dict[str, float] = {}
    for site in SITES:
        attempts = site_attempts(data, scratch, site)
        of_site = _site_figures(attempts, data / "nav2" / f"{site}.csv")
        figures |= {f"{site}_{name}": value for name, value in of_site.items()}
    return figures | {
        "nav2_saving": min(figures[f"{site}_nav2_saving"] for site in SITES),
        "nav2_lost": max(figures[f"{site}_nav2_lost"] for site in SITES),
    }


def _site_figures(attempts: Sequence[Attempt], client_log: Path) -> dict[str, float]:
    goals = [attempt for attempt in attempts if attempt.action == ACTION]
    advised: dict[float, float] = {}
    proven: dict[float, float] = {}
    for second in backtest_in_flight(attempts):
        if second.observation.action == ACTION and second.give_up:
            advised.setdefault(second.observation.robot_start, second.elapsed)
            if second.is_proven:
                proven.setdefault(second.observation.robot_start, second.elapsed)
    truth, scored = _client_view(goals, client_log), slice(len(goals) // 3, None)
    ours = np.array([advised.get(goal.start, math.inf) for goal in goals])
    limits = [np.full(len(goals), seconds) for succeeded, seconds in truth[scored] if succeeded]
    stops = {
        "": ours,
        "_once_proven": np.array([proven.get(goal.start, math.inf) for goal in goals]),
        "_fixed_limit": max(limits, key=lambda limit: _score(truth[scored], limit[scored])[0]),
        "_fourth_recovery": np.array(list(map(_fourth_recovery, goals))),
    }
    scores = {name: _score(truth[scored], each[scored]) for name, each in stops.items()}
    scores["_all_goals"] = _score(truth, ours)
    scores["_all_goals_fourth_recovery"] = _score(truth, stops["_fourth_recovery"])
    figures: dict[str, float] = {}
    for name, (saving, lost) in scores.items():
        figures |= {f"nav2_saving{name}": saving, f"nav2_lost{name}": lost}
    rows = np.arange(len(goals))[scored]
    draws = np.random.default_rng(0).choice(rows, (_RESAMPLES, len(rows)))
    low, high = np.quantile([_score(truth[each], ours[each])[0] for each in draws], [0.05, 0.95])
    return figures | {"nav2_saving_low": float(low), "nav2_saving_high": float(high)}


def _client_view(goals: Sequence[Attempt], client_log: Path) -> Floats:
    """Returns a row for each goal: whether its client saw it succeed, and after what time."""
    with client_log.open(newline="") as file:
        rows = list(csv.DictReader(file))
    starts = np.array([float(row["start"]) for row in rows])
    gaps = np.abs(starts - np.array([[goal.start] for goal in goals]))
    if len(rows) != len(goals) or gaps.diagonal().max() > _MAX_START_GAP:
        raise SystemExit(f"{client_log} does not list the goals of its bag.")
    return np.array([(row["status"] == "SUCCEEDED", float(row["duration"])) for row in rows])


def _score(truth: Floats, stops: Floats) -> tuple[float, float]:
    """Returns the share of the time for each success that is saved, and of the successes lost."""
    succeeded, seconds = truth.T
    kept = succeeded @ (stops >= seconds) / succeeded.sum()
    if not kept:
        return -math.inf, 1.0
    return float(1 - np.minimum(seconds, stops).sum() / seconds.sum() / kept), float(1 - kept)


def _fourth_recovery(goal: Attempt) -> float:
    heard = stored_feedback(goal)
    late = (each.elapsed for each in heard if each.value("number_of_recoveries") >= _RECOVERIES)
    return next(late, math.inf)
