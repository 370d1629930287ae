"""A ground task: a tree with its scripts expanded and its arguments filled in."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from exec_monitor.domain.bookmarks import Bookmark
from exec_monitor.domain.calls import Call
from exec_monitor.domain.controls import Rule
from exec_monitor.domain.errors import DomainError
from exec_monitor.domain.facts import FactChange, FactTable, GroundCondition, union
from exec_monitor.domain.scripts import Action


class StepLocation(NamedTuple):
    """The place of a step in a task. The position (2, 1) is the first step inside the second.

    `kind` is what the step is written as, such as "action", "retry" or "RecoveryNode". It is empty
    for a node that grounding added. `label` is a node's name in a tree file.
    """

    position: tuple[int, ...]
    call: Call | None = None
    within: tuple[Call, ...] = ()
    kind: str = ""
    label: str = ""

    @property
    def number(self) -> str:
        """The position as people write it: `2.1`."""
        return ".".join(map(str, self.position))

    @property
    def name(self) -> str:
        """What messages call the step."""
        return str(self.call or self.label or self.kind or self.number)


class Requirement(NamedTuple):
    """A condition that a step needs. `kind` names it in messages, such as "precondition"."""

    test: GroundCondition
    kind: str
    is_operating: bool = False  # It must hold while the step runs, too.


@dataclass(frozen=True, eq=False)
class Act:
    """A leaf of the tree, which makes one attempt of an action.

    `success` and `failure` hold the groups of effects, each as one change for each of its
    alternatives. `facts` is the table of the whole task. `timeout` is the step's own, which applies
    beside the action's.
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
    timeout: float | None = None

    @property
    def time_limit(self) -> float | None:
        """The shorter of the step's timeout and the action's."""
        return min(filter(None, (self.timeout, self.action.binding.timeout)), default=None)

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


@dataclass(frozen=True, eq=False)
class Wait:
    """A leaf that does nothing for a time, and then succeeds."""

    site: StepLocation
    seconds: float


@dataclass(frozen=True, eq=False)
class Control:
    """A node whose rule says which of its nodes runs next, and how it ends."""

    site: StepLocation
    nodes: tuple["Node", ...]
    rule: Rule


@dataclass(frozen=True, eq=False)
class Timeout:
    """A node that halts its one node, and fails, if that has not ended in time."""

    site: StepLocation
    nodes: tuple["Node"]
    seconds: float


@dataclass(frozen=True, eq=False)
class Parallel:
    """A node that starts its nodes in order, and runs them at once.

    It ends as soon as `successes` of them have succeeded, or `failures` have failed, and halts the
    rest. If it `waits_for_all`, it halts none.
    """

    site: StepLocation
    nodes: tuple["Node", ...]
    successes: int
    failures: int
    waits_for_all: bool = False

    def verdict(self, succeeded: int, failed: int) -> bool | None:
        """Returns whether it has succeeded once so many nodes have ended; None if it goes on."""
        if self.waits_for_all and succeeded + failed < len(self.nodes):
            return None
        if succeeded >= self.successes:
            return True
        is_lost = failed >= self.failures or len(self.nodes) - failed < self.successes
        return False if is_lost else None


Composite = Block | Alternatives | Control | Timeout | Parallel
Node = Act | Assume | Jump | Wait | Composite


@dataclass(frozen=True)
class Task:
    """A ground tree, with the facts that hold at its start.

    `given` has the bits of the facts that are known or stated, and not merely assumed. `entry` is
    the path of indexes to the node at which a run starts, and is empty for the beginning.
    `assumptions` says what was assumed of each node that cannot be followed exactly. `bookmarks`
    say how far the nodes have come that are under way at the start.
    """

    root: Block
    facts: FactTable
    initial: int
    entry: tuple[int, ...] = ()
    given: int = 0
    assumptions: Mapping[StepLocation, str] = field(default_factory=dict)
    bookmarks: Mapping[Node, Bookmark] = field(default_factory=dict)

    def acts(self) -> list[Act]:
        """Returns every call of an action, in the order in which they are written."""
        return acts_in(self.root)

    def node_at_entry(self) -> Node:
        """Returns the node at which a run starts.

        Raises `DomainError` if there is none, as when two processes have different domain files.
        """
        node: Node = self.root
        for index in self.entry:
            if not isinstance(node, Composite) or index >= len(node.nodes):
                raise DomainError(
                    "The running step is not in the plan. Is the domain file the same?"
                )
            node = node.nodes[index]
        return node


