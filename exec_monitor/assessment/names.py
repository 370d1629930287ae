"""Finds a task's actions in the store."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping

from exec_monitor.common.errors import AssessmentError
from exec_monitor.domain import Domain
from exec_monitor.domain.errors import suggestion
from exec_monitor.domain.task import Task
from exec_monitor.experience import Outcome


class UnknownActionError(AssessmentError):
    """The task has an action of which there is no experience."""


def logged_name(name: str, totals: Mapping[str, Counter[Outcome]]) -> str:
    """An action's name in the store. `ros2 action list` prints it with a slash."""
    return name if name in totals else name.removeprefix("/")


def logged_names(
    task: Task,
    totals: Mapping[str, Counter[Outcome]],
    domain: Domain,
    evidence: Callable[[str], int],
    of_peers: Collection[str] = (),
) -> dict[str, str]:
    """Each action's name in the store. Raises for one with neither experience nor a prior.

    `evidence` counts an action's successes and failures.
    """
    names = {}
    for act in task.acts():
        name = act.call.name
        names[name] = logged = logged_name(name, totals)
        if act.action.prior.success is not None or logged in of_peers:
            continue
        if logged not in totals:
            declared = name in domain.actions
            cure = "" if declared else suggestion(name, {*totals, *of_peers, *domain.scripts})
            cure = cure or " Run it, import a log, or state a prior in the domain file."
            near = suggestion(name, totals) if declared else ""
            raise UnknownActionError(
                f"{name!r} is unknown: no attempt of it has been logged.{cure}{near}"
            )
        if not evidence(logged):
            raise UnknownActionError(
                f"{name!r} is unknown: every attempt of it so far was cancelled, replaced or lost, "
                "or had a shorter timeout. Let one run to its end."
            )
    return names
