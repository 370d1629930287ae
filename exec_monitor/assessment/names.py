"""Finds the names under which a task's actions are logged."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping

from exec_monitor.common.errors import AssessmentError
from exec_monitor.domain import Domain
from exec_monitor.domain.errors import suggestion
from exec_monitor.domain.task import Task
from exec_monitor.experience import Outcome


class UnknownActionError(AssessmentError):
    """Reports that a task has an action with no experience and no prior."""


def logged_name(name: str, totals: Mapping[str, Counter[Outcome]]) -> str:
    """Returns an action's name in the store, which lacks the slash that `ros2 action list` adds."""
    return name if name in totals else name.removeprefix("/")


def logged_names(
    task: Task,
    totals: Mapping[str, Counter[Outcome]],
    domain: Domain,
    decided_attempts: Callable[[str], int],
    fleet_actions: Collection[str] = (),
) -> dict[str, str]:
    """Returns each action's name in the store. Raises for one with neither experience nor a prior.

    `decided_attempts` counts an action's successes and failures.
    """
    names = {}
    for act in task.acts():
        name = act.call.name
        names[name] = logged = logged_name(name, totals)
        if act.action.prior.success is not None or logged in fleet_actions:
            continue
        if logged not in totals:
            declared = name in domain.actions
            hint = "" if declared else suggestion(name, {*totals, *fleet_actions, *domain.scripts})
            hint = hint or " Run it, import a log, or state a prior in the domain file."
            near = suggestion(name, totals) if declared else ""
            raise UnknownActionError(
                f"{name!r} is unknown: no attempt of it has been logged.{hint}{near}"
            )
        if not decided_attempts(logged):
            raise UnknownActionError(
                f"{name!r} is unknown: every attempt of it so far was cancelled, replaced or lost, "
                "or had a shorter timeout. Let one run to its end."
            )
    return names
