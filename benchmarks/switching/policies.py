"""The policies that drive a mission: the product's, the paper's, and simple rules."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from benchmarks.switching.missions import TURN_SECONDS, Office, Robot, Route
from exec_monitor.assessment import Assessor
from exec_monitor.domain.calls import Call
from exec_monitor.domain.goals import ConditionalValue, Plan, TaskGoal, plans_for
from exec_monitor.domain.goals import Route as AnyRoute
from exec_monitor.domain.scripts import Action, Prior, StatedChiSquare
from exec_monitor.utility import (
    ChiSquareModel,
    LearnedModel,
    PlanMonitor,
    RunningPlan,
    TaskSituation,
)
from exec_monitor.utility.ground_plans import GroundPlans
from exec_monitor.utility.selector import PlanSelector, PlansExhaustedError
from exec_monitor.utility.situation import NO_PLAN

TICK_SECONDS = 1.0
DRIVE = "drive"
TURN = Action(
    "turn",
    prior=Prior(1.0, TURN_SECONDS, 0.0, math.inf),
    chi_square=(StatedChiSquare(TURN_SECONDS, 1e-9),),
)
_NO_FACTS = frozenset[Call]()

Policy = Callable[[Robot], object]  # Drives a robot through its mission.


def never_switch(robot: Robot) -> None:
    """Follows the quickest route, and stops at the first failure."""
    robot.follow(robot.routes()[0])


def reroute(robot: Robot, factor: float = math.inf, retries: int = 0, slack: float = 0.0) -> None:
    """Follows the quickest route, and reroutes when an edge fails or takes too long.

    An edge is given up after `factor` times its median duration, if there is another route. It is
    tried again `retries` times first, and more often only if no route is left. The robot settles
    for a lesser goal once the time left is under `slack` times the main goal's usual duration.
    """
    route: Route = ()
    while robot.is_under_way:
        tried = [edge for edge, count in robot.failures.items() if count > retries]
        route = route or next(iter(robot.routes(tried) or robot.routes()), ())
        is_lost = not route or robot.seconds_left < slack * robot.office.seconds(route)
        if is_lost and robot.target != (lesser := min(robot.values, key=robot.values.__getitem__)):
            robot.target, route = lesser, ()
            continue
        if not route:
            return
        timeout = factor * robot.office.median_seconds[route[0]]
        has_arrived = robot.drive(route[0], timeout if robot.routes(route[:1]) else math.inf)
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


class ChiSquarePolicy:
    """Drives a robot by the paper's model and rule, through `PlanSelector` and `PlanMonitor`.

    That model needs listed plans, but the routes on offer change as the robot moves. So the robot
    gets a new task at each node, and another for each edge, which favours this rival.
    """

    def __init__(self, assessor: Assessor) -> None:
        self._model, self._ground_plans = ChiSquareModel(assessor), GroundPlans(assessor.domain)

    def __call__(self, robot: Robot) -> None:
        """Drives to a goal, with a tick at each node and once a second between nodes."""
        route: Route = ()
        with suppress(PlansExhaustedError):
            while robot.is_under_way:
                route = self._drive_edge(robot, self._choose_at_node(robot, route))

    def _choose_at_node(self, robot: Robot, current: Route) -> Route:
        others = [route for route in _routes_to_goals(robot, ()) if route != current]
        task = self._task([current, *others] if current else others, robot)
        if current:
            task.start_first_route()
        task.tick(0.0)
        return task.route

    def _drive_edge(self, robot: Robot, route: Route) -> Route:
        """Drives a route's first edge. Returns the rest of whichever plan is running afterwards."""
        edge, robot.target = route[0], robot.office.ends[route[-1]][1]
        may_retry = robot.failures[edge] < robot.retries
        others = _routes_to_goals(robot, () if may_retry else [edge])
        task = self._task([route, *((TURN.name, *other) for other in others)], robot)
        task.start_first_route()
        seconds = robot.next_attempt(edge).duration or 0.0
        switched_at = next((x for x in _ticks(seconds, robot) if task.tick(x)), None)
        if switched_at is not None:
            robot.drive(edge, timeout=switched_at)
        elif not robot.drive(edge):
            task.fail(seconds)
        return task.route[1:]  # The robot has made the first step, which is the edge or the turn.

    def _task(self, routes: Sequence[Route], robot: Robot) -> _Task:
        values = [robot.values[robot.office.ends[route[-1]][1]] for route in routes]
        plans = [
            plan._replace(value=ConditionalValue(default=value))
            for plan, value in zip(
                plans_for_routes(routes, robot.seconds_left), values, strict=True
            )
        ]
        selector = PlanSelector(plans, self._ground_plans, expects_advice=lambda: False)
        return _Task(routes, selector, PlanMonitor(plans, self._model, margin=0.0, hold=0.0))


