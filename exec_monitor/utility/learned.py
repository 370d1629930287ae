"""The default model of plans, which uses the assessor's learned models and its exact solver."""

import math
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from exec_monitor.assessment import AssessmentError, Assessor, exact, sampling
from exec_monitor.assessment.chain import Chain, Detail
from exec_monitor.assessment.instructions import ChainTooLargeError
from exec_monitor.assessment.places.itinerary import Itinerary
from exec_monitor.assessment.solution import PERCENTS
from exec_monitor.assessment.step_probabilities import StepProbabilities
from exec_monitor.domain.calls import Call
from exec_monitor.domain.task import Act, Parallel, Task, Timeout, Wait
from exec_monitor.models.distribution import Distribution, Floats
from exec_monitor.models.time_left import TimeLeft
from exec_monitor.utility.ground_plans import GroundPlans
from exec_monitor.utility.situation import Outlook, RunningPlan

# New attempts outdate solved plans. Only a few are solved again per tick, so no tick is long.
_REFRESHES_PER_TICK = 1
_MAX_AGE_SECONDS = 60.0
_MAX_STATES = 2_000
_SAMPLED_RUNS = 500
_MAX_CURVES = 20_000
_SHARES = np.array([0.0, *PERCENTS, 1.0])
_INSTANT = Distribution.exactly(0.0)


class SuccessCurve(NamedTuple):
    """A plan's chance of having succeeded, as a function of time.

    `chance` is the chance with no time limit. `seconds` holds the quantiles of the duration of a
    success, one for each of `_SHARES`.
    """

    chance: float
    seconds: Floats

    def chance_within(self, seconds: float) -> float:
        """Returns the probability that the plan succeeds within that time."""
        return self.chance * float(np.interp(seconds, self.seconds, _SHARES))

    def chances_within(self, seconds: Floats) -> Floats:
        """Returns `chance_within` for each of many times."""
        return np.asarray(self.chance * np.interp(seconds, self.seconds, _SHARES))


class MidStepOutlook(NamedTuple):
    """A prediction for a running plan: the running step's time left, then the rest of the plan."""

    step: TimeLeft
    after_success: SuccessCurve
    after_failure: SuccessCurve

    def chance_within(self, seconds: float) -> float:
        """Returns the probability that the plan succeeds within that time."""
        outcomes = (
            (self.step.chance, self.step.if_success, self.after_success),
            (1 - self.step.chance, self.step.if_failure, self.after_failure),
        )
        return sum(
            chance * float(rest.chances_within(seconds - left.seconds) @ left.weights)
            for chance, left, rest in outcomes
            if rest.chance
        )


@dataclass
class _CachedCurve:
    """A solved curve, with what is needed to tell when it is out of date."""

    curve: SuccessCurve
    actions: set[str]
    revision: int
    solved_at: float


