"""Goals, with their values, deadlines and plans."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import ALWAYS, Condition


@dataclass(frozen=True)
class Case:
    """A number that applies while a condition holds, from `after` seconds into the task."""

    number: float
    condition: Condition = ALWAYS
    after: float = 0.0
    per_second: float = 0.0


@dataclass(frozen=True)
class ConditionalValue:
    """Depends on the state and the time: the first case that applies, or the default."""

    cases: tuple[Case, ...] = ()
    default: float = 0.0

    def at(self, facts: Collection[Call], elapsed: float) -> float:
        """Never negative."""
        for case in self.cases:
            if elapsed >= case.after and case.condition.holds(facts):
                return max(case.number + case.per_second * (elapsed - case.after), 0.0)
        return self.default

    def bind(self, values: Mapping[str, str]) -> "ConditionalValue":
        """With each parameter replaced by its value."""
        bound = (replace(case, condition=case.condition.bind(values)) for case in self.cases)
        return ConditionalValue(tuple(bound), self.default)


NO_DEADLINE = ConditionalValue(default=math.inf)


@dataclass(frozen=True)
class TaskGoal:
    """Something worth reaching in time, and the ways to reach it. Each plan is calls in a row."""

    name: str
    parameters: tuple[str, ...]
    plans: tuple[tuple[Call, ...], ...]
    value: ConditionalValue
    deadline: ConditionalValue = NO_DEADLINE
    switch_cost: ConditionalValue = ConditionalValue()


class Plan(NamedTuple):
    """One ground plan of one ground goal. `task` is its name, and can be assessed."""

    task: str
    goal: str
    value: ConditionalValue
    deadline: ConditionalValue
    switch_cost: ConditionalValue
