"""Algorithm 1 of Frasca and Scheutz (2022): one sampled run of a task.

As in their section III-D, an effect that is silently missing does not stop a run by itself.
"""

import math
import random
from bisect import bisect
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from exec_monitor.assessment.answer import TraceStep
from exec_monitor.assessment.run_state import SILENT_LAPSE, RunState, Stop
from exec_monitor.assessment.solution import RunEnding
from exec_monitor.assessment.step_effects import Way
from exec_monitor.assessment.step_probabilities import StepEnding, StepProbabilities
from exec_monitor.domain.task import Act, Alternatives, Assume, Block, Jump, Node, Task
from exec_monitor.models.distribution import Distribution

_Choice = TypeVar("_Choice", StepEnding, Way)


class SampledRun(NamedTuple):
    """`ending` is None for a run that was given up as endless. `seconds` is NaN if unknown.

    `odds_ratios` says, for each action, how much likelier the run is if that action is improved.
    """

    ending: RunEnding | None
    seconds: float
    odds_ratios: dict[int, float]
    trace: list[TraceStep]
    moves: int


class _GivenUpError(Exception):
    pass


class Simulator:
    """Samples runs, each of at most `max_moves` nodes."""

    def __init__(self, task: Task, odds: StepProbabilities, seed: int, max_moves: int) -> None:
        self._task = task
        self._odds = odds
        self._random = random.Random(seed)
        self._max_moves = max_moves
        self._cumulative: dict[Distribution, list[float]] = {}
        self._improved = {name: column for column, name in enumerate(odds.improved, start=1)}
        self._columns = {act: self._improved.get(odds.subject(act).name, 0) for act in task.acts()}

    def run(self, column: int, *, traced: bool = False) -> SampledRun:
        """One run, with the chances in one column of the odds."""
        self._column, self._traced = column, traced
        self._state = RunState(self._task.initial, is_mid_step=self._odds.is_mid_step)
        self._seconds, self._moves = 0.0, 0
        self._ratios: dict[int, float] = {}
        self._trace: list[TraceStep] = []
        try:
            result = self._simulate(self._task.root, self._task.entry)
            ending = RunEnding(result if isinstance(result, Stop) else None, self._state.facts)
        except _GivenUpError:
            ending = None
        return SampledRun(ending, self._seconds, self._ratios, self._trace, self._moves)

    def _simulate(self, node: Node, entry: tuple[int, ...] = ()) -> Stop | Jump | None:
        """None for success. A `Jump` is handed up to the block that it leads into."""
        self._moves += 1
        if self._moves > self._max_moves:
            raise _GivenUpError
        start, place, facts = self._seconds, len(self._trace), self._state.facts
        result: Stop | Jump | None = None
        missed: list[str] = []
        if isinstance(node, Act):
            result = self._act(node, missed)
        elif isinstance(node, Block):
            result = self._block(node, entry)
        elif isinstance(node, Alternatives):
            result = self._alternatives(node, entry)
        elif isinstance(node, Assume):
            for change in node.changes:
                self._state = self._state.changed(change, node.site)
        elif (node.test.first_true(facts) is not None) == node.when:
            result = node
        if self._traced and node.site.call:
            seconds = self._seconds - start
            step = TraceStep(
                step=str(node.site.call),
                position=node.site.number,
                succeeded=not isinstance(result, Stop),
                duration=None if math.isnan(seconds) else seconds,
                remark=result.reason
                if isinstance(result, Stop) and result.site == node.site
                else "; ".join(missed),
            )
            self._trace.insert(place, step)
        return result

    def _act(self, act: Act, missed: list[str]) -> Stop | None:
        for required in act.requirements:
            if stop := self._state.stop(required, act.site):
                return stop
        report = self._choose(self._odds.reports(act, self._state), act)
        self._seconds += self._draw(report.seconds) if report.seconds else math.nan
        self._state = self._state.after(self._odds.bit(act), report.failure)
        for group in report.groups:
            way = self._choose(group, act)
            if self._traced and way.lapse == SILENT_LAPSE and not report.failure:
                differing = way.change.applied(self._state.facts) ^ self._state.facts
                missed += (f"silently missed {f}" for f in self._task.facts.names(differing))
            self._state = self._state.changed(way.change, act.site, way.lapse)
        return report.stop(act.site)

    def _block(self, block: Block, entry: tuple[int, ...]) -> Stop | Jump | None:
        if block.is_retreat and not self._state.has_moved(block.site):
            return None
        if block.watched and block.watched.may_preempt and not entry:
            self._state = self._state.beginning(block.site)
        if block.pre and not entry and (stop := self._state.stop(block.pre, block.site)):
            return stop
        index, entry, stop = entry[0] if entry else 0, entry[1:], None
        while index < len(block.nodes) and not stop:
            result = self._simulate(block.nodes[index], entry)
            index, entry = index + 1, ()
            if not isinstance(result, Jump):
                stop = result
            elif result.key is block.key:
                index = result.index
            else:
                return result
        if block.goal and not stop:
            stop = self._state.stop(block.goal, block.site)
        self._state = self._state.changed(block.failure if stop else block.success, block.site)
        return stop

    def _alternatives(self, node: Alternatives, entry: tuple[int, ...]) -> Stop | Jump | None:
        index, entry = entry[0] if entry else 0, entry[1:]
        while True:
            result = self._simulate(node.nodes[index], entry)
            index, entry = (index + 1) % len(node.nodes), ()
            if not isinstance(result, Stop) or (index == 0 and not node.repeats):
                return result

    def _choose(self, choices: Sequence[_Choice], act: Act) -> _Choice:
        if len(choices) == 1:
            return choices[0]
        left = self._random.random()
        for choice in choices:
            left -= choice.chance[self._column]
            if left < 0:
                break
        improved = self._columns[act]
        ratio = choice.chance[improved] / choice.chance[0]
        self._ratios[improved] = self._ratios.get(improved, 1.0) * ratio
        return choice

    def _draw(self, seconds: Distribution) -> float:
        if seconds not in self._cumulative:
            self._cumulative[seconds] = np.cumsum(seconds.weights)[:-1].tolist()
        return float(seconds.seconds[bisect(self._cumulative[seconds], self._random.random())])
