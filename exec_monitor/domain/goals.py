"""The task goals that plan switching works towards, with their values, deadlines and plans."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from exec_monitor.domain.calls import Call, check_arguments, parse_call
from exec_monitor.domain.conditions import ALWAYS, Condition
from exec_monitor.domain.errors import DomainError, suggestion


@dataclass(frozen=True)
class ValueCase:
    """One case of a `ConditionalValue`.

    It applies while its condition holds, from `after` seconds into the task. From then on, the
    number changes by `per_second`.
    """

    number: float
    condition: Condition = ALWAYS
    after: float = 0.0
    per_second: float = 0.0


@dataclass(frozen=True)
class ConditionalValue:
    """A number that depends on the facts and the time, such as a goal's value or deadline."""

    cases: tuple[ValueCase, ...] = ()
    default: float = 0.0

    def at(self, facts: Collection[Call], elapsed: float) -> float:
        """Returns the first applicable case's number, but at least 0, or else the default."""
        for case in self.cases:
            if elapsed >= case.after and case.condition.holds(facts):
                return max(case.number + case.per_second * (elapsed - case.after), 0.0)
        return self.default

    def bind(self, values: Mapping[str, str]) -> "ConditionalValue":
        """Returns a copy with each parameter replaced by its value."""
        bound = (replace(case, condition=case.condition.bind(values)) for case in self.cases)
        return ConditionalValue(tuple(bound), self.default)


NO_DEADLINE = ConditionalValue(default=math.inf)


@dataclass(frozen=True)
class Route:
    """Any way to a destination, in legs that are each one call of `action`.

    With an `origin`, a call names the leg's two ends, and otherwise only where it goes. If there
    are `legs`, no others may be used. `retreat` runs before the leg after one that did not arrive.
    """

    action: str
    destination: str
    origin: str = ""
    legs: tuple[Call, ...] = ()
    retreat: tuple[Call, ...] = ()

    def bind(self, values: Mapping[str, str]) -> "Route":
        """Returns a copy with each parameter replaced by its value."""
        ends = (values.get(name, name) for name in (self.destination, self.origin))
        legs, retreat = (tuple(x.bind(values) for x in each) for each in (self.legs, self.retreat))
        return Route(self.action, next(ends), next(ends), legs, retreat)

    def allows(self, leg: Call, place: str) -> bool:
        """Returns whether a call is a leg that leads on from a place."""
        *start, end = leg.arguments or (place,)
        is_call = leg.name == self.action and start == [place] * bool(self.origin) and end != place
        return is_call and (not self.legs or leg in self.legs)


@dataclass(frozen=True)
class TaskGoal:
    """A goal as the domain file declares it. Each of its plans is a sequence of calls.

    It may have a `route` instead. A step that fails may be tried again up to `retries` times.
    """

    name: str
    parameters: tuple[str, ...]
    plans: tuple[tuple[Call, ...], ...]
    value: ConditionalValue
    deadline: ConditionalValue = NO_DEADLINE
    switch_cost: ConditionalValue = ConditionalValue()
    retries: int = 0
    route: Route | None = None


class Plan(NamedTuple):
    """One plan of one goal, with the arguments filled in.

    `task` is the plan as text. That serves as its name, and can be assessed or run unless the plan
    is a `route`.
    """

    task: str
    goal: str
    value: ConditionalValue
    deadline: ConditionalValue
    switch_cost: ConditionalValue
    retries: int = 0
    route: Route | None = None


def plans_for(requested: Sequence[str], declared: Mapping[str, TaskGoal]) -> list[Plan]:
    """Returns the plans of the requested goals, in the goals' order and then the domain file's.

    Raises `DomainError` for a goal that is not declared, or has the wrong number of arguments.
    """
    plans: list[Plan] = []
    for call in dict.fromkeys(map(parse_call, requested)):
        goal = declared.get(call.name)
        if goal is None:
            hint = suggestion(call.name, declared) or " Declare it under 'goals'."
            raise DomainError(f"{call.name!r} is not a goal of the domain file.{hint}")
        check_arguments(call, goal.parameters)
        values = dict(zip(goal.parameters, call.arguments, strict=True))
        value, deadline, cost = (
            x.bind(values) for x in (goal.value, goal.deadline, goal.switch_cost)
        )
        route = goal.route and goal.route.bind(values)
        tasks = ["; ".join(str(each.bind(values)) for each in calls) for calls in goal.plans]
        tasks += [f"any route to {route.destination}"] if route else []
        plans += (Plan(x, str(call), value, deadline, cost, goal.retries, route) for x in tasks)
    _check_routes(plans)
    return plans


def _check_routes(plans: Sequence[Plan]) -> None:
    """Raises unless all plans or none are routes, so that the robot's place is always known."""
    starts = {plan.route and (plan.route.action, plan.route.origin) for plan in plans}
    if len(starts) > 1:
        raise DomainError(
            "If one goal of a task is a route, all must be, by one action and from one place."
        )
    for plan in plans:
        if plan.route and plan.route.origin == plan.route.destination:
            raise DomainError(f"{plan.goal} begins where it ends. Give it two different places.")
