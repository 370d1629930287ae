"""The changes of a what-if question, and how they name the steps of a task."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from exec_monitor.domain.calls import Call, parse_call
from exec_monitor.domain.errors import DomainError
from exec_monitor.domain.task import Node, StepLocation, children


@dataclass(frozen=True, kw_only=True)
class WhatIf:
    """Hypothetical changes to a task, for a what-if question.

    `state` gives facts that differ from those otherwise expected at the start. `from_step` starts
    the task at that step. The steps in `done` take no time but have their effects, those in
    `remove` are left out, and `replace` maps a step to the task that takes its place.

    A step is named by its position, such as `2.1`, or by its call or name.
    """

    state: str = ""
    from_step: str = ""
    done: Sequence[str] = ()
    remove: Sequence[str] = ()
    replace: Mapping[str, str] = field(default_factory=dict)


def is_named(site: StepLocation, name: str) -> bool:
    """Returns whether a name is a step's position, its label, its call or its call's name."""
    wanted = parse_call(name)
    return wanted in (Call(site.number), Call(site.label)) or (
        site.call is not None and wanted in (site.call, Call(site.call.name))
    )


def no_such_step(name: str) -> DomainError:
    """Builds the error for a name that no step has."""
    return DomainError(
        f"The task has no step {name!r}. Give a position as an assessment lists it, such as 1.2, "
        "or a call, such as pick_up(gear)."
    )


def path_to(node: Node, name: str) -> tuple[int, ...] | None:
    """Returns the indexes that lead to the first step with a name, if there is one."""
    if is_named(node.site, name):
        return ()
    for index, inner in enumerate(children(node)):
        if (rest := path_to(inner, name)) is not None:
            return (index, *rest)
    return None
