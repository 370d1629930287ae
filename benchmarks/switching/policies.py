"""Runs every policy through the same missions, with the same draws."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np

from benchmarks.strands import edge_ends, real_attempts
from benchmarks.switching.missions import DEADLINES, TURN_SECONDS, Draws, Mission, Office, Route
from exec_monitor.assessment import Assessor
from exec_monitor.domain import Domain
from exec_monitor.domain.goals import ConditionalValue, Plan
from exec_monitor.domain.scripts import Action, Prior, StatedChiSquare
from exec_monitor.experience import Outcome, Store
from exec_monitor.models.distribution import Floats
from exec_monitor.utility import (
    ChiSquareModel,
    LearnedModel,
    PlanMonitor,
    RunningPlan,
    TaskSituation,
)
from exec_monitor.utility.monitor import MARGIN
from exec_monitor.utility.situation import PlanModel

EPISODES = 40
TICK = 1.0
TIMEOUTS = (1.25, 1.5, 2.0, 3.0, 5.0, math.inf)  # Times an edge's median.
_TURN = Action(
    "turn",
    prior=Prior(1.0, TURN_SECONDS, 0.0, math.inf),
    chi_square=(StatedChiSquare(TURN_SECONDS, 1e-9),),
)


class Policy(Protocol):
    """Chooses a route at a node, and says when to give up an edge."""

    def choose(self, routes: Sequence[Route], current: Route | None, left: float) -> Route | None:
        """`current` is None at the start, and after an edge has failed or been given up."""

    def gives_up_at(
        self, route: Route, others: Sequence[Route], left: float, until: float
    ) -> float:
        """Seconds into the first edge, up to `until`; infinite for never."""


class Quickest:
    """Takes the quickest open route. It gives an edge up after `timeout` times its median."""

    def __init__(self, office: Office, timeout: float) -> None:
        self._office = office
        self._timeout = timeout

    def choose(self, routes: Sequence[Route], current: Route | None, left: float) -> Route | None:
        return current or next(iter(routes), None)

    def gives_up_at(
        self, route: Route, others: Sequence[Route], left: float, until: float
    ) -> float:
        return self._timeout * self._office.usual[route[0]] if others else math.inf


class Monitored:
    """Does as the product's `PlanMonitor` advises, once a second."""

    def __init__(self, model: PlanModel, margin: float) -> None:
        self._monitor = partial(PlanMonitor, model=model, margin=margin, hold=0.0)

    def choose(self, routes: Sequence[Route], current: Route | None, left: float) -> Route | None:
        routes = [current, *(route for route in routes if route != current)] if current else routes
        situation = TaskSituation(
            facts=frozenset(), elapsed=0.0, running=RunningPlan(0, (0,)) if current else None
        )
        return (
            routes[self._monitor(_plans(routes, left)).tick(situation).choice] if routes else None
        )

    def gives_up_at(
        self, route: Route, others: Sequence[Route], left: float, until: float
    ) -> float:
        monitor = self._monitor(_plans([route, *(("turn", *other) for other in others)], left))
        for spent in np.arange(TICK, until if others else 0, TICK).tolist():
            running = RunningPlan(0, (0,), spent)
            if monitor.tick(
                TaskSituation(facts=frozenset(), elapsed=spent, running=running)
            ).choice:
                return float(spent)
        return math.inf


def _plans(routes: Sequence[Route], deadline: float) -> list[Plan]:
    numbers = ConditionalValue(default=1.0), ConditionalValue(default=deadline), ConditionalValue()
    return [Plan("; ".join(route), "arrive", *numbers) for route in routes]


def travel(
    office: Office, policy: Policy, mission: Mission, draws: Draws, *, may_switch: bool = True
) -> float:
    """1 for arriving in time. An edge that failed or was given up is not tried again."""
    node, left, avoided = mission.origin, mission.deadline, list[str]()
    route: Route | None = None
    while node != mission.target and left >= 0:
        if may_switch or node == mission.origin:
            route = policy.choose(office.routes(node, mission.target, avoided), route, left)
        if not route:
            return 0.0
        edge, *rest = route
        seconds, others = (
            draws[edge].duration or 0.0,
            office.routes(node, mission.target, [*avoided, edge]),
        )
        patience = (
            policy.gives_up_at(route, others, left, min(seconds, left)) if may_switch else math.inf
        )
        if seconds <= patience and draws[edge].outcome is Outcome.SUCCEEDED:
            node, left, route = office.ends[edge][1], left - seconds, tuple(rest)
        elif may_switch:
            left, route = left - min(seconds, patience) - TURN_SECONDS, None
            avoided.append(edge)
        else:
            return 0.0
    return float(left >= 0)


def compare(data: Path, scratch: Path) -> dict[str, float]:
    """Learns on the first half of the log, and draws from the second."""
    attempts = real_attempts(data, scratch)
    earlier, later = attempts[: len(attempts) // 2], attempts[len(attempts) // 2 :]
    office = Office(earlier, later, edge_ends(data))
    missions = office.missions()

    def utilities(run: Callable[[Mission, Draws], float], *, on_later: bool = True) -> Floats:
        part = later if on_later else earlier
        return np.array(
            [[run(m, draws) for draws in office.episodes(part, EPISODES, str(m))] for m in missions]
        )

    def with_timeout(timeout: float) -> Callable[[Mission, Draws], float]:
        return partial(travel, office, Quickest(office, timeout))

    timeout = max(TIMEOUTS, key=lambda t: utilities(with_timeout(t), on_later=False).mean())
    with Store(scratch / "earlier.db", create=True) as store:
        store.add(earlier)
        assessor = Assessor(store, Domain({"turn": _TURN}))
        monitor = Monitored(LearnedModel(assessor, lambda: later[0].start), MARGIN)
        results = {
            "never_switch": utilities(partial(with_timeout(math.inf), may_switch=False)),  # type: ignore[call-arg]
            "best_start_only": utilities(partial(travel, office, monitor, may_switch=False)),
            "fixed_timeout": utilities(with_timeout(timeout)),
            "chi_square": utilities(
                partial(travel, office, Monitored(ChiSquareModel(assessor), 0.0))
            ),
            "monitor": utilities(partial(travel, office, monitor)),
            "clairvoyant": utilities(office.best_possible),
        }
    figures = {
        "missions": len(missions),
        "episodes": EPISODES,
        "fixed_timeout_factor": timeout if math.isfinite(timeout) else 0,
    }
    leads = {
        f"lead_over_{name}": results["monitor"] - results[name]
        for name in ("never_switch", "fixed_timeout", "chi_square")
    }
    for name, values in (results | leads).items():
        # The two missions of one trip are not independent, so the interval is over trips.
        by_trip = values.reshape(-1, len(DEADLINES) * EPISODES).mean(axis=1)
        doubt = 2.045 * by_trip.std(ddof=1) / math.sqrt(len(by_trip))
        figures |= {
            name: values.mean(),
            f"{name}_low": values.mean() - doubt,
            f"{name}_high": values.mean() + doubt,
        }
        if name in results:
            figures |= {
                f"{name}_{kind}": values[i :: len(DEADLINES)].mean()
                for i, kind in enumerate(DEADLINES)
            }
    figures["gap_closed"] = figures["lead_over_never_switch"] / (
        figures["clairvoyant"] - figures["never_switch"]
    )
    return {name: float(value) for name, value in figures.items()}
