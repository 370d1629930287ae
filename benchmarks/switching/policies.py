"""Compares the product's plan switching with simple rivals, on the same missions and draws."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.strands import edge_ends, real_attempts
from benchmarks.switching.missions import DEADLINES, TURN_SECONDS, Office, Robot, Route
from exec_monitor.assessment import Assessor
from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.goals import ConditionalValue, Plan
from exec_monitor.domain.scripts import Action, Prior, StatedChiSquare
from exec_monitor.experience import Attempt, Store
from exec_monitor.models.distribution import Floats
from exec_monitor.utility import (
    ChiSquareModel,
    LearnedModel,
    PlanMonitor,
    RunningPlan,
    TaskSituation,
)
from exec_monitor.utility.ground_plans import GroundPlans
from exec_monitor.utility.monitor import DEFAULT_MARGIN
from exec_monitor.utility.selector import PlanSelector, PlansExhaustedError
from exec_monitor.utility.situation import NO_PLAN, PlanModel

EPISODES = 40
TICK_SECONDS = 1.0
TIMEOUTS = (1.25, 1.5, 2.0, 3.0, 5.0, math.inf)  # Multiples of an edge's median duration.
_T_QUANTILE = 2.045  # Student's t for a 95% interval over 30 trips.
_TURN = Action(
    "turn",
    prior=Prior(1.0, TURN_SECONDS, 0.0, math.inf),
    chi_square=(StatedChiSquare(TURN_SECONDS, 1e-9),),
)
_NO_FACTS = frozenset[Call]()

Policy = Callable[[Robot], object]  # Drives a robot through its mission.


def never_switch(robot: Robot) -> None:
    """Follows the quickest route, and stops at the first failure."""
    robot.follow(robot.routes()[0])


def fixed_timeout(robot: Robot, factor: float) -> None:
    """Follows the quickest route, and reroutes when an edge fails or takes too long.

    An edge is given up after `factor` times its median duration, if there is another route.
    """
    route: Route = ()
    while robot.is_under_way and (route := route or next(iter(robot.routes()), ())):
        edge = route[0]
        timeout = factor * robot.office.median_seconds[edge]
        has_arrived = robot.drive(edge, timeout if robot.routes(avoiding=edge) else math.inf)
        route = route[1:] if has_arrived else ()


def clairvoyant(robot: Robot) -> None:
    """Knows every draw beforehand, and may take any route on the map."""
    robot.follow(robot.office.best_route(robot.mission, robot.draws))


class _Task:
    """Connects the product's selector and monitor, as the executor and `plan_monitor` do."""

    def __init__(
        self, routes: Sequence[Route], selector: PlanSelector, monitor: PlanMonitor
    ) -> None:
        self._routes, self._selector, self._monitor = routes, selector, monitor

    @property
    def route(self) -> Route:
        """The route of the running plan."""
        return self._routes[self._selector.running]

    def start_first_route(self) -> None:
        """Starts the first plan without asking the monitor."""
        self._selector.select(_NO_FACTS, is_interruptible=True)

    def tick(self, elapsed: float) -> bool:
        """Passes the monitor's advice to the selector. Returns whether a plan has started."""
        index = self._selector.running
        situation = TaskSituation(
            facts=_NO_FACTS,
            elapsed=elapsed,
            running=None if index == NO_PLAN else RunningPlan(index, (0,), elapsed),
            excluded=frozenset(self._selector.failed),
        )
        self._selector.receive(self._monitor.tick(situation))
        return self._selector.select(_NO_FACTS, is_interruptible=True) is not None

    def fail(self, elapsed: float) -> None:
        """Reports that the running plan has failed, and lets the next one start."""
        self._selector.fail("The edge failed.")
        self.tick(elapsed)


