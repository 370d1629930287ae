"""Algorithm 1 of Ziparo et al. (2010): the utility of every plan, and when to switch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from exec_monitor.assessment import AssessmentError
from exec_monitor.common.wording import percent, span
from exec_monitor.domain.calls import Call
from exec_monitor.domain.goals import Plan
from exec_monitor.utility.learned import Curve, MidStep
from exec_monitor.utility.situation import Outlook, PlanModel, RunningPlan, TaskSituation
from exec_monitor.utility.value_of_waiting import value_of_waiting

MARGIN = 0.05
HOLD = 0.3
_TIE = 0.02
_WORTH_A_WAIT = 0.01


@dataclass(frozen=True, kw_only=True)
class PlanUtility:
    """The fields of `PlanUtility.msg`. `seconds_left` is to the deadline; None if there is none."""

    plan: str
    goal: str
    can_run: bool
    value: float
    seconds_left: float | None
    chance: float
    utility: float
    switch_cost: float
    remark: str


@dataclass(frozen=True, kw_only=True)
class Advice:
    """`choice` is the index of the plan to run, or -1. A `reason` comes with each change."""

    plans: tuple[PlanUtility, ...]
    choice: int
    reason: str


class PlanMonitor:
    """Follows one task.

    Another plan must lead by its switch cost and by `margin` of its value, for `hold` seconds.
    """

    def __init__(
        self, plans: Sequence[Plan], model: PlanModel, *, margin: float = MARGIN, hold: float = HOLD
    ) -> None:
        self._plans = plans
        self._model = model
        self._margin = margin
        self._hold = hold
        self._leading_since: float | None = None
        self._last_running = -1
        self._outlooks: dict[int, Outlook | None] = {}
        # How each plan looked when it was left, and the facts just after.
        self._left: dict[int, tuple[Outlook, frozenset[Call]]] = {}

    def tick(self, situation: TaskSituation) -> Advice:
        """Works out every utility anew."""
        self._model.begin_tick()
        current = situation.running.index if situation.running else -1
        if self._last_running != current:
            self._last_running, self._leading_since = current, None
            self._left.pop(current, None)
        rows = tuple(self._evaluate(index, situation) for index in range(len(self._plans)))
        others = [i for i, row in enumerate(rows) if row.can_run and i != current]
        if situation.running is None:
            best = self._first_choice(rows, others)
            return Advice(
                plans=rows, choice=best, reason=_reason(None, rows[best]) if others else ""
            )

        best = max(others, key=lambda i: rows[i].utility - rows[i].switch_cost, default=current)
        old, new = rows[current], rows[best]
        # A plan that cannot be judged is not thereby a bad one.
        leads = (
            not old.remark
            and new.utility - new.switch_cost - self._margin * new.value > old.utility
        )
        if not leads or best == current or self._pays_to_wait(situation.running, old, new, best):
            self._leading_since = None
        elif self._leading_since is None:
            self._leading_since = situation.elapsed
        has_held = (
            self._leading_since is not None
            and situation.elapsed - self._leading_since >= self._hold
        )
        if has_held:
            if (outlook := self._outlooks[current]) is not None:
                self._left.setdefault(current, (outlook, situation.facts))
            return Advice(plans=rows, choice=best, reason=_reason(old, new))
        return Advice(plans=rows, choice=current, reason="")

    def _first_choice(self, rows: Sequence[PlanUtility], others: Sequence[int]) -> int:
        """Of plans that are as good as equal, the one listed first."""
        worth = {index: rows[index].utility for index in others}
        if all(rows[index].chance < _TIE for index in others):  # Late is still better than never.
            outlooks = ((index, self._outlooks[index]) for index in others)
            worth = {
                i: 0.0 if o is None else rows[i].value * o.chance_within(math.inf)
                for i, o in outlooks
            }
        enough = (1 - _TIE) * max(worth.values(), default=0.0)
        return next((index for index in others if worth[index] >= enough), -1)

    def _pays_to_wait(
        self, running: RunningPlan, old: PlanUtility, new: PlanUtility, best: int
    ) -> bool:
        mid_step, other = self._outlooks[running.index], self._outlooks[best]
        if not (
            running.step_elapsed and isinstance(mid_step, MidStep) and isinstance(other, Curve)
        ):
            return False
        waiting = value_of_waiting(
            mid_step,
            old.value,
            math.inf if old.seconds_left is None else old.seconds_left,
            other=other,
            other_value=new.value,
            other_seconds_left=math.inf if new.seconds_left is None else new.seconds_left,
            switch_cost=new.switch_cost,
        )
        return waiting > new.utility - new.switch_cost + _WORTH_A_WAIT * new.value

    def _evaluate(self, index: int, situation: TaskSituation) -> PlanUtility:
        plan, facts, elapsed = self._plans[index], situation.facts, situation.elapsed
        running = (
            situation.running if situation.running and situation.running.index == index else None
        )
        seconds_left = plan.deadline.at(facts, elapsed) - elapsed
        chance, can_run, remark = 0.0, index not in situation.excluded, ""
        try:
            outlook = self._model.outlook(plan.task, facts, running) if can_run else None
            can_run = outlook is not None
            chance = outlook.chance_within(seconds_left) if outlook is not None else 0.0
        except AssessmentError as error:
            outlook, remark = None, str(error)
        self._outlooks[index] = outlook
        if not running and index in self._left and self._left[index][1] == facts:
            # Starting over is no better than going on would have been, until the world changes.
            chance = min(chance, self._left[index][0].chance_within(seconds_left))
        value = plan.value.at(facts, elapsed)
        return PlanUtility(
            plan=plan.task,
            goal=plan.goal,
            can_run=can_run,
            value=value,
            seconds_left=seconds_left if math.isfinite(seconds_left) else None,
            chance=chance,
            utility=value * chance,
            switch_cost=plan.switch_cost.at(facts, elapsed),
            remark=remark,
        )


def _reason(old: PlanUtility | None, new: PlanUtility) -> str:
    def described(row: PlanUtility) -> str:
        limit = "" if row.seconds_left is None else f" in the {span(max(row.seconds_left, 0))} left"
        return f"a chance of {percent(row.chance)} to succeed{limit} (utility {row.utility:.3g})"

    if old is None:
        return f"'{new.plan}' is the best plan that can run, with {described(new)}."
    return (
        f"'{old.plan}' has {described(old)}, and '{new.plan}' has {percent(new.chance)} "
        f"(utility {new.utility:.3g}, less {new.switch_cost:.3g} to switch)."
    )
