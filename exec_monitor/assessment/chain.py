"""Builds the absorbing Markov chain of a task.

A state of the chain is an instruction that takes time, together with the part of the `RunState`
that can still matter.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from exec_monitor.assessment.instructions import (
    ChainTooLargeError,
    Dispatch,
    Instruction,
    compile_task,
)
from exec_monitor.assessment.run_state import UNEXPLAINED, RunState, Stop, stop_of
from exec_monitor.assessment.solution import RunEnding
from exec_monitor.assessment.step_effects import EffectOutcome
from exec_monitor.assessment.step_probabilities import StepEnding, StepProbabilities
from exec_monitor.domain.controls import Turn
from exec_monitor.domain.task import (
    Act,
    Task,
)

_EDGES_PER_STATE = 8
_MOVES_PER_STATE = 200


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

    @property
    def best_chance(self) -> float:
        """Its chance at the best estimate of every rate."""
        chance = self.ending.chance[0] if self.ending else 1.0
        for effect in self.effects:
            chance *= effect.chance[0]
        return float(chance)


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
        self.start = ChainState(compile_task(task, probabilities), probabilities.start(task))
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
