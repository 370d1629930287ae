"""The assessor's chance for a plan, also on a robot's first day."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from exec_monitor.assessment import AssessmentError, Assessor
from exec_monitor.assessment.names import logged_name
from exec_monitor.domain import Domain
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.scripts import Action
from exec_monitor.domain.task import Act
from exec_monitor.experience import Outcome, Reader
from exec_monitor.recovery.library import Facts
from exec_monitor.utility import LearnedModel, RunningPlan

# The prior of an action that states none. Its seconds count only until it has succeeded once.
_SUCCESS, _SECONDS = 0.9, 10.0


class PlanChances:
    """The assessor would refuse an action that it knows nothing of, so each is given a prior."""

    def __init__(self, domain: Domain, store: Reader, clock: Callable[[], float]) -> None:
        self._domain, self._store, self._clock = domain, store, clock
        self._actions: dict[str, Action] = {}
        self._assessor = Assessor(store, domain)

    def of(self, plan: str, entry: tuple[int, ...], facts: Facts, seconds: float) -> float:
        """That it runs from `entry` to its end within the time."""
        totals, actions = self._store.totals(), dict(self._actions)
        for act in ground(plan, self._domain).acts():
            outcomes = totals.get(logged_name(act.call.name, totals), Counter())
            actions[act.call.name] = _with_prior(act, is_timed=bool(outcomes[Outcome.SUCCEEDED]))
        if actions != self._actions:
            domain = replace(self._domain, actions={**self._domain.actions, **actions})
            self._assessor, self._actions = Assessor(self._store, domain), actions
        model = LearnedModel(self._assessor, self._clock)
        model.begin_tick()
        try:
            outlook = model.outlook(plan, facts, RunningPlan(0, entry) if entry else None)
        except AssessmentError:
            return 0.0
        return outlook.chance_within(seconds) if outlook else 0.0


def _with_prior(act: Act, *, is_timed: bool) -> Action:
    action, prior = act.action, act.action.prior
    prior = replace(
        prior,
        success=_SUCCESS if prior.success is None else prior.success,
        duration=prior.duration or (None if is_timed else _SECONDS),
    )
    names = action.parameters or tuple(map(str, range(1, len(act.call.arguments) + 1)))
    return replace(action, prior=prior, parameters=names)
