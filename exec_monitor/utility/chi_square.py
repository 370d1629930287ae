"""The model of Ziparo et al. (2010): a duration is `t0` plus a chi-square variable.

The convolution of two is a third, with shifts and degrees of freedom added. Steps never fail.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from exec_monitor.assessment import AssessmentError, Assessor
from exec_monitor.domain.calls import Call
from exec_monitor.domain.task import Act, nominal_acts
from exec_monitor.experience import Outcome
from exec_monitor.utility.ground_plans import GroundPlans
from exec_monitor.utility.situation import RunningPlan

_MIN_DOF = 0.1


class ChiSquare(NamedTuple):
    """Seconds: the least, and the degrees of freedom, which are the mean of the rest."""

    t0: float
    dof: float

    @classmethod
    def fit(cls, seconds: Sequence[float]) -> "ChiSquare":
        """From the shortest duration and the mean. The paper leaves the fit open."""
        return cls(min(seconds), max(sum(seconds) / len(seconds) - min(seconds), _MIN_DOF))

    def chance_within(self, seconds: float) -> float:
        """The share that ends in that time."""
        from scipy.special import chdtr

        return (
            float(chdtr(self.dof, max(seconds - self.t0, 0.0)))
            if self.dof
            else float(seconds >= self.t0)
        )

    def after(self, spent: float) -> "ChiSquare":
        """The chi-square with the mean of the time left. When long overdue, that is two seconds."""
        from scipy.special import chdtrc

        excess = spent - self.t0
        if excess <= 0:
            return ChiSquare(-excess, self.dof)
        lasting = float(chdtrc(self.dof, excess))
        if lasting < 1e-200:
            return ChiSquare(0.0, 2.0)
        return ChiSquare(0.0, self.dof * float(chdtrc(self.dof + 2, excess)) / lasting - excess)


Hook = Callable[[Call, frozenset[Call], ChiSquare], tuple[float, float]]


class ChiSquareModel:
    """Takes a plan as the sequence of steps that it makes when all goes well.

    `hook` gets a call, the facts now, and the stated or fitted duration; it returns `t0` and `dof`.
    """

    def __init__(self, assessor: Assessor, hook: Hook | None = None) -> None:
        self._assessor = assessor
        self._hook = hook
        self._plans = GroundPlans(assessor.domain)
        self._fitted: dict[Call, tuple[ChiSquare, int]] = {}

    def begin_tick(self) -> None:
        """Learns what is new in the store."""
        self._assessor.refresh()

    def outlook(
        self, task: str, facts: frozenset[Call], running: RunningPlan | None = None
    ) -> ChiSquare | None:
        """From the plan's beginning, or from its running step. None if it cannot run now."""
        ground = self._plans.starting(task, facts, running.entry if running else None)
        if ground is None:
            return None
        steps = [self._duration(act, facts) for act in nominal_acts(ground.root, ground.entry)]
        if running and steps:
            steps[0] = steps[0].after(running.step_elapsed)
        return ChiSquare(sum(step.t0 for step in steps), sum(step.dof for step in steps))

    def _duration(self, act: Act, facts: frozenset[Call]) -> ChiSquare:
        values = dict(zip(act.action.parameters, act.call.arguments, strict=False))
        stated = (
            ChiSquare(case.t0, case.dof)
            for case in act.action.chi_square
            if case.condition.bind(values).holds(facts)
        )
        duration = next(stated, None) or self._fit(act.call)
        return ChiSquare(*self._hook(act.call, facts, duration)) if self._hook else duration

    def _fit(self, call: Call) -> ChiSquare:
        assessor, known = self._assessor, self._fitted.get(call)
        if known is None or assessor.has_changed({call.name}, known[1]):
            timed = [
                attempt
                for attempt in assessor.predictor.knowledge.study(call.name)
                if attempt.outcome is Outcome.SUCCEEDED and attempt.duration is not None
            ]
            alike = [a for a in timed if sorted(a.arguments.values()) == sorted(call.arguments)]
            if not timed:
                raise AssessmentError(
                    f"{call} has no timed success. Run it, or state its chi_square."
                )
            seconds = [attempt.duration or 0.0 for attempt in alike or timed]
            known = self._fitted[call] = ChiSquare.fit(seconds), assessor.revision
        return known[0]
