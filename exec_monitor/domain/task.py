"""A ground task: a tree with its scripts expanded and its arguments filled in."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.domain.facts import Change, FactTable, Test
from exec_monitor.domain.scripts import Action


class Site(NamedTuple):
    """Where in a task a step is. The position (2, 1) is the first step inside the second."""

    position: tuple[int, ...]
    call: Call | None = None
    within: tuple[Call, ...] = ()

    @property
    def number(self) -> str:
        """The position as people write it: `2.1`."""
        return ".".join(map(str, self.position))


class Requirement(NamedTuple):
    """A condition without which a step fails, and its kind, in words."""

    test: Test
    kind: str


@dataclass(frozen=True, eq=False)
class Act:
    """One attempt of an action. Each group of effects is the changes of its alternatives."""

    site: Site
    call: Call
    action: Action
    pre: Test
    requirements: tuple[Requirement, ...]
    success: tuple[tuple[Change, ...], ...]
    failure: tuple[tuple[Change, ...], ...]


@dataclass(frozen=True, eq=False)
class Assume:
    """A step that is taken as done: its effects, in no time."""

    site: Site
    changes: tuple[Change, ...]


@dataclass(frozen=True, eq=False)
class Jump:
    """Goes on at `index` of the block with `key`, if the test comes out as `when`."""

    site: Site
    test: Test
    when: bool
    key: object
    index: int


@dataclass(frozen=True, eq=False)
class Block:
    """Nodes in order: a script, or a list of steps inside one."""

    site: Site
    nodes: tuple["Node", ...]
    key: object = None
    is_conditional: bool = False
    pre: Requirement | None = None
    goal: Requirement | None = None
    success: Change = Change()  # noqa: RUF009 (immutable)
    failure: Change = Change()  # noqa: RUF009


@dataclass(frozen=True, eq=False)
class Alternatives:
    """Tries its nodes in turn until one succeeds. With `repeats`, it starts over for ever."""

    site: Site
    nodes: tuple["Node", ...]
    repeats: bool = False


Node = Act | Assume | Jump | Block | Alternatives


@dataclass(frozen=True)
class Task:
    """`entry` is the path of indexes to the node at which a run starts; empty for the beginning."""

    root: Block
    facts: FactTable
    initial: int
    entry: tuple[int, ...] = ()

    def acts(self) -> list[Act]:
        """Every call of an action, in the order in which they are written."""
        return [node for node in walk(self.root) if isinstance(node, Act)]


def walk(node: Node) -> Iterator[Node]:
    """The node and all inside it. The steps of a retry come once."""
    yield node
    if isinstance(node, Block | Alternatives):
        for inner in dict.fromkeys(node.nodes):
            yield from walk(inner)


def sure_changes(node: Node) -> Iterator[Change]:
    """What the node does if all goes well. Steps under a condition are left out."""
    match node:
        case Act():
            yield from (alternatives[0] for alternatives in node.success)
        case Assume():
            yield from node.changes
        case Alternatives():
            yield from sure_changes(node.nodes[0])
        case Block(is_conditional=False):
            for inner in node.nodes:
                yield from sure_changes(inner)
            yield node.success
