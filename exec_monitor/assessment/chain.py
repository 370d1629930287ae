"""A task as an absorbing Markov chain: one state for each way to be about to attempt an action."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from exec_monitor.assessment.program import Instruction, compile_task
from exec_monitor.assessment.run_state import UNEXPLAINED, RunState, Stop
from exec_monitor.assessment.solution import RunEnding
from exec_monitor.assessment.step_effects import Way
from exec_monitor.assessment.step_probabilities import StepEnding, StepProbabilities
from exec_monitor.domain.task import Act, Task

_EDGES_A_STATE = 8
_MOVES_A_STATE = 200


class ChainTooLargeError(Exception):
    """The task is beyond the exact solver's limits."""


class Detail(IntEnum):
    """What a chain keeps apart. Each level has more states than the one before."""

    STOPS = 0  # The facts that later steps read.
    CAUSES = 1  # And who is to blame for those that later steps may miss.
    END_STATES = 2  # And all other facts.


class Edge(NamedTuple):
    """A move to another state, to an ending, or, for None, into a loop that never ends."""

    target: "State | RunEnding | None"
    report: StepEnding | None = None
    ways: tuple[Way, ...] = ()


@dataclass(eq=False)
class State:
    """One state of the chain."""

    instruction: Instruction
    run: RunState
    edges: list[Edge] = field(default_factory=list)


class Chain:
    """`start` has one certain edge. `states` are in the order of the script."""

    def __init__(
        self, task: Task, odds: StepProbabilities, detail: Detail, max_states: int
    ) -> None:
        self._detail = detail
        self._odds = odds
        self._max_states = max_states
        self._always_kept = -1 if detail is Detail.END_STATES else 0
        self._edges_left = _EDGES_A_STATE * max_states
        self._moves_left = _MOVES_A_STATE * max_states
        self._known: dict[tuple[Instruction, RunState], State] = {}
        self.states: list[State] = []
        self.start = State(
            compile_task(task, odds), RunState(task.initial, is_mid_step=odds.is_mid_step)
        )
        self.start.edges.append(Edge(self._advance(self.start.instruction, self.start.run)))
        for state in self.states:  # Grows as it is read.
            if act := state.instruction.act:
                self._expand(state, act)
        self.states.sort(key=lambda state: state.instruction.order)

        can_end = self.leading_to(
            e.target for s in self.states for e in s.edges if isinstance(e.target, RunEnding)
        )
        self.states = [state for state in self.states if state in can_end]
        for state in (self.start, *self.states):
            state.edges = [
                edge._replace(target=None)
                if isinstance(edge.target, State) and edge.target not in can_end
                else edge
                for edge in state.edges
            ]

    def leading_to(self, targets: "Iterable[State | RunEnding]") -> "set[State | RunEnding]":
        """The targets, and the states from which any of them can be reached."""
        sources: dict[State | RunEnding | None, list[State]] = defaultdict(list)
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

    def _expand(self, state: State, act: Act) -> None:
        instruction = state.instruction
        for report in self._odds.reports(act, state.run):
            turns = [(state.run.after(self._odds.bit(act), report.failure), tuple[Way, ...]())]
            for group in report.groups:
                touched = (way.change.touched for way in group)
                if not any(
                    facts & (instruction.ahead.read | self._always_kept) for facts in touched
                ):
                    continue
                turns = [
                    (
                        run.changed(way.change, act.site, way.lapse),
                        (*ways, way) if len(group) > 1 else ways,
                    )
                    for run, ways in turns
                    for way in group
                ]
                if len(turns) > self._edges_left:
                    raise ChainTooLargeError
            self._edges_left -= len(turns)
            for run, ways in turns:
                stop = report.stop(act.site)
                target = self._advance(instruction if stop else instruction.next, run, stop)
                state.edges.append(Edge(target, report, ways))

    def _advance(
        self, instruction: Instruction | None, run: RunState, stop: Stop | None = None
    ) -> State | RunEnding | None:
        """Follows the instructions that leave nothing to chance. `stop` fails the first."""
        visited = set()
        while instruction:
            self._moves_left -= 1
            if self._moves_left < 0:
                raise ChainTooLargeError
            if not stop:
                if (place := (instruction, run.facts, run.unmoved)) in visited:
                    return None
                visited.add(place)
                stops = (
                    run.stop(required, instruction.site) for required in instruction.requirements
                )
                stop = next(filter(None, stops), None)
            if stop:
                for change, site in instruction.escape.changes:
                    run = run.changed(change, site)
                if instruction.escape.handler is None:
                    break
                instruction, stop = instruction.escape.handler, None
            elif instruction.act:
                return self._state(instruction, run)
            else:
                for change in instruction.changes:
                    run = run.changed(change, instruction.site)
                if instruction.begins_attempt:
                    run = run.beginning(instruction.site)
                instruction = _after(instruction, run)
        if stop and stop.is_unmet and self._detail is Detail.STOPS:
            stop = Stop(stop.site, stop.site, UNEXPLAINED, True)
        return RunEnding(stop, run.facts & self._always_kept)

    def _state(self, instruction: Instruction, run: RunState) -> State:
        ahead = instruction.ahead
        amiss = ~run.facts & ahead.required_true | run.facts & ahead.required_false
        blamed = amiss if self._detail >= Detail.CAUSES else 0
        key = instruction, run.keeping(ahead.read | self._always_kept, blamed, ahead.calls)
        if key not in self._known:
            if len(self.states) == self._max_states:
                raise ChainTooLargeError
            self._known[key] = State(*key)
            self.states.append(self._known[key])
        return self._known[key]


def _after(instruction: Instruction, run: RunState) -> Instruction | None:
    if instruction.past_retreat and not run.has_moved(instruction.site):
        return instruction.past_retreat
    if instruction.branch:
        test, when, target = instruction.branch
        if (test.first_true(run.facts) is not None) == when:
            return target
    return instruction.next