def children(node: Node) -> tuple[Node, ...]:
    """Returns the nodes directly inside a node, as an `entry` counts them."""
    return node.nodes if isinstance(node, Composite) else ()


def walk(root: Node) -> Iterator[Node]:
    """Yields a node and all the nodes inside it, each once, in the order of the script."""
    pending, seen = [root], set()
    while pending:
        if (node := pending.pop()) not in seen:
            seen.add(node)
            yield node
            pending += reversed(children(node))


def limited(node: Node, seconds: float, site: StepLocation) -> Node:
    """Returns a node with a timeout. An action keeps it as its own, which can be solved exactly."""
    if isinstance(node, Act):
        return replace(node, timeout=min(seconds, node.timeout or seconds))
    return Timeout(site, (node,), seconds)


def is_removed(node: Node) -> bool:
    """Returns whether a step is left out, so that a fallback passes over it."""
    if isinstance(node, Block):
        return bool(node.nodes) and all(map(is_removed, node.nodes))
    return isinstance(node, Assume) and node.is_removed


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
    for inner in _sure_children(node):
        yield from nominal_changes(inner)
    if isinstance(node, Block) and not _is_conditional(node):
        yield node.success


def nominal_acts(node: Node, entry: tuple[int, ...] = ()) -> Iterator[Act]:
    """Yields the actions that run from `entry` on, if all goes well.

    That takes `then` and not `else`, and each loop once.
    """
    if isinstance(node, Act):
        yield node
    for inner, inner_entry in nominal_turns(node, entry):
        yield from nominal_acts(inner, inner_entry)


def nominal_turns(node: Node, entry: tuple[int, ...]) -> Iterator[tuple[Node, tuple[int, ...]]]:
    """Yields the nodes directly inside a node that run if all goes well, each with its entry."""
    if isinstance(node, Composite):
        for index in _nominal_children(node, entry[0] if entry else None):
            yield (inner := node.nodes[index]), entry[1:] if entry[:1] == (index,) else ()
            if isinstance(inner, Block) and inner.is_branch:
                break


def acts_done(node: Node) -> Iterator[Act]:
    """Yields the actions that have surely run once a node has succeeded with no mishap."""
    match node:
        case Act():
            yield node
        case Assume():
            yield from node.acts
    for inner in _sure_children(node):
        yield from acts_done(inner)


def _nominal_children(node: Composite, first: int | None = None) -> list[int]:
    """Returns the indexes of the nodes that run if all succeed, from the start or from `first`."""
    match node:
        case Alternatives():
            return [first or 0]
        case Control():
            return list(node.rule.nominal_children(first))
        case Parallel():
            return sorted(range(len(node.nodes)), key=lambda index: index != first)
    return list(range(first or 0, len(node.nodes)))


def _sure_children(node: Node) -> list[Node]:
    """Returns the nodes that run to their end if all succeed, whatever the facts and the timing."""
    is_race = isinstance(node, Parallel) and node.successes < len(node.nodes)
    if not isinstance(node, Composite) or (isinstance(node, Block) and _is_conditional(node)):
        return []
    return [] if is_race else [node.nodes[index] for index in _nominal_children(node)]


def nodes_before(node: Node, entry: tuple[int, ...]) -> Iterator[Node]:
    """Yields the steps that come before the entry."""
    if entry and isinstance(node, Composite):
        yield from node.nodes[: entry[0]] if isinstance(node, Block) else ()
        yield from nodes_before(node.nodes[entry[0]], entry[1:])


def _is_conditional(block: Block) -> bool:
    return any(isinstance(node, Block) and node.is_branch for node in (block, *block.nodes))


def is_one_attempt(task: Task) -> bool:
    """Returns whether the task makes just one attempt of one action."""
    is_plain = all(isinstance(node, Act | Assume | Block) for node in walk(task.root))
    return len(task.acts()) == 1 and is_plain


def begins_with_action(task: Task) -> bool:
    """Returns whether the time spent so far at the task's entry was surely spent in one action."""
    timed = (
        x for x in walk(task.node_at_entry()) if isinstance(x, Act | Wait | Timeout | Parallel)
    )
    return isinstance(next(timed, None), Act | None)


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
        case Control() | Timeout():
            return all(can_start(node.nodes[i], facts) for i in _nominal_children(node)[:1])
        case Parallel():
            return sum(can_start(inner, facts) for inner in node.nodes) >= node.successes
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