class ProductPolicy:
    """Drives a robot by the decisions of the product's `PlanSelector` and `PlanMonitor`.

    A task has a fixed list of plans, but the routes on offer change as the robot moves. So the
    robot gets a new task at each node, and another for each edge. This favours the product:
    a user would have to write a plan, with its precondition, for each of those routes.
    """

    def __init__(self, model: PlanModel, domain: Domain, margin: float) -> None:
        self._model, self._margin = model, margin
        self._ground_plans = GroundPlans(domain)

    def __call__(self, robot: Robot) -> None:
        """Drives to the target, with a tick at each node and once a second between nodes."""
        route: Route = ()
        with suppress(PlansExhaustedError):
            while robot.is_under_way:
                route = self._drive_edge(robot, self._choose_at_node(robot, route))

    def start_only(self, robot: Robot) -> None:
        """Follows the product's first choice, and never switches."""
        robot.follow(self._choose_at_node(robot, ()))

    def _choose_at_node(self, robot: Robot, current: Route) -> Route:
        others = [route for route in robot.routes() if route != current]
        task = self._task([current, *others] if current else others, robot.seconds_left)
        if current:
            task.start_first_route()
        task.tick(0.0)
        return task.route

    def _drive_edge(self, robot: Robot, route: Route) -> Route:
        """Drives a route's first edge. Returns the rest of whichever plan is running afterwards."""
        edge = route[0]
        detours = [(_TURN.name, *other) for other in robot.routes(avoiding=edge)]
        task = self._task([route, *detours], robot.seconds_left)
        task.start_first_route()
        seconds = robot.draws[edge].duration or 0.0
        ticks = np.arange(TICK_SECONDS, min(seconds, robot.seconds_left), TICK_SECONDS).tolist()
        switched_at = next((elapsed for elapsed in ticks if task.tick(elapsed)), None)
        if switched_at is not None:
            robot.drive(edge, timeout=switched_at)
        elif not robot.drive(edge):
            task.fail(seconds)
        return task.route[1:]  # The robot has made the first step, which is the edge or the turn.

    def _task(self, routes: Sequence[Route], deadline: float) -> _Task:
        plans = plans_for_routes(routes, deadline)
        selector = PlanSelector(plans, self._ground_plans, expects_advice=lambda: False)
        # A tick here is longer than the product's hold time, so it stands in for that.
        monitor = PlanMonitor(plans, self._model, margin=self._margin, hold=0.0)
        return _Task(routes, selector, monitor)


def plans_for_routes(routes: Sequence[Sequence[str]], deadline: float) -> list[Plan]:
    """Makes a plan of each route. They share one goal, with a value of 1 and no switch cost."""
    value, switch_cost = ConditionalValue(default=1.0), ConditionalValue()
    return [
        Plan("; ".join(route), "arrive", value, ConditionalValue(default=deadline), switch_cost)
        for route in routes
    ]


def compare(data: Path, scratch: Path) -> dict[str, float]:
    """Scores every policy. They learn on the first half of the log, and run on the second."""
    attempts = real_attempts(data, scratch)
    earlier, later = attempts[: len(attempts) // 2], attempts[len(attempts) // 2 :]
    office = Office(earlier, later, edge_ends(data))
    missions = office.missions()

    def utilities(policy: Policy, drawn_from: Sequence[Attempt]) -> Floats:
        """Returns a row for each mission, and a column for each episode."""
        robots = [
            Robot(office, mission, draws)
            for mission in missions
            for draws in office.episodes(drawn_from, EPISODES, str(mission))
        ]
        for robot in robots:
            policy(robot)
        return np.array([robot.utility for robot in robots]).reshape(-1, EPISODES)

    factor = max(
        TIMEOUTS, key=lambda each: utilities(partial(fixed_timeout, factor=each), earlier).mean()
    )
    with Store(scratch / "earlier.db", create=True) as store:
        store.add(earlier)
        domain = Domain({_TURN.name: _TURN})
        assessor = Assessor(store, domain)
        learned = LearnedModel(assessor, lambda: later[0].start)
        monitor = ProductPolicy(learned, domain, DEFAULT_MARGIN)
        policies: dict[str, Policy] = {
            "never_switch": never_switch,
            "best_start_only": monitor.start_only,
            "fixed_timeout": partial(fixed_timeout, factor=factor),
            "chi_square": ProductPolicy(ChiSquareModel(assessor), domain, margin=0.0),
            "monitor": monitor,
            "clairvoyant": clairvoyant,
        }
        results = {name: utilities(policy, later) for name, policy in policies.items()}
    settings = {
        "missions": float(len(missions)),
        "episodes": float(EPISODES),
        "fixed_timeout_factor": factor if math.isfinite(factor) else 0.0,
    }
    return settings | _figures(results)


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
    gap = figures["clairvoyant"] - figures["never_switch"]
    figures["gap_closed"] = figures["lead_over_never_switch"] / gap
    return {name: float(value) for name, value in figures.items()}
