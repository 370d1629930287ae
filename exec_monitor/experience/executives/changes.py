"""Defines what every log of a behaviour tree consists of: its nodes' changes of status."""

from enum import Enum
from typing import NamedTuple

from exec_monitor.domain.calls import clean_text
from exec_monitor.experience.attempt import MAX_TEXT
from exec_monitor.experience.clocks import Moment


class Status(Enum):
    """A node's status, with BehaviorTree.CPP's numbers. A node that is skipped stays idle."""

    IDLE = 0
    RUNNING = 1
    SUCCESS = 2
    FAILURE = 3

    @property
    def is_result(self) -> bool:
        """Whether it is a success or a failure."""
        return self in (Status.SUCCESS, Status.FAILURE)


class Role(Enum):
    """What a node is. Decorators and subtrees count as control nodes."""

    ACTION = "action"
    CONDITION = "condition"
    CONTROL = "control"
    LEAF = "leaf"  # An action or a condition.


class Node(NamedTuple):
    """A node, with as much as the log says of it.

    `uid` numbers the nodes from the top down, so a node's descendants come straight after it.
    `delays` is set for a control node that may let time pass before it ticks its child.
    """

    name: str
    uid: int | None = None
    role: Role | None = None
    arguments: tuple[tuple[str, str], ...] = ()
    is_root: bool = False
    delays: bool = False


class Change(NamedTuple):
    """One change of a node's status. `began` is when the node was ticked, if that is known."""

    node: Node
    previous: Status
    status: Status
    at: Moment
    began: Moment | None = None


def node_name(name: str) -> str:
    """Returns a name that an attempt can have, with room for a namespace before it."""
    return clean_text(name[: MAX_TEXT // 2]) or "unnamed"
