"""Compares the product's plan switching with simple rivals, on the same missions and draws."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.strands import edge_ends, real_attempts
from benchmarks.switching.missions import DEADLINES, RETRIES, Office, Robot
from benchmarks.switching.policies import (
    DRIVE,
    TURN,
    ChiSquarePolicy,
    MonitorPolicy,
    Policy,
    clairvoyant,
    never_switch,
    reroute,
)
from exec_monitor.assessment import Assessor
from exec_monitor.domain import Domain
from exec_monitor.domain.scripts import Action
from exec_monitor.experience import Attempt, Store
from exec_monitor.models.distribution import Floats
from exec_monitor.utility import LearnedModel

EPISODES = 40
# The settings of the simple rule, which are tuned on the first half of the log.
TIMEOUTS = (1.25, 1.5, 2.0, 3.0, 5.0, math.inf)  # Multiples of an edge's median duration.
SLACKS = (0.0, 0.8, 0.9, 1.0, 1.1, 1.25)
_T_QUANTILE = 2.045  # Student's t for a 95% interval over 30 trips.


def compare(
    data: Path, scratch: Path, *, retries: int = 0, has_second_goal: bool = False
) -> dict[str, float]:
    """Scores every policy. They learn on the first half of the log, and run on the second."""
    attempts = real_attempts(data, scratch)
    earlier, later = attempts[: len(attempts) // 2], attempts[len(attempts) // 2 :]
    office = Office(earlier, later, edge_ends(data))
    missions = office.missions()

    def episodes(drawn_from: Sequence[Attempt]) -> list[Callable[[], Robot]]:
        return [
            partial(Robot, office, mission, draws, retries, second)
            for mission in missions
            for second in [office.second_goal(mission) if has_second_goal else ""]
            for draws in office.episodes(drawn_from, EPISODES, str(mission))
        ]

    settings = product(TIMEOUTS, range(retries + 1), SLACKS if has_second_goal else SLACKS[:1])
    rules = [partial(reroute, factor=x, retries=n, slack=slack) for x, n, slack in settings]
    for_tuning, for_scoring = episodes(earlier), episodes(later)
    rule = max(rules, key=lambda each: _utilities(each, for_tuning).mean())
    with (
        Store(scratch / "edges.db", create=True) as by_edge,
        Store(scratch / "drive.db", create=True) as as_one,
    ):
        by_edge.add(earlier)
        as_one.add(_as_drive(attempt, office) for attempt in earlier)
        domain = Domain({TURN.name: TURN, DRIVE: Action(DRIVE, ("origin", "target"))})
        model = _FixedModel(Assessor(as_one, domain), lambda: later[0].start)
        policies: dict[str, Policy] = {
            "never_switch": never_switch,
            "fixed_timeout": rule,
            "chi_square": ChiSquarePolicy(Assessor(by_edge, domain)),
            "monitor": MonitorPolicy(model, office),
        }
        if not (retries or has_second_goal):
            policies["clairvoyant"] = clairvoyant
        results = {name: _utilities(policy, for_scoring) for name, policy in policies.items()}
    tuned = {f"fixed_timeout_{k}": x if math.isfinite(x) else 0.0 for k, x in rule.keywords.items()}
    figures = {"missions": len(missions), "episodes": EPISODES} | tuned | _figures(results)
    prefix = "retries_" * bool(retries) + "two_goals_" * has_second_goal
    return {prefix + name: float(value) for name, value in figures.items()}


def with_retries(data: Path, scratch: Path) -> dict[str, float]:
    """Scores the same missions, where an edge may be tried again."""
    return compare(data, scratch, retries=RETRIES)


def with_two_goals(data: Path, scratch: Path) -> dict[str, float]:
    """Scores the same missions, with a nearer goal of half the value beside each."""
    return compare(data, scratch, has_second_goal=True)


class _FixedModel(LearnedModel):
    """The learned model of a store that never changes, so that no tick need read it."""

    def begin_tick(self) -> None:
        if not self.assessor.revision:
            super().begin_tick()


def _as_drive(attempt: Attempt, office: Office) -> Attempt:
    origin, target = office.ends[attempt.action]
    return replace(attempt, action=DRIVE, arguments={"origin": origin, "target": target})


def _utilities(policy: Policy, episodes: Sequence[Callable[[], Robot]]) -> Floats:
    """Returns a row for each mission, and a column for each episode."""
    robots = [make() for make in episodes]
    for robot in robots:
        policy(robot)
    return np.array([robot.utility for robot in robots]).reshape(-1, EPISODES)


def _figures(results: dict[str, Floats]) -> dict[str, float]:
    """Returns each policy's mean utility and the monitor's paired leads, with 95% intervals."""
    leads = {
        f"lead_over_{name}": results["monitor"] - results[name]
        for name in ("never_switch", "fixed_timeout", "chi_square")
    }
    figures = {}
    for name, values in (results | leads).items():
        # The two missions of one trip are not independent, so the interval is over trips.
        by_trip = values.reshape(-1, len(DEADLINES) * EPISODES).mean(axis=1)
        half_width = _T_QUANTILE * by_trip.std(ddof=1) / math.sqrt(len(by_trip))
        figures[name] = values.mean()
        figures[f"{name}_low"] = values.mean() - half_width
        figures[f"{name}_high"] = values.mean() + half_width
        if name in results:
            for row, kind in enumerate(DEADLINES):
                figures[f"{name}_{kind}"] = values[row :: len(DEADLINES)].mean()
    if "clairvoyant" in results:
        gap = figures["clairvoyant"] - figures["never_switch"]
        figures["gap_closed"] = figures["lead_over_never_switch"] / gap
    return {name: float(value) for name, value in figures.items()}
