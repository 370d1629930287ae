"""Samples one run of a task: `Simulator.simulate` is Algorithm 1 of Frasca and Scheutz (2022)."""

import math
import random
from bisect import bisect
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from exec_monitor.assessment.answer import TraceStep
from exec_monitor.assessment.run_state import SILENTLY_MISSED, Stop
from exec_monitor.assessment.solution import RunEnding
from exec_monitor.assessment.step_effects import EffectOutcome
from exec_monitor.assessment.step_probabilities import StepEnding, StepProbabilities
from exec_monitor.domain.facts import FactChange
from exec_monitor.domain.task import Act, Alternatives, Assume, Block, Jump, Node, Task
from exec_monitor.models.distribution import Distribution

_Choice = TypeVar("_Choice", StepEnding, EffectOutcome)
# None is success, and a `Stop` is failure. A `Jump` is passed up to the script that it leads into.
_Result = Stop | Jump | None


class SampledRun(NamedTuple):
    """Holds one run. `ending` is None if it was abandoned as endless; `seconds` is NaN if unknown.

    `likelihood_ratios` says how much likelier the run would be if an action failed half as often,
    by that action's column in the `StepProbabilities`.
    """

    ending: RunEnding | None
    seconds: float
    likelihood_ratios: dict[int, float]
    trace: list[TraceStep]
    moves: int


class _TooManyMovesError(Exception):
    pass


