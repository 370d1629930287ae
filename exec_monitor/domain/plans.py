"""The plans that are open to a robot that has been given some goals."""

from collections.abc import Sequence

from exec_monitor.domain.calls import parse_call
from exec_monitor.domain.errors import DomainError, suggestion
from exec_monitor.domain.goals import Plan
from exec_monitor.domain.scripts import Domain, check_arguments


def plans_for(goals: Sequence[str], domain: Domain) -> list[Plan]:
    """In the order of the goals, and then of the domain file."""
    plans = []
    for call in dict.fromkeys(map(parse_call, goals)):
        goal = domain.goals.get(call.name)
        if goal is None:
            cure = suggestion(call.name, domain.goals) or " Declare it under 'goals'."
            raise DomainError(f"{call.name!r} is not a goal of the domain file.{cure}")
        check_arguments(call, goal.parameters)
        values = dict(zip(goal.parameters, call.arguments, strict=True))
        numbers = [number.bind(values) for number in (goal.value, goal.deadline, goal.switch_cost)]
        for calls in goal.plans:
            plans.append(Plan("; ".join(str(c.bind(values)) for c in calls), str(call), *numbers))
    return plans