class MonitorPolicy:
    """Drives a robot as the executor does, with one task whose goals are routes over the map.

    `model` has learned the edges as one action, `drive(origin, target)`.
    """

    def __init__(self, model: LearnedModel, office: Office) -> None:
        self._model = model
        self._edges = {Call(DRIVE, office.ends[edge]): edge for edge in office.median_seconds}
        # A mission's episodes share a monitor, which only saves solving the same states again.
        self._monitor = lru_cache(1)(lambda plans: PlanMonitor(plans, model, hold=0.0))

    def __call__(self, robot: Robot) -> None:
        """Drives to a goal, with a tick at each node and once a second between nodes."""
        plans = self._plans(robot)
        ground_plans = GroundPlans(self._model.assessor.domain)
        selector = PlanSelector(plans, ground_plans, expects_advice=lambda: False)

        def tick(in_leg: float | None = None) -> float | None:
            """Returns None if a leg has started, and otherwise the seconds to wait."""
            # The world charges the turn at once, and the executor makes it with the next leg.
            turn = TURN_SECONDS * (selector.needs_retreat and in_leg is None)
            elapsed = robot.mission.deadline - robot.seconds_left - turn + (in_leg or 0.0)
            step = None if in_leg is None else RunningPlan(selector.running, (1,), in_leg)
            advice = self._monitor(plans).tick(selector.situation(_NO_FACTS, elapsed, step))
            selector.receive(advice)
            start = selector.select(_NO_FACTS, is_interruptible=True, elapsed=elapsed)
            return None if start else advice.wait

        with suppress(PlansExhaustedError):
            while robot.is_under_way:
                if selector.leg is None and (wait := tick()):
                    robot.seconds_left -= max(wait, TICK_SECONDS)
                    continue
                assert selector.leg
                edge, robot.target = self._edges[selector.leg], list(robot.values)[selector.running]
                seconds = robot.next_attempt(edge).duration or 0.0
                left_at = next((x for x in _ticks(seconds, robot) if tick(x) is None), math.inf)
                if robot.drive(edge, timeout=left_at):
                    selector.succeed()
                elif left_at == math.inf:
                    elapsed = robot.mission.deadline - robot.seconds_left - TURN_SECONDS
                    selector.fail("The edge failed.", elapsed=elapsed)

    def _plans(self, robot: Robot) -> tuple[Plan, ...]:
        goals = {
            target: TaskGoal(
                target,
                (),
                (),
                ConditionalValue(default=value),
                ConditionalValue(default=robot.mission.deadline),
                retries=robot.retries,
                route=AnyRoute(
                    DRIVE, target, robot.mission.origin, (*self._edges,), (Call(TURN.name),)
                ),
            )
            for target, value in robot.values.items()
        }
        return tuple(plans_for(list(goals), goals))


def plans_for_routes(routes: Sequence[Sequence[str]], deadline: float) -> list[Plan]:
    """Makes a plan of each route. They share one goal, with a value of 1 and no switch cost."""
    value, switch_cost = ConditionalValue(default=1.0), ConditionalValue()
    return [
        Plan("; ".join(route), "arrive", value, ConditionalValue(default=deadline), switch_cost)
        for route in routes
    ]


def _routes_to_goals(robot: Robot, avoiding: Sequence[str]) -> list[Route]:
    return [route for goal in robot.values for route in robot.routes(avoiding, goal) if route]


def _ticks(seconds: float, robot: Robot) -> list[float]:
    """Returns the times of the ticks during an edge. One is longer than the product's hold time."""
    return list(map(float, np.arange(TICK_SECONDS, min(seconds, robot.seconds_left), TICK_SECONDS)))
