"""Samples one run of a task: `Simulator.simulate` is Algorithm 1 of Frasca and Scheutz (2022).

Each node runs as a generator that yields the time at which it wants to go on. That lets a parallel
node or a timeout interleave what is inside it, and halt it by closing the generator.
"""

import math
import random
from bisect import bisect
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeVar, cast

import numpy as np

from exec_monitor.assessment.answer import TraceStep
from exec_monitor.assessment.run_state import REPORTED, SILENTLY_MISSED, TIMED_OUT, Stop, stop_of
from exec_monitor.assessment.solution import RunEnding
from exec_monitor.assessment.step_effects import EffectOutcome
from exec_monitor.assessment.step_probabilities import StepEnding, StepProbabilities
from exec_monitor.domain.bookmarks import Bookmark
from exec_monitor.domain.controls import Turn
from exec_monitor.domain.facts import FactChange
from exec_monitor.domain.task import (
    Act,
    Alternatives,
    Assume,
    Block,
    Control,
    Jump,
    Node,
    Parallel,
    Task,
    Timeout,
    Wait,
)
from exec_monitor.models.distribution import Distribution, Floats

_Choice = TypeVar("_Choice", StepEnding, EffectOutcome)
# None is success, and a `Stop` is failure. A `Jump` is passed up to the script that it leads into.
_Result = Stop | Jump | None
_Running = Generator[float, None, _Result]
# Hears of a node that has ended: whether it succeeded, or None if it was halted, and its seconds.
NodeListener = Callable[[Node, bool | None, float], None]
_ROUNDING_SECONDS = 1e-9
_NOT_BEGUN = Bookmark(())
_MAX_REDRAWS = 30


class SampledRun(NamedTuple):
    """Holds one run. `ending` is None if it was abandoned as endless; `seconds` is NaN if unknown.

    `likelihood_ratios` says how much likelier the run would be if an action failed half as often,
    by that action's column in the `StepProbabilities`. `chances` are those of all that was drawn.
    """

    ending: RunEnding | None
    seconds: float
    likelihood_ratios: dict[int, float]
    trace: list[TraceStep]
    moves: int
    chances: list[Floats]


class _TooManyMovesError(Exception):
    pass


