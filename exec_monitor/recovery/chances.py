"""The chances that recovery works with: the assessor's, and the factors that correct them.

The assessor knows how an action usually goes. A factor is learned from past recoveries, and says
how much worse it goes when something has just failed.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from exec_monitor.assessment import AssessmentError, Assessor
from exec_monitor.assessment.names import logged_name
from exec_monitor.assessment.places.itinerary import Itinerary
from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.scripts import Action
from exec_monitor.domain.task import Act, Task
from exec_monitor.experience import Outcome, Reader
from exec_monitor.experience.events import NO_ANSWER, Recovery
from exec_monitor.models.distribution import Distribution
from exec_monitor.models.model import EarlierSteps
from exec_monitor.models.time_left import TimeLeft
from exec_monitor.recovery.causes import Entry
from exec_monitor.recovery.library import Facts
from exec_monitor.recovery.options import ASK, NEXT_GOAL, REDO, REPLAN, RETRY
from exec_monitor.utility import LearnedModel, RunningPlan

# The prior of an action that states none. The duration is used only until it has succeeded once.
_DEFAULT_SUCCESS, _DEFAULT_SECONDS = 0.9, 10.0
# On a real log, 81% of attempts succeed but only 7% of immediate retries. The prior for a retry is
# higher than that, because a slipped grasp repeats far less often than a blocked corridor does.
_PRIOR_FACTORS = {RETRY: 0.3, REDO: 0.7, REPLAN: 0.7, NEXT_GOAL: 1.0, ASK: 0.5}
_PRIOR_WEIGHT = 3.0
_PRIOR_ANSWER_SECONDS = (10.0, 30.0, 60.0)
_MAX_HISTORY = 2_000  # Factors are learned from this many of the latest recoveries.
_SECONDS = np.geomspace(0.01, 1e7, 700)  # A whole plan's duration is read off at these.
_JUST_FAILED = EarlierSteps(failures=1, is_retry=True, last_succeeded=False, own_failures=1)
_NEVER = TimeLeft(0.0, Distribution.exactly(0.0), Distribution.exactly(0.0))


def recovery_factor(history: Sequence[Recovery], kind: str, failed_step: Call | None) -> float:
    """Estimates how often this kind of recovery succeeds, as a share of what the assessor expects.

    Recoveries from other actions' failures update the prior first. The result is then the prior for
    the recoveries from failures of this step's action.
    """
    action = failed_step.name if failed_step else None
    of_kind = [recovery for recovery in history if recovery.kind == kind]
    of_others = [r for r in of_kind if r.step.partition("(")[0] != action]
    of_action = [r for r in of_kind if r.step.partition("(")[0] == action]
    factor = _PRIOR_FACTORS[kind]
    for group in (of_others, of_action):
        successes, expected = sum(r.succeeded for r in group), sum(r.assessed for r in group)
        factor = min((successes + _PRIOR_WEIGHT * factor) / (expected + _PRIOR_WEIGHT), 1.0)
    return factor


class AssessorWithPriors:
    """Keeps an assessor that answers even on a robot with no experience.

    The assessor refuses an action that it knows nothing about, so each one gets a default prior.
    """

    def __init__(self, domain: Domain, store: Reader) -> None:
        self.domain, self.store = domain, store
        self.current = Assessor(store, domain)
        self._actions: dict[str, Action] = {}

    def covering(self, acts: Sequence[Act]) -> Assessor:
        """Returns an assessor that can predict these steps."""
        totals, actions = self.current.totals, dict(self._actions)
        for act in acts:
            outcomes = totals.get(logged_name(act.call.name, totals), Counter())
            has_succeeded = bool(outcomes[Outcome.SUCCEEDED])
            actions[act.call.name] = _with_default_prior(act, has_succeeded=has_succeeded)
        if actions != self._actions:
            domain = replace(self.domain, actions={**self.domain.actions, **actions})
            self.current, self._actions = Assessor(self.store, domain), actions
            self.current.refresh()
        return self.current


class Chances:
    """Answers the questions of one decision, each once, from what the store holds as it begins."""

    def __init__(self, assessors: AssessorWithPriors, now: float) -> None:
        assessors.current.refresh()
        self._assessors, self._now = assessors, now
        self._history = assessors.store.events(Recovery, _MAX_HISTORY)
        self._factors: dict[tuple[str, str | None], float] = {}
        self._steps: dict[tuple[Call, float | None, EarlierSteps], TimeLeft] = {}
        self._is_stepwise: dict[str, bool] = {}
        self.plan: Callable[[str, Entry, Facts], TimeLeft] = cache(self._whole_plan)

    def factor(self, kind: str, failed_step: Call | None) -> float:
        """Returns `recovery_factor` for the stored recoveries."""
        if (key := (kind, failed_step.name if failed_step else None)) not in self._factors:
            self._factors[key] = recovery_factor(self._history, kind, failed_step)
        return self._factors[key]

    def answer_seconds(self) -> Distribution:
        """Returns how long a person takes to answer."""
        asked = (each for each in self._history if each.kind == ASK)
        answered = (each.duration for each in asked if not each.reason.endswith(NO_ANSWER))
        return Distribution.of([*_PRIOR_ANSWER_SECONDS, *answered])

    def is_stepwise(self, plan: str, task: Task) -> bool:
        """Whether `step` can predict a plan: it is actions in a row, and no trip between places."""
        if plan not in self._is_stepwise:
            nodes, site = task.root.nodes, self._assessors.current.site
            is_flat = bool(nodes) and all(isinstance(node, Act) for node in nodes)
            has_trips = site.trips and Itinerary(site, task).has_trips(task)
            self._is_stepwise[plan] = is_flat and not has_trips
        return self._is_stepwise[plan]

    def step(self, act: Act, *, has_failed: bool, is_retry: bool) -> TimeLeft:
        """Predicts a step. `is_retry` adds an imagined failure. A real one is in the log."""
        earlier = _JUST_FAILED if is_retry else EarlierSteps()
        return self._predict(act, earlier._replace(has_succeeded=not has_failed))

    def wait_gain(self, act: Act, seconds: float) -> float:
        """Returns what a wait multiplies the chance of a retry by."""
        at_once, later = (
            self._predict(act, _JUST_FAILED._replace(pause=x)).chance for x in (0, seconds)
        )
        return later / at_once if at_once else 1.0

    def _predict(self, act: Act, earlier: EarlierSteps) -> TimeLeft:
        if (key := (act.call, act.timeout, earlier)) not in self._steps:
            prediction = self._assessors.covering([act]).predict(act.call, self._now, earlier)
            found = prediction and prediction.from_start()
            if found is None:  # It has succeeded, but was never timed.
                usual = Distribution.exactly(_DEFAULT_SECONDS)
                found = TimeLeft(prediction.rate.mean if prediction else 0.0, usual, usual)
            self._steps[key] = found.with_timeout(act.timeout, 0.0)
        return self._steps[key]

    def _whole_plan(self, plan: str, entry: Entry, facts: Facts) -> TimeLeft:
        """Predicts a plan from `entry` to its end. A failure is taken to last as a success does."""
        assessor = self._assessors.covering(ground(plan, self._assessors.domain).acts())
        model = LearnedModel(assessor, lambda: self._now)
        try:
            outlook = model.outlook(plan, facts, RunningPlan(0, entry) if entry else None)
        except AssessmentError:
            return _NEVER
        if outlook is None or not (chance := outlook.chance_within(_SECONDS[-1])):
            return _NEVER
        weights = np.diff([outlook.chance_within(seconds) for seconds in _SECONDS], prepend=0.0)
        duration = Distribution.of(_SECONDS[weights > 0], weights[weights > 0])
        return TimeLeft(chance, duration, duration)


def _with_default_prior(act: Act, *, has_succeeded: bool) -> Action:
    action, prior = act.action, act.action.prior
    prior = replace(
        prior,
        success=_DEFAULT_SUCCESS if prior.success is None else prior.success,
        duration=prior.duration or (None if has_succeeded else _DEFAULT_SECONDS),
    )
    names = action.parameters or tuple(map(str, range(1, len(act.call.arguments) + 1)))
    return replace(action, prior=prior, parameters=names)
