"""The two parts of a recovery option's score: the assessor's probability, and a learned factor.

    score = P(task completes in time) * factor(kind) * factor(retry) ** (earlier failures)

The assessor knows how an action usually goes. The factor corrects that for the fact that something
has just failed.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from exec_monitor.assessment import AssessmentError, Assessor
from exec_monitor.assessment.names import logged_name
from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.scripts import Action
from exec_monitor.domain.task import Act
from exec_monitor.experience import Outcome, Reader
from exec_monitor.experience.events import Recovery
from exec_monitor.recovery.library import Facts
from exec_monitor.recovery.options import ASK, NEXT_GOAL, REDO, REPLAN, RETRY
from exec_monitor.utility import LearnedModel, RunningPlan

# The prior of an action that states none. The duration is used only until it has succeeded once.
_DEFAULT_SUCCESS, _DEFAULT_SECONDS = 0.9, 10.0
# On a real log, 81% of attempts succeed but only 7% of immediate retries. The prior for a retry is
# higher than that, because a slipped grasp repeats far less often than a blocked corridor does.
_PRIOR_FACTORS = {RETRY: 0.3, REDO: 0.7, REPLAN: 0.7, NEXT_GOAL: 1.0, ASK: 0.5}
_PRIOR_WEIGHT = 3.0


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


class PlanAssessor:
    """Asks the assessor how likely a plan is to succeed, even on a robot with no experience.

    The assessor refuses an action that it knows nothing about, so each one gets a default prior.
    """

    def __init__(self, domain: Domain, store: Reader, clock: Callable[[], float]) -> None:
        self._domain, self._store, self._clock = domain, store, clock
        self._actions: dict[str, Action] = {}
        self._assessor = Assessor(store, domain)

    def probability(self, plan: str, entry: tuple[int, ...], facts: Facts, seconds: float) -> float:
        """Returns the probability that the plan runs from `entry` to its end within `seconds`."""
        self._add_default_priors(plan)
        model = LearnedModel(self._assessor, self._clock)
        model.begin_tick()
        try:
            outlook = model.outlook(plan, facts, RunningPlan(0, entry) if entry else None)
        except AssessmentError:
            return 0.0
        return outlook.chance_within(seconds) if outlook else 0.0

    def _add_default_priors(self, plan: str) -> None:
        totals, actions = self._store.totals(), dict(self._actions)
        for act in ground(plan, self._domain).acts():
            outcomes = totals.get(logged_name(act.call.name, totals), Counter())
            has_succeeded = bool(outcomes[Outcome.SUCCEEDED])
            actions[act.call.name] = _with_default_prior(act, has_succeeded=has_succeeded)
        if actions != self._actions:
            domain = replace(self._domain, actions={**self._domain.actions, **actions})
            self._assessor, self._actions = Assessor(self._store, domain), actions


def _with_default_prior(act: Act, *, has_succeeded: bool) -> Action:
    action, prior = act.action, act.action.prior
    prior = replace(
        prior,
        success=_DEFAULT_SUCCESS if prior.success is None else prior.success,
        duration=prior.duration or (None if has_succeeded else _DEFAULT_SECONDS),
    )
    names = action.parameters or tuple(map(str, range(1, len(act.call.arguments) + 1)))
    return replace(action, prior=prior, parameters=names)