class Simulator:
    """Samples runs of a task, each of which visits at most `max_moves` nodes.

    The paper's state s, duration d and trace tau are the attributes `_state`, `_seconds` and
    `_trace`.
    """

    def __init__(
        self, task: Task, probabilities: StepProbabilities, seed: int, max_moves: int
    ) -> None:
        self._task = task
        self._probabilities = probabilities
        self._random = random.Random(seed)
        self._max_moves = max_moves
        self._cumulative: dict[Distribution, list[float]] = {}
        columns = {name: column for column, name in enumerate(probabilities.improved, start=1)}
        self._improved_columns = {
            act: columns.get(probabilities.call_of(act).name, 0) for act in task.acts()
        }

    def run(self, column: int, *, traced: bool = False) -> SampledRun:
        """Samples one run, with the chances in one column of the probabilities."""
        self._column, self._traced = column, traced
        self._state = self._probabilities.start(self._task)
        self._seconds, self._moves = 0.0, 0
        self._ratios: dict[int, float] = {}
        self._trace: list[TraceStep] = []
        self._missed: list[str] = []  # The facts that the last step silently missed.
        try:
            result = self._visit(self._task.root, self._task.entry)
            ending = RunEnding(result if isinstance(result, Stop) else None, self._state.facts)
        except _TooManyMovesError:
            ending = None
        return SampledRun(ending, self._seconds, self._ratios, self._trace, self._moves)

    def simulate(self, step: Act | Block, entry: tuple[int, ...]) -> _Result:
        """Samples one execution of an action or a script, and returns its failure or None.

        The comments give Algorithm 1's lines. As in the paper's section III-D, an effect that is
        silently missing does not fail its step, but the first later step that needs it. `entry` is
        where in a script to start.
        """
        if unmet := self._unmet_precondition(step, entry):  # Lines 8-11: it cannot start.
            return unmet
        failure: _Result
        if isinstance(step, Act):  # Lines 12-18: draw the outcome, the duration and the effects.
            ending = self._sample_ending(step)
            self._seconds += self._sample_duration(ending)
            failure, effects = ending.stop(step.site), self._sample_effects(step, ending)
        else:  # Lines 20-30: simulate each step, and take the script's own effects.
            failure = self._simulate_steps(step, entry)
            if isinstance(failure, Jump):  # It leads into an enclosing script, which goes on.
                return failure
            effects = [(step.failure if failure else step.success, "")]
        self._update_state(step, effects)  # Line 32.
        return failure

    def _simulate_steps(self, script: Block, entry: tuple[int, ...]) -> _Result:
        """Runs a script's steps until one fails. A `Jump` is the paper's "IF condition GOTO n"."""
        index = entry[0] if entry else 0
        while index < len(script.nodes):
            result = self._visit(script.nodes[index], entry[1:])
            index, entry = index + 1, ()
            if isinstance(result, Jump) and result.key is script.key:
                index = result.index
            elif result:
                return result
        # We check the success conditions, which the paper asserts.
        return self._state.stop(script.goal, script.site) if script.goal else None

    def _visit(self, node: Node, entry: tuple[int, ...]) -> _Result:
        """Runs any node, including the kinds that the paper lacks, and adds it to the trace."""
        self._moves += 1
        if self._moves > self._max_moves:
            raise _TooManyMovesError
        start, place = self._seconds, len(self._trace)
        result: _Result = None
        if isinstance(node, Act):
            result = self.simulate(node, ())
        elif isinstance(node, Block):
            result = self._block(node, entry)
        elif isinstance(node, Alternatives):
            result = self._alternatives(node, entry)
        elif isinstance(node, Assume):
            self._update_state(node, [(change, "") for change in node.changes])
            self._state = self._probabilities.assuming(node.acts, self._state)
        elif (node.test.first_true(self._state.facts) is not None) == node.when:
            result = node
        if self._traced and node.site.call:
            self._trace.insert(place, self._trace_step(node, result, self._seconds - start))
        return result

    def _block(self, block: Block, entry: tuple[int, ...]) -> _Result:
        """Runs a script. The retreat of a `preempt` is skipped if the robot has not moved."""
        if block.is_retreat and not self._state.has_moved(block.site):
            return None
        if block.watched and block.watched.may_preempt and not entry:
            self._state = self._state.beginning(block.site)
        return self.simulate(block, entry)

    def _alternatives(self, node: Alternatives, entry: tuple[int, ...]) -> _Result:
        """Runs a `retry` or a `fallback`, which tries its nodes in turn until one succeeds."""
        index, entry = entry[0] if entry else 0, entry[1:]
        while True:
            result = self._visit(node.nodes[index], entry)
            index, entry = (index + 1) % len(node.nodes), ()
            if not isinstance(result, Stop) or (index == 0 and not node.repeats):
                return result

    def _unmet_precondition(self, step: Act | Block, entry: tuple[int, ...]) -> Stop | None:
        if isinstance(step, Block):
            return self._state.stop(step.pre, step.site) if step.pre and not entry else None
        for required in step.requirements:
            if stop := self._state.stop(required, step.site):
                return stop
        return None

    def _sample_ending(self, act: Act) -> StepEnding:
        ending = self._choose(self._probabilities.endings(act, self._state), act)
        self._state = self._probabilities.after(act, ending, self._state)
        return ending

    def _sample_duration(self, ending: StepEnding) -> float:
        if (duration := ending.duration) is None:
            return math.nan
        if duration not in self._cumulative:
            self._cumulative[duration] = np.cumsum(duration.weights)[:-1].tolist()
        return float(duration.seconds[bisect(self._cumulative[duration], self._random.random())])

    def _sample_effects(self, act: Act, ending: StepEnding) -> list[tuple[FactChange, str]]:
        outcomes = [self._choose(group, act) for group in ending.effect_groups]
        return [(outcome.change, outcome.fault) for outcome in outcomes]

    def _choose(self, choices: Sequence[_Choice], act: Act) -> _Choice:
        """Samples one of the choices by its chance, and updates the action's likelihood ratio."""
        if len(choices) == 1:
            return choices[0]
        left = self._random.random()
        for choice in choices:
            left -= choice.chance[self._column]
            if left < 0:
                break
        improved = self._improved_columns[act]
        ratio = choice.chance[improved] / choice.chance[0]
        self._ratios[improved] = self._ratios.get(improved, 1.0) * ratio
        return choice

    def _update_state(self, node: Node, effects: list[tuple[FactChange, str]]) -> None:
        self._missed = []
        for change, fault in effects:
            if self._traced and fault == SILENTLY_MISSED:
                facts = self._state.facts
                self._missed += self._task.facts.names(change.applied(facts) ^ facts)
            self._state = self._state.changed(change, node.site, fault)

    def _trace_step(self, node: Node, result: _Result, seconds: float) -> TraceStep:
        remark = ""
        if isinstance(result, Stop) and result.site == node.site:
            remark = result.reason
        elif isinstance(node, Act):
            remark = "; ".join(f"silently missed {fact}" for fact in self._missed)
        return TraceStep(
            step=str(node.site.call),
            position=node.site.number,
            succeeded=not isinstance(result, Stop),
            duration=None if math.isnan(seconds) else seconds,
            remark=remark,
        )