class LearnedModel:
    """Predicts plans from experience, allowing for failing steps, branches and loops.

    Each plan is solved once for each state and step, and the result is looked up on every tick.
    Inside a timeout or a parallel step the time spent is part of that state, to the second.
    """

    def __init__(self, assessor: Assessor, clock: Callable[[], float] = time.time) -> None:
        """Creates the model. `clock` returns seconds since the epoch."""
        self.assessor = assessor
        self.now = clock
        self._plans = GroundPlans(assessor.domain)
        self._cache: dict[Hashable, _CachedCurve] = {}
        self._refreshes_left = 0

    def begin_tick(self) -> None:
        """Learns from the attempts that are new in the store."""
        self.assessor.refresh()
        self._refreshes_left = _REFRESHES_PER_TICK
        if len(self._cache) > _MAX_CURVES:
            self._cache.clear()

    def outlook(
        self, task: str, facts: frozenset[Call], running: RunningPlan | None = None
    ) -> Outlook | None:
        """Predicts a plan from its beginning or its running step. None if it cannot start now."""
        entry, bookmarks = (running.entry, running.bookmarks) if running else (None, ())
        ground = self._plans.starting(task, facts, entry, bookmarks)
        if ground is None or running is None:
            return self._curve(task, ground) if ground else None
        node = ground.node_at_entry()
        step = self._time_left(node, ground, running) if isinstance(node, Act) else None
        if any(isinstance(each, Timeout | Parallel) for each in ground.bookmarks):
            # The step's time runs beside other times, so it cannot be added to the rest afterwards.
            return self._curve(task, ground, step)
        ground = replace(ground, bookmarks={n: x for n, x in ground.bookmarks.items() if x.runs})
        if step is None:
            chance, seconds = self._curve(task, ground)
            spent = min(running.step_elapsed, node.seconds) if isinstance(node, Wait) else 0.0
            return SuccessCurve(chance, seconds - spent)
        after_success, after_failure = (
            self._curve(task, ground, TimeLeft(chance, _INSTANT, _INSTANT), chance)
            for chance in (1.0, 0.0)
        )
        return MidStepOutlook(step, after_success, after_failure)

    def _time_left(self, act: Act, task: Task, running: RunningPlan) -> TimeLeft:
        step = running.time_left or self.assessor.time_left(
            act.call,
            running.step_elapsed,
            now=self.now(),
            disjunct=act.pre.first_true(task.initial),
        )
        if step is None:
            raise AssessmentError(f"{act.call} has no timed success, so its duration is unknown.")
        return step.with_timeout(act.time_limit, running.step_elapsed)

    def _curve(
        self, name: str, task: Task, first_step: TimeLeft | None = None, variant: Hashable = None
    ) -> SuccessCurve:
        """Returns the plan's curve from the cache, or solves it.

        `first_step` is how a step that is running will end. `variant` tells curves apart that
        differ only in that.
        """
        assessor, now = self.assessor, self.now()
        itinerary = Itinerary(assessor.site, task) if assessor.site.trips else None
        start = itinerary.start if itinerary and itinerary.has_trips(task) else None
        marks = tuple(each._replace(seconds=each.seconds // 1) for each in task.bookmarks.values())
        key = name, task.initial, task.entry, marks, variant, start
        cached = self._cache.get(key)
        if cached and self._refreshes_left:
            is_old = now - cached.solved_at > _MAX_AGE_SECONDS
            if is_old or assessor.has_changed(cached.actions, cached.revision):
                self._refreshes_left -= 1
                cached = None
        if cached is None:
            with assessor.store.snapshot():
                assessor.refresh()
                names = assessor.logged_names(task)
                probabilities = StepProbabilities(
                    assessor.predictor,
                    names,
                    now,
                    Itinerary(assessor.site, task, nesting=assessor.nesting),
                    draws=0,
                    running=first_step and (lambda *_: first_step),
                )
                curve = _solve(name, task, probabilities)
            cached = self._cache[key] = _CachedCurve(
                curve, {*names.values()}, assessor.revision, now
            )
        return cached.curve


def _solve(name: str, task: Task, probabilities: StepProbabilities) -> SuccessCurve:
    try:
        solution = exact.solve(
            Chain(task, probabilities, Detail.STOPS, _MAX_STATES), probabilities, None
        )
    except ChainTooLargeError:
        solution = sampling.sample(task, probabilities, None, runs=_SAMPLED_RUNS, seed=0)
    if not solution.success:
        return SuccessCurve(0.0, np.zeros(len(_SHARES)))
    if solution.timing is None:
        raise AssessmentError(
            f"An action of '{name}' has no timed success. Run it, or state a prior."
        )
    seconds = solution.timing.percentiles
    # The solver gives no minimum or maximum, so extrapolate them from the nearest percentiles.
    first, last = max(2 * seconds[0] - seconds[4], 0.0), 2 * seconds[-1] - seconds[-5]
    return SuccessCurve(solution.success, np.array([first - math.ulp(1.0), *seconds, last]))
