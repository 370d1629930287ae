"""A ground task: a tree with its scripts expanded and its arguments filled in."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.domain.errors import DomainError
from exec_monitor.domain.facts import FactChange, FactTable, GroundCondition, union
from exec_monitor.domain.scripts import Action


class StepLocation(NamedTuple):
    """The place of a step in a task. The position (2, 1) is the first step inside the second."""

    position: tuple[int, ...]
    call: Call | None = None
    within: tuple[Call, ...] = ()

    @property
    def number(self) -> str:
        """The position as people write it: `2.1`."""
        return ".".join(map(str, self.position))


class Requirement(NamedTuple):
    """A condition that a step needs. `kind` names it in messages, such as "precondition"."""

    test: GroundCondition
    kind: str
    is_operating: bool = False  # It must hold while the step runs, too.


@dataclass(frozen=True, eq=False)
class Act:
    """A leaf of the tree, which makes one attempt of an action.

    `success` and `failure` hold the groups of effects, each as one change for each of its
    alternatives. `facts` is the table of the whole task.
    """

    site: StepLocation
    call: Call
    action: Action
    pre: GroundCondition
    requirements: tuple[Requirement, ...]
    success: tuple[tuple[FactChange, ...], ...]
    failure: tuple[tuple[FactChange, ...], ...]
    facts: FactTable
    may_preempt: bool

    @property
    def lasting(self) -> list[Requirement]:
        """The operating conditions, which must hold while it runs."""
        return [required for required in self.requirements if required.is_operating]


@dataclass(frozen=True, eq=False)
class Assume:
    """A step that is assumed to be done. It has its effects, and takes no time.

    `acts` are the actions that it stands for.
    """

    site: StepLocation
    changes: tuple[FactChange, ...]
    is_removed: bool = False
    acts: tuple[Act, ...] = ()


@dataclass(frozen=True, eq=False)
class Jump:
    """A jump to the node `index` of the block that has `key`, made if `test` equals `when`."""

    site: StepLocation
    test: GroundCondition
    when: bool
    key: object
    index: int


class PreemptionWatch(NamedTuple):
    """Marks a block as one attempt of a `preempt` step.

    The classifier watches it under `name`. `may_preempt` is False for the last attempt.
    """

    name: str
    may_preempt: bool


@dataclass(frozen=True, eq=False)
class Block:
    """A sequence of nodes: a script, or a list of steps inside one."""

    site: StepLocation
    nodes: tuple["Node", ...]
    key: object = None
    is_branch: bool = False  # The `then` of an `if`, or the body of a `while`.
    is_interruptible: bool = True
    watched: PreemptionWatch | None = None
    is_retreat: bool = False  # It is skipped if the attempt before it had no goal accepted.
    pre: Requirement | None = None
    goal: Requirement | None = None
    success: FactChange = FactChange()  # noqa: RUF009 (immutable)
    failure: FactChange = FactChange()  # noqa: RUF009


@dataclass(frozen=True, eq=False)
class Alternatives:
    """A fallback or a retry, which tries its nodes in turn until one succeeds.

    With `repeats`, it starts over for as long as they all fail.
    """

    site: StepLocation
    nodes: tuple["Node", ...]
    repeats: bool = False


Node = Act | Assume | Jump | Block | Alternatives


@dataclass(frozen=True)
class Task:
    """A ground tree, with the facts that hold at its start.

    `given` has the bits of the facts that are known or stated, and not merely assumed. `entry` is
    the path of indexes to the node at which a run starts, and is empty for the beginning.
    """

    root: Block
    facts: FactTable
    initial: int
    entry: tuple[int, ...] = ()
    given: int = 0

    def acts(self) -> list[Act]:
        """Returns every call of an action, in the order in which they are written."""
        return acts_in(self.root)

    def node_at_entry(self) -> Node:
        """Returns the node at which a run starts.

        Raises `DomainError` if there is none, as when two processes have different domain files.
        """
        node: Node = self.root
        for index in self.entry:
            if not isinstance(node, Block | Alternatives) or index >= len(node.nodes):
                raise DomainError(
                    "The running step is not in the plan. Is the domain file the same?"
                )
            node = node.nodes[index]
        return node


def walk(node: Node) -> Iterator[Node]:
    """Yields a node and all the nodes inside it. The steps of a retry come only once."""
    yield node
    if isinstance(node, Block | Alternatives):
        for inner in dict.fromkeys(node.nodes):
            yield from walk(inner)


def acts_in(node: Node) -> list[Act]:
    """Returns every call of an action in a tree."""
    return [inner for inner in walk(node) if isinstance(inner, Act)]


def nominal_changes(node: Node) -> Iterator[FactChange]:
    """Yields the node's effects if all goes well. Conditional steps are left out."""
    match node:
        case Act():
            yield from (alternatives[0] for alternatives in node.success)
        case Assume():
            yield from node.changes
        case Alternatives():
            yield from nominal_changes(node.nodes[0])
        case Block() if not _is_conditional(node):
            for inner in node.nodes:
                yield from nominal_changes(inner)
            yield node.success


def nominal_acts(node: Node, entry: tuple[int, ...] = ()) -> Iterator[Act]:
    """Yields the actions that run from `entry` on, if all goes well.

    That takes `then` and not `else`, and each loop once.
    """
    if isinstance(node, Act):
        yield node
    elif isinstance(node, Block | Alternatives):
        first = entry[0] if entry else 0
        for index, inner in enumerate(node.nodes[first:]):
            yield from nominal_acts(inner, () if index else entry[1:])
            if isinstance(node, Alternatives) or (isinstance(inner, Block) and inner.is_branch):
                break


def acts_done(node: Node) -> Iterator[Act]:
    """Yields the actions that have surely run once a node has succeeded with no mishap."""
    match node:
        case Act():
            yield node
        case Assume():
            yield from node.acts
        case Alternatives():
            yield from acts_done(node.nodes[0])
        case Block() if not _is_conditional(node):
            for inner in node.nodes:
                yield from acts_done(inner)


def nodes_before(node: Node, entry: tuple[int, ...]) -> Iterator[Node]:
    """Yields the steps that come before the entry."""
    if entry and isinstance(node, Block | Alternatives):
        yield from node.nodes[: entry[0]] if isinstance(node, Block) else ()
        yield from nodes_before(node.nodes[entry[0]], entry[1:])


def _is_conditional(block: Block) -> bool:
    return any(isinstance(node, Block) and node.is_branch for node in (block, *block.nodes))


def is_one_attempt(task: Task) -> bool:
    """Returns whether the task makes just one attempt of one action."""
    repeats = any(isinstance(node, Alternatives | Jump) for node in walk(task.root))
    return len(task.acts()) == 1 and not repeats


def can_start(node: Node, facts: int) -> bool:
    """Returns whether the conditions that come before the first action or jump hold."""
    match node:
        case Act():
            return all(r.test.first_true(facts) is not None for r in node.requirements)
        case Alternatives():
            return any(can_start(inner, facts) for inner in node.nodes)
        case Block():
            is_met = node.pre is None or node.pre.test.first_true(facts) is not None
            return is_met and all(can_start(inner, facts) for inner in node.nodes[:1])
    return True


def facts_read(root: Node) -> int:
    """Returns the bits of the facts that any condition in the tree reads."""
    tests: list[GroundCondition] = []
    for node in walk(root):
        if isinstance(node, Act):
            tests += (required.test for required in node.requirements)
        elif isinstance(node, Block):
            tests += (required.test for required in (node.pre, node.goal) if required)
        elif isinstance(node, Jump):
            tests.append(node.test)
    return union(test.reads for test in tests)
