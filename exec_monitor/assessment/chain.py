"""Builds the absorbing Markov chain of a task.

The task's tree is first compiled to a flat list of instructions. A state of the chain is an
instruction that takes time, together with the part of the `RunState` that can still matter.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from operator import or_
from typing import NamedTuple

from exec_monitor.assessment.run_state import UNEXPLAINED, RunState, Stop, stop_of
from exec_monitor.assessment.solution import RunEnding
from exec_monitor.assessment.step_effects import EffectOutcome
from exec_monitor.assessment.step_probabilities import StepEnding, StepProbabilities
from exec_monitor.domain.controls import Turn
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

_EDGES_PER_STATE = 8
_MOVES_PER_STATE = 200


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


def _compile_task(task: Task, probabilities: StepProbabilities) -> Instruction:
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


class Detail(IntEnum):
    """Says what the states of a chain tell apart. Each level needs more states than the last."""

    STOPS = 0  # Only the facts that later steps read.
    CAUSES = 1  # Also which step is to blame for a fact that a later step may lack.
    END_STATES = 2  # Also all other facts.


class Edge(NamedTuple):
    """Describes a transition to a state, to an ending of the run, or to None: an endless loop."""

    target: "ChainState | RunEnding | None"
    ending: StepEnding | None = None
    effects: tuple[EffectOutcome, ...] = ()


@dataclass(eq=False)
class ChainState:
    """Represents a run that is about to attempt an action, or to wait."""

    instruction: Instruction
    run: RunState
    edges: list[Edge] = field(default_factory=list)


class Chain:
    """Holds a task's states, in the order of its script. `start` has one edge, which is certain."""

    def __init__(
        self, task: Task, probabilities: StepProbabilities, detail: Detail, max_states: int
    ) -> None:
        self._detail = detail
        self._probabilities = probabilities
        self._max_states = max_states
        self._always_tracked = -1 if detail is Detail.END_STATES else 0
        self._edges_left = _EDGES_PER_STATE * max_states
        self._moves_left = _MOVES_PER_STATE * max_states
        self._states_by_key: dict[tuple[Instruction, RunState], ChainState] = {}
        self.states: list[ChainState] = []
        self.start = ChainState(_compile_task(task, probabilities), probabilities.start(task))
        self.start.edges.append(Edge(self._advance(self.start.instruction, self.start.run)))
        for state in self.states:  # The list grows as new states are found.
            if act := state.instruction.act:
                self._expand(state, act)
            elif wait := state.instruction.wait:
                target = self._advance(state.instruction.next, state.run)
                state.edges.append(Edge(target, probabilities.waiting(wait)))
        self.states.sort(key=lambda state: state.instruction.order)

        can_end = self.leading_to(
            e.target for s in self.states for e in s.edges if isinstance(e.target, RunEnding)
        )
        self.states = [state for state in self.states if state in can_end]
        for state in (self.start, *self.states):
            state.edges = [
                edge._replace(target=None)
                if isinstance(edge.target, ChainState) and edge.target not in can_end
                else edge
                for edge in state.edges
            ]

    def leading_to(
        self, targets: "Iterable[ChainState | RunEnding]"
    ) -> "set[ChainState | RunEnding]":
        """Returns the targets, and the states from which any of them can be reached."""
        sources: dict[ChainState | RunEnding | None, list[ChainState]] = defaultdict(list)
        for state in self.states:
            for edge in state.edges:
                sources[edge.target].append(state)
        found = set(targets)
        pending = list(found)
        while pending:
            new = {source for source in sources[pending.pop()] if source not in found}
            found |= new
            pending += new
        return found

    def _expand(self, state: ChainState, act: Act) -> None:
        """Adds an edge for each ending of the step, and each mix of the effects that matter."""
        instruction = state.instruction
        for ending in self._probabilities.endings(act, state.run):
            ended = self._probabilities.after(act, ending, state.run)
            branches = [(ended, tuple[EffectOutcome, ...]())]
            for group in ending.effect_groups:
                touched = (effect.change.touched for effect in group)
                if not any(
                    facts & (instruction.live.read | self._always_tracked) for facts in touched
                ):
                    continue
                branches = [
                    (
                        run.changed(effect.change, act.site, effect.fault),
                        (*effects, effect) if len(group) > 1 else effects,
                    )
                    for run, effects in branches
                    for effect in group
                ]
                if len(branches) > self._edges_left:
                    raise ChainTooLargeError
            self._edges_left -= len(branches)
            for run, effects in branches:
                stop = ending.stop(act.site)
                target = self._advance(instruction if stop else instruction.next, run, stop)
                state.edges.append(Edge(target, ending, effects))

    def _advance(
        self, instruction: Instruction | None, run: RunState, stop: Stop | None = None
    ) -> ChainState | RunEnding | None:
        """Follows the instructions that leave nothing to chance. With `stop`, the first fails."""
        visited = set()
        handled: Stop | None = None  # The failure that has just been passed to a handler.
        while instruction:
            self._moves_left -= 1
            if self._moves_left < 0:
                raise ChainTooLargeError
            if not stop:
                if (
                    place := (instruction, run.facts, run.not_moved, run.controls, handled)
                ) in visited:
                    return None
                visited.add(place)
                stops = (
                    run.stop(required, instruction.site) for required in instruction.requirements
                )
                stop = next(filter(None, stops), None)
            if stop:
                for change, site in instruction.on_failure.changes:
                    run = run.changed(change, site)
                if instruction.on_failure.handler is None:
                    break
                instruction, handled, stop = instruction.on_failure.handler, stop, None
                continue
            if instruction.act or instruction.wait:
                return self._state(instruction, run)
            if instruction.dispatch:
                instruction, run, stop = _dispatched(
                    instruction, instruction.dispatch, run, handled
                )
            else:
                for change in instruction.changes:
                    run = run.changed(change, instruction.site)
                if instruction.assumed:
                    run = self._probabilities.assuming(instruction.assumed, run)
                if instruction.begins_attempt:
                    run = run.beginning(instruction.site)
                instruction = _successor(instruction, run)
            handled = None
        if stop and stop.is_unmet and self._detail is Detail.STOPS:
            stop = Stop(stop.site, stop.site, UNEXPLAINED, True)
        return RunEnding(stop, run.facts & self._always_tracked)

    def _state(self, instruction: Instruction, run: RunState) -> ChainState:
        live = instruction.live
        unmet = ~run.facts & live.required_true | run.facts & live.required_false
        blamed = unmet if self._detail >= Detail.CAUSES else 0
        tracked = live.read | self._always_tracked
        key = instruction, run.reduced(tracked, blamed, live.calls, live.has_trips)
        if key not in self._states_by_key:
            if len(self.states) == self._max_states:
                raise ChainTooLargeError
            self._states_by_key[key] = ChainState(*key)
            self.states.append(self._states_by_key[key])
        return self._states_by_key[key]


def _dispatched(
    instruction: Instruction, dispatch: Dispatch, run: RunState, child_stop: Stop | None
) -> tuple[Instruction | None, RunState, Stop | None]:
    """Makes a control node's move. With a `Stop`, the instruction that is returned has failed."""
    node, cause = dispatch.node, None
    if dispatch.has_begun:
        run, move, cause = run.returning(node, child_stop)
    else:
        run, move = run.entering(node)
    if isinstance(move, Turn):
        return dispatch.starts[move.child], run, None
    stop = stop_of(node, move, cause)
    return instruction if stop else instruction.next, run, stop


def _successor(instruction: Instruction, run: RunState) -> Instruction | None:
    if instruction.after_retreat and not run.has_moved(instruction.site):
        return instruction.after_retreat
    if instruction.branch:
        test, when, target = instruction.branch
        if (test.first_true(run.facts) is not None) == when:
            return target
    return instruction.next
