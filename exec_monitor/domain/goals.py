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
class TaskGoal:
    """A goal as the domain file declares it. Each of its plans is a sequence of calls."""

    name: str
    parameters: tuple[str, ...]
    plans: tuple[tuple[Call, ...], ...]
    value: ConditionalValue
    deadline: ConditionalValue = NO_DEADLINE
    switch_cost: ConditionalValue = ConditionalValue()


class Plan(NamedTuple):
    """One plan of one goal, with the arguments filled in.

    `task` is the plan as text. That serves as its name, and can be assessed or run.
    """

    task: str
    goal: str
    value: ConditionalValue
    deadline: ConditionalValue
    switch_cost: ConditionalValue


def plans_for(requested: Sequence[str], declared: Mapping[str, TaskGoal]) -> list[Plan]:
    """Returns the plans of the requested goals, in the goals' order and then the domain file's.

    Raises `DomainError` for a goal that is not declared, or has the wrong number of arguments.
    """
    plans = []
    for call in dict.fromkeys(map(parse_call, requested)):
        goal = declared.get(call.name)
        if goal is None:
            hint = suggestion(call.name, declared) or " Declare it under 'goals'."
            raise DomainError(f"{call.name!r} is not a goal of the domain file.{hint}")
        check_arguments(call, goal.parameters)
        values = dict(zip(goal.parameters, call.arguments, strict=True))
        numbers = [number.bind(values) for number in (goal.value, goal.deadline, goal.switch_cost)]
        for calls in goal.plans:
            plans.append(Plan("; ".join(str(c.bind(values)) for c in calls), str(call), *numbers))
    return plans
