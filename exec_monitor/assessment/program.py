"""A task flattened into instructions, each of which knows what can matter after it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import or_
from typing import NamedTuple

from exec_monitor.assessment.step_probabilities import StepProbabilities
from exec_monitor.domain.facts import FactChange, GroundCondition, union
from exec_monitor.domain.task import (
    Act,
    Alternatives,
    Assume,
    Jump,
    Node,
    Requirement,
    StepLocation,
    Task,
)


class Escape(NamedTuple):
    """What follows a failure: the effects of the scripts that it ends, and who catches it."""

    changes: tuple[tuple[FactChange, StepLocation], ...] = ()
    handler: "Instruction | None" = None


class Ahead(NamedTuple):
    """From an instruction on: facts that may be read or required, and calls that may be made."""

    read: int = 0
    required_true: int = 0
    required_false: int = 0
    calls: int = 0

    def __or__(self, other: "Ahead") -> "Ahead":
        return Ahead(*map(or_, self, other))


@dataclass(eq=False)
class Instruction:
    """Does each of its parts that is set, in the order of these fields, and goes to `next`.

    With no `next`, the task has succeeded.
    """

    requirements: tuple[Requirement, ...] = ()
    act: Act | None = None
    changes: tuple[FactChange, ...] = ()
    begins_attempt: bool = False  # Of a `preempt`.
    past_retreat: "Instruction | None" = None  # Where to go if that attempt had no goal accepted.
    branch: "tuple[GroundCondition, bool, Instruction] | None" = None
    next: "Instruction | None" = None
    site: StepLocation = field(default_factory=lambda: StepLocation(()))
    escape: Escape = field(default_factory=Escape)
    order: int = 0
    ahead: Ahead = field(default_factory=Ahead)


def compile_task(task: Task, odds: StepProbabilities) -> Instruction:
    """The instruction at which a run starts."""
    compiler, start = _Compiler(), Instruction()
    compiler.entry = start
    compiler.add(task.root, start, Instruction(), Escape(), {}, task.entry)
    for instruction in compiler.instructions:
        literals = [
            entry for r in instruction.requirements for part in r.test.disjuncts for entry in part
        ]
        true = union(mask for mask, literal in literals if literal.holds)
        false = union(mask for mask, literal in literals if not literal.holds)
        read = true | false | (instruction.branch[0].reads if instruction.branch else 0)
        call = odds.bit(instruction.act) if instruction.act else 0
        instruction.ahead = Ahead(read, true, false, call)
    while _spread_backwards(compiler.instructions):
        pass
    return compiler.entry


class _Compiler:
    def __init__(self) -> None:
        self.instructions: list[Instruction] = []
        self.entry = Instruction()

    def add(
        self,
        node: Node,
        first: Instruction,
        after: Instruction,
        escape: Escape,
        places: Mapping[object, list[Instruction]],
        entry: tuple[int, ...] | None,
    ) -> None:
        """Makes `first` do the node and lead to `after`. `entry` is the start's path from here."""
        self._place(first, node.site, after, escape)
        if entry == ():
            self.entry = first

        def inner_entry(index: int) -> tuple[int, ...] | None:
            return entry[1:] if entry and entry[0] == index else None

        if isinstance(node, Act):
            first.requirements, first.act = node.requirements, node
        elif isinstance(node, Assume):
            first.changes = node.changes
        elif isinstance(node, Jump):
            first.branch = node.test, node.when, places[node.key][node.index]
        elif isinstance(node, Alternatives):
            starts = [Instruction() for _ in node.nodes]
            escapes = [Escape((), start) for start in starts[1:]]
            escapes.append(Escape((), starts[0]) if node.repeats else escape)
            first.next = starts[0]
            for index, option in enumerate(node.nodes):
                self.add(option, starts[index], after, escapes[index], places, inner_entry(index))
        else:
            starts = [Instruction() for _ in range(len(node.nodes) + 1)]
            first.requirements, first.next = (node.pre,) if node.pre else (), starts[0]
            first.begins_attempt = node.watched is not None and node.watched.may_preempt
            first.past_retreat = after if node.is_retreat else None
            if node.failure != FactChange():
                escape = escape._replace(changes=((node.failure, node.site), *escape.changes))
            places = {**places, node.key: starts}
            for index, inner in enumerate(node.nodes):
                self.add(
                    inner, starts[index], starts[index + 1], escape, places, inner_entry(index)
                )
            last = starts[-1]
            self._place(last, node.site, after, escape)
            last.requirements, last.changes = (node.goal,) if node.goal else (), (node.success,)

    def _place(
        self, instruction: Instruction, site: StepLocation, after: Instruction, escape: Escape
    ) -> None:
        instruction.site, instruction.next, instruction.escape = site, after, escape
        instruction.order = len(self.instructions)
        self.instructions.append(instruction)


def _spread_backwards(instructions: list[Instruction]) -> bool:
    """One pass of a liveness analysis. Returns whether anything changed."""
    has_changed = False
    for instruction in reversed(instructions):
        before = instruction.ahead
        target = instruction.branch[2] if instruction.branch else None
        for later in filter(None, (instruction.next, instruction.escape.handler, target)):
            instruction.ahead |= later.ahead
        has_changed |= before != instruction.ahead
    return has_changed
