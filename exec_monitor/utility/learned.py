"""Plans' chances of succeeding in time, from the assessor's models and its exact solver."""

import math
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exec_monitor.assessment import AssessmentError, Assessor, exact, sampling
from exec_monitor.assessment.chain import Chain, ChainTooLargeError, Detail
from exec_monitor.assessment.solution import PERCENTS
from exec_monitor.assessment.step_probabilities import StepProbabilities
from exec_monitor.domain.calls import Call
from exec_monitor.domain.task import Act, Task
from exec_monitor.models.distribution import Distribution, Floats
from exec_monitor.models.time_left import TimeLeft
from exec_monitor.utility.ground_plans import GroundPlans
from exec_monitor.utility.situation import Outlook, RunningPlan

# Plans that new experience has outdated are solved again a few a tick, so that no tick is long.
REFRESHES_A_TICK = 1
MAX_AGE = 60.0
_MAX_STATES = 2_000
_SAMPLED_RUNS = 500
_MAX_CURVES = 20_000
_SHARES = np.array([0.0, *PERCENTS, 1.0])
_INSTANT = Distribution.exactly(0.0)


class Curve(NamedTuple):
    """The chance of success, and the seconds by which each of `_SHARES` of successes end."""

    chance: float
    seconds: Floats

    def chance_within(self, seconds: float) -> float:
        """The chance of succeeding in that time."""
        return self.chance * float(np.interp(seconds, self.seconds, _SHARES))

    def chances_within(self, seconds: Floats) -> Floats:
        """The same, for many times."""
        return np.asarray(self.chance * np.interp(seconds, self.seconds, _SHARES))


class MidStep(NamedTuple):
    """The running step's time left, followed by the rest of the plan."""

    step: TimeLeft
    after_success: Curve
    after_failure: Curve

    def chance_within(self, seconds: float) -> float:
        """The chance of succeeding in that time."""
        ways = (
            (self.step.chance, self.step.if_success, self.after_success),
            (1 - self.step.chance, self.step.if_failure, self.after_failure),
        )
        return sum(
            chance * float(rest.chances_within(seconds - left.seconds) @ left.weights)
            for chance, left, rest in ways
            if rest.chance
        )


@dataclass
class _Solved:
    curve: Curve
    actions: set[str]
    revision: int
    made: float


class LearnedModel:
    """The default model: it allows for failing steps, branches and loops."""

    def __init__(self, assessor: Assessor, clock: Callable[[], float] = time.time) -> None:
        """`clock` gives calendar seconds."""
        self._assessor = assessor
        self._clock = clock
        self._plans = GroundPlans(assessor.domain)
        self._solved: dict[Hashable, _Solved] = {}
        self._refreshes_left = 0

    def begin_tick(self) -> None:
        """Learns what is new in the store."""
        self._assessor.refresh()
        self._refreshes_left = REFRESHES_A_TICK
        if len(self._solved) > _MAX_CURVES:
            self._solved.clear()

    def outlook(
        self, task: str, facts: frozenset[Call], running: RunningPlan | None = None
    ) -> Outlook | None:
        """From the plan's beginning, or from its running step. None if it cannot run now."""
        ground = self._plans.starting(task, facts, running.entry if running else None)
        if ground is None:
            return None
        act = ground.node_at_entry()
        if running is None or not isinstance(act, Act):
            return self._curve(task, ground, None)
        after_success, after_failure = (self._curve(task, ground, ends) for ends in (True, False))
        step = running.time_left or self._assessor.time_left(
            act.call,
            running.step_elapsed,
            now=self._clock(),
            disjunct=act.pre.first_true(ground.initial),
        )
        if step is None:
            raise AssessmentError(f"{act.call} has no timed success, so its duration is unknown.")
        step = step.with_timeout(act.action.binding.timeout, running.step_elapsed)
        return MidStep(step, after_success, after_failure)

    def _curve(self, name: str, task: Task, first_succeeds: bool | None) -> Curve:
        key, now = (name, task.initial, task.entry, first_succeeds), self._clock()
        known, assessor = self._solved.get(key), self._assessor
        if known and self._refreshes_left:
            is_old = now - known.made > MAX_AGE
            if is_old or assessor.has_changed(known.actions, known.revision):
                self._refreshes_left -= 1
                known = None
        if known is None:
            with assessor.store.snapshot():
                assessor.refresh()
                names = assessor.logged_names(task)
                ending = (
                    None
                    if first_succeeds is None
                    else TimeLeft(float(first_succeeds), _INSTANT, _INSTANT)
                )
                odds = StepProbabilities(
                    assessor.predictor, names, now, draws=0, running=ending and (lambda _: ending)
                )
                curve = _solve(name, task, odds)
            known = self._solved[key] = _Solved(curve, {*names.values()}, assessor.revision, now)
        return known.curve


def _solve(name: str, task: Task, odds: StepProbabilities) -> Curve:
    try:
        solution = exact.solve(Chain(task, odds, Detail.STOPS, _MAX_STATES), odds, None)
    except ChainTooLargeError:
        solution = sampling.sample(task, odds, None, runs=_SAMPLED_RUNS, seed=0)
    if not solution.success:
        return Curve(0.0, np.zeros(len(_SHARES)))
    if solution.timing is None:
        raise AssessmentError(
            f"An action of '{name}' has no timed success. Run it, or state a prior."
        )
    seconds = solution.timing.percentiles
    # The first and the last hundredth are spread as widely as the several next to them.
    first, last = max(2 * seconds[0] - seconds[4], 0.0), 2 * seconds[-1] - seconds[-5]
    return Curve(solution.success, np.array([first - math.ulp(1.0), *seconds, last]))
