"""Finds the names under which a task's actions are logged."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache

from exec_monitor.common.errors import AssessmentError
from exec_monitor.domain import Domain
from exec_monitor.domain.errors import suggestion
from exec_monitor.domain.task import Task, nominal_acts
from exec_monitor.domain.trees.leaves import GUESS, FindLogged, LoggedAction
from exec_monitor.experience import Attempt, Outcome
from exec_monitor.models.step_history import is_mostly_replaced

_MAX_LISTED = 8


class UnknownActionError(AssessmentError):
    """Reports that a task has an action with no experience and no prior."""


def logged_name(name: str, totals: Mapping[str, Counter[Outcome]]) -> str:
    """Returns an action's name in the store, which lacks the slash that `ros2 action list` adds."""
    return name if name in totals else name.removeprefix("/")


def leaf_finder(
    totals: Mapping[str, Counter[Outcome]],
    recent_attempts: Callable[[str], Sequence[Attempt]],
    fleet_actions: Collection[str] = (),
) -> FindLogged:
    """Returns the function by which grounding ties the leaves of trees to their experience."""

    @cache
    def find(name: str) -> LoggedAction | None:
        if not any(outcome.is_decided for outcome in +totals.get(name, Counter())):
            return LoggedAction(name) if name in fleet_actions else None
        attempts = recent_attempts(name)
        forms = Counter(tuple(attempt.arguments) for attempt in attempts if attempt.arguments)
        return LoggedAction(
            name,
            max(forms, key=forms.__getitem__, default=()),
            any(attempt.is_leaf for attempt in attempts),
            is_mostly_replaced(totals[name]),
        )

    return find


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
    _check_leaves(task, totals)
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


def _check_leaves(task: Task, totals: Collection[str]) -> None:
    """Raises for the unknown leaves that run if all goes well. Others may be left to a guess."""
    guessed = (act for act in nominal_acts(task.root, task.entry) if act.action.prior is GUESS)
    if not (unknown := list(dict.fromkeys(act.call.name for act in guessed))):
        return
    listed = ", ".join(map(repr, unknown[:_MAX_LISTED]))
    if (more := len(unknown) - _MAX_LISTED) > 0:
        listed += f" and {more} more"
    verb, pronoun = ("is", "it") if len(unknown) == 1 else ("are", "them")
    raise UnknownActionError(
        f"{listed} {verb} unknown: no attempt of {pronoun} has been logged. Import the tree's log, "
        "or list the tree under 'trees' in a domain file that gives each a 'server' or a 'prior'."
        + suggestion(unknown[0], totals)
    )
