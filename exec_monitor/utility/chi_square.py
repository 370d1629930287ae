"""The paper's model of plans (Ziparo et al. 2010), in which steps never fail.

A duration is `t0` plus a chi-square variable. The sum of two such durations has the same form:
their shifts add, and so do their degrees of freedom.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from exec_monitor.assessment import AssessmentError, Assessor
from exec_monitor.domain.bookmarks import Bookmark
from exec_monitor.domain.calls import Call
from exec_monitor.domain.controls import Loop
from exec_monitor.domain.task import Act, Control, Node, Parallel, Wait, nominal_acts, nominal_turns
from exec_monitor.experience import Outcome
from exec_monitor.utility.ground_plans import GroundPlans
from exec_monitor.utility.situation import RunningPlan

_MIN_DOF = 0.1


class ChiSquare(NamedTuple):
    """A shifted chi-square duration in seconds. Its minimum is `t0`, and its mean `t0 + dof`."""

    t0: float
    dof: float

    @classmethod
    def fit(cls, seconds: Sequence[float]) -> "ChiSquare":
        """Fits the minimum and the mean of some durations. The paper leaves the fit open."""
        return cls(min(seconds), max(sum(seconds) / len(seconds) - min(seconds), _MIN_DOF))

    def chance_within(self, seconds: float) -> float:
        """Returns the probability of ending within that time."""
        from scipy.special import chdtr

        return (
            float(chdtr(self.dof, max(seconds - self.t0, 0.0)))
            if self.dof
            else float(seconds >= self.t0)
        )

    def after(self, spent: float) -> "ChiSquare":
        """Returns the chi-square whose mean is the expected time left after `spent` seconds.

        For a step that is long overdue, that mean tends to two seconds.
        """
        from scipy.special import chdtrc

        excess = spent - self.t0
        if excess <= 0:
            return ChiSquare(-excess, self.dof)
        survival = float(chdtrc(self.dof, excess))
        if survival < 1e-200:
            return ChiSquare(0.0, 2.0)
        return ChiSquare(0.0, self.dof * float(chdtrc(self.dof + 2, excess)) / survival - excess)


DurationHook = Callable[[Call, frozenset[Call], ChiSquare], tuple[float, float]]


class ChiSquareModel:
    """Predicts a plan as the sum of the steps that it runs when all goes well.

    A parallel step counts as the branch that is expected to end it.

    `hook` may adjust each step's duration to the state. It receives the call, the current facts,
    and the stated or fitted duration, and returns `t0` and `dof`.
    """

    def __init__(self, assessor: Assessor, hook: DurationHook | None = None) -> None:
        self._assessor = assessor
        self._hook = hook
        self._plans = GroundPlans(assessor.domain)
        self._fitted: dict[Call, tuple[ChiSquare, int]] = {}

    def begin_tick(self) -> None:
        """Learns from the attempts that are new in the store."""
        self._assessor.refresh()

    def outlook(
        self, task: str, facts: frozenset[Call], running: RunningPlan | None = None
    ) -> ChiSquare | None:
        """Predicts a plan from its beginning or its running step. None if it cannot start now."""
        entry, bookmarks = (running.entry, running.bookmarks) if running else (None, ())
        ground = self._plans.starting(task, facts, entry, bookmarks)
        if ground is None:
            return None
        marks, first = dict(ground.bookmarks), ground.node_at_entry()
        if not isinstance(first, Wait):
            first = next(nominal_acts(ground.root, ground.entry), first)
        if running and running.step_elapsed:
            marks[first] = Bookmark(ground.entry, seconds=running.step_elapsed)
        return self._rest(ground.root, ground.entry, marks, facts)

    def _rest(
        self,
        node: Node,
        entry: tuple[int, ...],
        marks: dict[Node, Bookmark],
        facts: frozenset[Call],
    ) -> ChiSquare:
        """Returns the time that a node still needs, from its entry or its bookmark."""
        mark = marks.get(node, Bookmark(()))
        if mark.succeeded is not None:
            return ChiSquare(0.0, 0.0)
        if isinstance(node, Act):
            return self._duration(node, facts).after(mark.seconds)
        if isinstance(node, Wait):
            return ChiSquare(max(node.seconds - mark.seconds, 0.0), 0.0)
        turns = list(nominal_turns(node, entry or (() if mark.child is None else (mark.child,))))
        if isinstance(node, Parallel):
            failed = {each for each, its in marks.items() if its.succeeded is False}
            ends = [self._rest(*turn, marks, facts) for turn in turns if turn[0] not in failed]
            needed = len(ends) if node.waits_for_all else node.successes
            return max(sorted(ends, key=sum)[:needed], key=sum, default=ChiSquare(0.0, 0.0))
        parts = [self._rest(*turn, marks, facts) for turn in turns]
        if isinstance(node, Control) and isinstance(node.rule, Loop) and node.rule.while_succeeding:
            t0, dof = self._rest(node.nodes[0], (), {}, facts)
            later = max((node.rule.times or 0) - mark.runs - 1, 0)
            parts.append(ChiSquare(later * t0, later * dof))
        return ChiSquare(sum(part.t0 for part in parts), sum(part.dof for part in parts))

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
        """Fits the successes with the call's arguments, or else all successes of its action."""
        assessor, cached = self._assessor, self._fitted.get(call)
        if cached is None or assessor.has_changed({call.name}, cached[1]):
            timed = [
                attempt
                for attempt in assessor.predictor.cache.recent_attempts(call.name)
                if attempt.outcome is Outcome.SUCCEEDED and attempt.duration is not None
            ]
            matching = [a for a in timed if sorted(a.arguments.values()) == sorted(call.arguments)]
            if not timed:
                raise AssessmentError(
                    f"{call} has no timed success. Run it, or state its chi_square."
                )
            seconds = [attempt.duration or 0.0 for attempt in matching or timed]
            cached = self._fitted[call] = ChiSquare.fit(seconds), assessor.revision
        return cached[0]
