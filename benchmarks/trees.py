"""Assesses Nav2's default tree from the first half of each site's bag, beside the second half.

The bags are of real Nav2 on a simulated base. The second half is scored by the client's own record.
"""

import csv
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.nav2.sites import SITES
from exec_monitor.assessment import Assessor
from exec_monitor.domain import Domain, load_domain
from exec_monitor.domain.scripts import Action, Prior
from exec_monitor.experience import Outcome, Store
from exec_monitor.experience.importing import import_logs
from exec_monitor.models.distribution import wilson_interval

TREE = "trees/nav2/navigate_to_pose_w_replanning_and_recovery.xml"


class _Goal(NamedTuple):
    """A goal as its client saw it. `succeeded` is None if it was cancelled or replaced."""

    start: float
    seconds: float
    succeeded: bool | None


def site(name: str, data: Path, scratch: Path) -> dict[str, float]:
    """Returns the tree's answer, two rivals, and what the second half did."""
    if not (data / TREE).exists():
        raise SystemExit(f"{data / TREE} is missing. Set EXEC_MONITOR_DATA to the data sets.")
    goals, domain = _client_goals(data / "nav2" / f"{name}.csv"), load_domain(data / TREE)
    first, second = goals[: len(goals) // 2], goals[len(goals) // 2 :]
    import_logs([data / "nav2" / name], scratch / "whole.db")
    now = second[0].start
    with Store(scratch / "whole.db") as whole, Store(scratch / "half.db", create=True) as half:
        half.add(x for x in whole.attempts() if x.happened + (x.duration or 0.0) < now)
        results = {
            "tree": _assessed(half, domain, now),
            "actual": _observed(second),
            # The rivals: the same tree with each leaf's share of successes, and no tree at all.
            "independent": _assessed(half, _with_fixed_shares(domain, half), now),
            "first_half": _observed(first),
        }
    return {
        f"{name}_{source}_{figure}": value
        for source, figures in results.items()
        for figure, value in figures.items()
    }


def _with_fixed_shares(domain: Domain, store: Store) -> Domain:
    totals, actions = store.totals(), {}
    for name in store.leaf_actions():
        successes, failures = totals[name][Outcome.SUCCEEDED], totals[name][Outcome.FAILED]
        share = successes / max(successes + failures, 1)
        actions[name] = Action(name, prior=Prior(share, weight=math.inf))
    return replace(domain, actions=actions)


def _assessed(store: Store, domain: Domain, now: float) -> dict[str, float]:
    answer = Assessor(store, domain).assess("MainTree", now=now)
    assert answer.duration
    return {
        "success": answer.success_probability,
        "success_low": answer.success_interval[0],
        "success_high": answer.success_interval[1],
        "median_s": answer.duration.q50,
        "q90_s": answer.duration.percentiles[89],
    }


def _observed(goals: Sequence[_Goal]) -> dict[str, float]:
    decided = sum(goal.succeeded is not None for goal in goals)
    seconds = [goal.seconds for goal in goals if goal.succeeded]
    low, high = wilson_interval(len(seconds), decided)
    return {
        "success": len(seconds) / decided,
        "success_low": low,
        "success_high": high,
        "median_s": float(np.median(seconds)),
        "q90_s": float(np.quantile(seconds, 0.9)),
        "goals": decided,
    }


def _client_goals(path: Path) -> list[_Goal]:
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    # Nav2 aborts a replaced goal with no error code.
    outcomes = (
        row["status"] == "SUCCEEDED" or (False if row["error_code"] != "0" else None)
        for row in rows
    )
    return sorted(
        _Goal(float(row["start"]), float(row["duration"]), outcome)
        for row, outcome in zip(rows, outcomes, strict=True)
    )


PARTS = {name: partial(site, name) for name in SITES}
