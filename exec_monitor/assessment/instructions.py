"""Compiles a task's tree to the linked instructions that the exact solver follows."""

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
    Block,
    Control,
    Jump,
    Node,
    Requirement,
    StepLocation,
    Task,
    Wait,
)


class FailurePath(NamedTuple):
    """Says what follows a failure: the effects of the scripts that it ends, and who handles it."""

    changes: tuple[tuple[FactChange, StepLocation], ...] = ()
    handler: "Instruction | None" = None


class Liveness(NamedTuple):
    """Holds, as bit sets, the facts and the calls that may still be used from an instruction on.

    `has_trips` says whether it may still matter where the robot is.
    """

    read: int = 0
    required_true: int = 0
    required_false: int = 0
    calls: int = 0
    has_trips: bool = False

    def __or__(self, other: "Liveness") -> "Liveness":
        return Liveness(*map(or_, self, other))


class Dispatch(NamedTuple):
    """Asks a control node's rule for its move: as the node begins, or as a child has ended.

    `starts` are the first instructions of its children.
    """

    node: Control
    starts: "list[Instruction]"
    has_begun: bool


@dataclass(eq=False)
class Instruction:
    """Describes one step of a compiled task.

    It does each of its parts that is set, in the order of these fields, and then goes to `next`.
    If there is no `next`, the task has succeeded.
    """

    requirements: tuple[Requirement, ...] = ()
    act: Act | None = None
    wait: Wait | None = None
    dispatch: Dispatch | None = None
    changes: tuple[FactChange, ...] = ()
    assumed: tuple[Act, ...] = ()  # The actions that are taken as done, which may move the robot.
    begins_attempt: bool = False  # Whether an attempt of a `preempt` step begins here.
    after_retreat: "Instruction | None" = None  # Where to go if that attempt had no goal accepted.
    branch: "tuple[GroundCondition, bool, Instruction] | None" = None
    next: "Instruction | None" = None
    site: StepLocation = field(default_factory=lambda: StepLocation(()))
    on_failure: FailurePath = field(default_factory=FailurePath)
    order: int = 0
    live: Liveness = field(default_factory=Liveness)


class ChainTooLargeError(Exception):
    """Reports that a task is beyond the exact solver's limits."""


def compile_task(task: Task, probabilities: StepProbabilities) -> Instruction:
    """Compiles a task, and returns the instruction at which a run starts."""
    compiler, start = _Compiler(), Instruction()
    compiler.entry = start
    compiler.add(task.root, start, Instruction(), FailurePath(), {}, task.entry)
    for instruction in compiler.instructions:
        literals = [
            entry for r in instruction.requirements for part in r.test.disjuncts for entry in part
        ]
        true = union(mask for mask, literal in literals if literal.holds)
        false = union(mask for mask, literal in literals if not literal.holds)
        read = true | false | (instruction.branch[0].reads if instruction.branch else 0)
        call = probabilities.bit(instruction.act) if instruction.act else 0
        is_trip = instruction.act is not None and probabilities.is_trip(instruction.act)
        instruction.live = Liveness(read, true, false, call, is_trip)
    while _propagate_liveness(compiler.instructions):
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
        on_failure: FailurePath,
        places: Mapping[object, list[Instruction]],
        entry: tuple[int, ...] | None,
    ) -> None:
        """Makes `first` do the node and lead to `after`. `entry` is the start's path from here."""
        self._place(first, node.site, after, on_failure)
        if entry == ():
            self.entry = first

        def inner_entry(index: int) -> tuple[int, ...] | None:
            return entry[1:] if entry and entry[0] == index else None

        if isinstance(node, Act):
            first.requirements, first.act = node.requirements, node
        elif isinstance(node, Assume):
            first.changes, first.assumed = node.changes, node.acts
        elif isinstance(node, Wait):
            first.wait = node
        elif isinstance(node, Control):
            starts, returned = [Instruction() for _ in node.nodes], Instruction()
            for index, inner in enumerate(node.nodes):
                handled = FailurePath((), returned)
                self.add(inner, starts[index], returned, handled, places, inner_entry(index))
            self._place(returned, node.site, after, on_failure)
            first.dispatch = Dispatch(node, starts, False)
            returned.dispatch = Dispatch(node, starts, True)
        elif isinstance(node, Jump):
            first.branch = node.test, node.when, places[node.key][node.index]
        elif isinstance(node, Alternatives):
            starts = [Instruction() for _ in node.nodes]
            failure_paths = [FailurePath((), start) for start in starts[1:]]
            failure_paths.append(FailurePath((), starts[0]) if node.repeats else on_failure)
            first.next = starts[0]
            for index, option in enumerate(node.nodes):
                self.add(
                    option, starts[index], after, failure_paths[index], places, inner_entry(index)
                )
        elif isinstance(node, Block):
            starts = [Instruction() for _ in range(len(node.nodes) + 1)]
            first.requirements, first.next = (node.pre,) if node.pre else (), starts[0]
            first.begins_attempt = node.watched is not None and node.watched.may_preempt
            first.after_retreat = after if node.is_retreat else None
            if node.failure != FactChange():
                on_failure = on_failure._replace(
                    changes=((node.failure, node.site), *on_failure.changes)
                )
            places = {**places, node.key: starts}
            for index, inner in enumerate(node.nodes):
                self.add(
                    inner, starts[index], starts[index + 1], on_failure, places, inner_entry(index)
                )
            last = starts[-1]
            self._place(last, node.site, after, on_failure)
            last.requirements, last.changes = (node.goal,) if node.goal else (), (node.success,)
        else:  # What runs beside a timer or another branch depends on the time, which no state has.
            raise ChainTooLargeError

    def _place(
        self,
        instruction: Instruction,
        site: StepLocation,
        after: Instruction,
        on_failure: FailurePath,
    ) -> None:
        instruction.site, instruction.next, instruction.on_failure = site, after, on_failure
        instruction.order = len(self.instructions)
        self.instructions.append(instruction)


def _propagate_liveness(instructions: list[Instruction]) -> bool:
    """Makes one pass of a liveness analysis, and returns whether anything changed."""
    has_changed = False
    for instruction in reversed(instructions):
        before = instruction.live
        targets = [instruction.next, instruction.on_failure.handler]
        targets += instruction.branch[2:] if instruction.branch else ()
        targets += instruction.dispatch.starts if instruction.dispatch else ()
        for later in filter(None, targets):
            instruction.live |= later.live
        has_changed |= before != instruction.live
    return has_changed