class Simulator:
    """Samples runs of a task, each of which visits at most `max_moves` nodes.

    The paper's state s, duration d and trace tau are the attributes `_state`, `_seconds` and
    `_trace`. A step of unknown duration takes no time, and makes the seconds around it NaN.
    """

    def __init__(
        self,
        task: Task,
        probabilities: StepProbabilities,
        seed: int,
        max_moves: int,
        on_end: NodeListener | None = None,
    ) -> None:
        self._task = task
        self._probabilities = probabilities
        self._random = random.Random(seed)
        self._max_moves = max_moves
        self._on_end = on_end
        self._cumulative: dict[Distribution, list[float]] = {}
        columns = {name: column for column, name in enumerate(probabilities.improved, start=1)}
        self._improved_columns = {
            act: columns.get(probabilities.call_of(act).name, 0) for act in task.acts()
        }

    def reseed(self, seed: int) -> None:
        """Makes the next run's luck depend on this seed alone."""
        self._random.seed(seed)

    def run(self, column: int, *, traced: bool = False) -> SampledRun:
        """Samples one run, with the chances in one column of the probabilities."""
        self._column, self._traced = column, traced
        self._state = self._probabilities.start(self._task)
        self._seconds, self._moves, self._untimed = 0.0, 0, 0
        self._ratios: dict[int, float] = {}
        self._chances: list[Floats] = []
        self._trace: list[TraceStep | None] = []
        self._missed: list[str] = []  # The facts that the last step silently missed.
        self._bookmarks = dict(self._task.bookmarks)  # Each is for its node's first visit only.
        running, ending = self._visit(self._task.root, self._task.entry), None
        try:
            while True:
                self._seconds = next(running)
        except StopIteration as end:
            stop = end.value if isinstance(end.value, Stop) else None
            ending = RunEnding(stop, self._state.facts)
        except _TooManyMovesError:
            pass
        seconds = math.nan if self._untimed else self._seconds
        trace = list(filter(None, self._trace))
        return SampledRun(ending, seconds, self._ratios, trace, self._moves, self._chances)

    def simulate(self, step: Act | Block, entry: tuple[int, ...], spent: float = 0.0) -> _Running:
        """Samples one execution of an action or a script, and returns its failure or None.

        The comments give Algorithm 1's lines. As in the paper's section III-D, an effect that is
        silently missing does not fail its step, but the first later step that needs it. `entry` is
        where in a script to start, and `spent` is how long an action has already run.
        """
        if unmet := self._unmet_precondition(step, entry):  # Lines 8-11: it cannot start.
            return unmet
        failure: _Result
        if isinstance(step, Act):  # Lines 12-18: draw the outcome, the duration and the effects.
            ending, seconds = self._sample_ending(step, spent)
            if lost := (yield from self._attempt(step, seconds)):
                return lost
            self._state = self._probabilities.after(step, ending, self._state)
            failure, effects = ending.stop(step.site), self._sample_effects(step, ending)
        else:  # Lines 20-30: simulate each step, and take the script's own effects.
            failure = yield from self._simulate_steps(step, entry)
            if isinstance(failure, Jump):  # It leads into an enclosing script, which goes on.
                return failure
            effects = [(step.failure if failure else step.success, "")]
        self._update_state(step, effects)  # Line 32.
        return failure

    def _simulate_steps(self, script: Block, entry: tuple[int, ...]) -> _Running:
        """Runs a script's steps until one fails. A `Jump` is the paper's "IF condition GOTO n"."""
        index = entry[0] if entry else 0
        while index < len(script.nodes):
            result = yield from self._visit(script.nodes[index], entry[1:])
            index, entry = index + 1, ()
            if isinstance(result, Jump) and result.key is script.key:
                index = result.index
            elif result:
                return result
        # We check the success conditions, which the paper asserts.
        return self._state.stop(script.goal, script.site) if script.goal else None

    def _visit(self, node: Node, entry: tuple[int, ...]) -> _Running:
        """Runs any node, including the kinds that the paper lacks, and reports its end."""
        self._moves += 1
        if self._moves > self._max_moves:
            raise _TooManyMovesError
        began = self._seconds, self._untimed, len(self._trace)
        if self._traced:
            self._trace.append(None)
        result: _Result = None
        mark = self._bookmarks.pop(node, _NOT_BEGUN)
        if not entry and mark.child is not None:
            entry = (mark.child,)
        try:
            if isinstance(node, Act):
                result = yield from self.simulate(node, (), mark.seconds)
            elif isinstance(node, Block):
                if self._begins(node, entry):
                    result = yield from self.simulate(node, entry)
            elif isinstance(node, Alternatives):
                result = yield from self._alternatives(node, entry)
            elif isinstance(node, Control):
                result = yield from self._control(node, entry, mark.runs)
            elif isinstance(node, Parallel):
                result = yield from self._parallel(node, entry)
            elif isinstance(node, Timeout):
                result = yield from self._timeout(node, entry, node.seconds - mark.seconds)
            elif isinstance(node, Wait):
                end = self._seconds + node.seconds - mark.seconds
                while self._seconds < end:
                    yield end
            elif isinstance(node, Assume):
                self._update_state(node, [(change, "") for change in node.changes])
                self._state = self._probabilities.assuming(node.acts, self._state)
            elif (node.test.first_true(self._state.facts) is not None) == node.when:
                result = node
        except GeneratorExit:
            if isinstance(node, Block):
                self._update_state(node, [(node.failure, "")])
            self._report(node, None, *began, is_halted=True)
            raise
        if self._traced or self._on_end:
            self._report(node, result, *began)
        return result

    def _attempt(self, act: Act, seconds: float) -> Generator[float, None, Stop | None]:
        """Lets an attempt's time pass. Returns a failure if another branch breaks its condition."""
        end, facts, lost = self._seconds + seconds, self._state.facts, None
        if self._state.is_mid_step:
            self._state = self._state._replace(is_mid_step=False)
        try:
            while self._seconds < end and not lost:
                yield end
                if self._state.facts != facts:
                    stops = (self._state.stop(required, act.site) for required in act.lasting)
                    lost = next(filter(None, stops), None)
        except GeneratorExit:
            self._cut_short(act)
            raise
        if lost:
            self._cut_short(act)
        return lost

    def _cut_short(self, act: Act) -> None:
        """Applies a failure's effects. A halted attempt says nothing of later chances."""
        ending = self._probabilities.halted(act, self._state)
        self._update_state(act, self._sample_effects(act, ending))

    def _begins(self, block: Block, entry: tuple[int, ...]) -> bool:
        """Returns whether a script runs. A `preempt` has no retreat if the robot has not moved."""
        if block.watched and block.watched.may_preempt and not entry:
            self._state = self._state.beginning(block.site)
        return not block.is_retreat or self._state.has_moved(block.site)

    def _alternatives(self, node: Alternatives, entry: tuple[int, ...]) -> _Running:
        """Runs a `retry` or a `fallback`, which tries its nodes in turn until one succeeds."""
        index, entry = entry[0] if entry else 0, entry[1:]
        while True:
            result = yield from self._visit(node.nodes[index], entry)
            index, entry = (index + 1) % len(node.nodes), ()
            if not isinstance(result, Stop) or (index == 0 and not node.repeats):
                return result

    def _control(self, node: Control, entry: tuple[int, ...], runs: int) -> _Running:
        """Runs the children that a control node's rule chooses."""
        self._state, move = self._state.entering(node, entry[0] if entry else None, runs)
        cause = None
        try:
            while isinstance(move, Turn):
                result = yield from self._visit(node.nodes[move.child], entry[1:])
                assert not isinstance(result, Jump)
                (self._state, move, cause), entry = self._state.returning(node, result), ()
        except GeneratorExit:
            self._state = self._state.halting(node)
            raise
        return stop_of(node, move, cause)

    def _timeout(self, node: Timeout, entry: tuple[int, ...], seconds: float) -> _Running:
        """Runs a node until it ends, or until its time is up."""
        inner, limit = self._visit(node.nodes[0], entry[1:]), self._seconds + max(seconds, 0.0)
        try:
            while True:
                wanted = next(inner)
                is_in_time = wanted <= limit + _ROUNDING_SECONDS
                if self._seconds >= limit and not is_in_time:
                    return Stop(node.site, node.site, TIMED_OUT)
                yield wanted if is_in_time else limit
        except StopIteration as end:
            return cast(_Result, end.value)
        finally:
            inner.close()

    def _parallel(self, node: Parallel, entry: tuple[int, ...]) -> _Running:
        """Runs branches at once. Each goes on when its time comes, or when a fact has changed."""
        order = sorted(range(len(node.nodes)), key=lambda index: (index,) != entry[:1])
        succeeded, stops = 0, list[Stop]()
        for index, inner in enumerate(node.nodes if self._bookmarks else ()):
            if self._bookmarks.get(inner, _NOT_BEGUN).succeeded is not None:
                order.remove(index)
                succeeded += (has_succeeded := bool(self._bookmarks.pop(inner).succeeded))
                stops += [Stop(inner.site, inner.site, REPORTED)] * (not has_succeeded)
        branches = (self._visit(node.nodes[i], entry[1:] * (i == order[0])) for i in order)
        waiting = dict.fromkeys(branches, (self._seconds, self._state.facts))
        try:
            while True:
                for branch, (wanted, facts) in list(waiting.items()):
                    if wanted > self._seconds and facts == self._state.facts:
                        continue
                    try:
                        waiting[branch] = next(branch), self._state.facts
                    except StopIteration as end:
                        del waiting[branch]
                        succeeded += end.value is None
                        stops += filter(None, [end.value])
                        if (verdict := node.verdict(succeeded, len(stops))) is not None:
                            return None if verdict else stops[-1]
                if all(facts == self._state.facts for _, facts in waiting.values()):
                    yield min(wanted for wanted, _ in waiting.values())
        finally:
            for branch in waiting:
                branch.close()

    def _unmet_precondition(self, step: Act | Block, entry: tuple[int, ...]) -> Stop | None:
        if isinstance(step, Block):
            return self._state.stop(step.pre, step.site) if step.pre and not entry else None
        for required in step.requirements:
            if stop := self._state.stop(required, step.site):
                return stop
        return None

    def _sample_ending(self, act: Act, spent: float) -> tuple[StepEnding, float]:
        """Draws how an attempt that has lasted `spent` seconds ends, and its seconds left."""
        endings = self._probabilities.endings(act, self._state)
        spent *= not self._state.is_mid_step  # Those endings allow for it already.
        for _ in range(_MAX_REDRAWS):
            ending = self._choose(endings, act)
            if (seconds := self._sample_duration(ending)) >= spent:
                break
        return ending, max(seconds - spent, 0.0)

    def _sample_duration(self, ending: StepEnding) -> float:
        if (duration := ending.duration) is None:
            self._untimed += 1
            return 0.0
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
        self._chances.append(choice.chance)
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

    def _report(
        self,
        node: Node,
        result: _Result,
        start: float,
        untimed: int,
        place: int,
        *,
        is_halted: bool = False,
    ) -> None:
        """Tells the listener that a node has ended, and puts a call at its place in the trace."""
        seconds = self._seconds - start if self._untimed == untimed else math.nan
        succeeded = not (is_halted or isinstance(result, Stop))
        if self._on_end:
            self._on_end(node, None if is_halted else succeeded, seconds)
        if not (self._traced and node.site.call):
            return
        remark = "it is halted" if is_halted else ""
        if isinstance(result, Stop) and result.site == node.site:
            remark = result.reason
        elif isinstance(node, Act) and not is_halted:
            remark = "; ".join(f"silently missed {fact}" for fact in self._missed)
        self._trace[place] = TraceStep(
            step=str(node.site.call),
            position=node.site.number,
            succeeded=succeeded,
            duration=None if math.isnan(seconds) else seconds,
            remark=remark,
        )
