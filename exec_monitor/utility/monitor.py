"""The plan monitor, which computes the utility of every plan and advises when to switch.

The paper's rule is `algorithm.select_plan`. This module holds our additions around it:

- Hysteresis: the other plan must lead by a margin, and keep that lead for some time.
- The value of waiting: a switch is put off while the running step is worth a little more time.
- A plan that was abandoned does not look better merely because it would start afresh.
- The first choice prefers the plan listed first, and a late success to none.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exec_monitor.assessment import AssessmentError
from exec_monitor.common.wording import percent, span
from exec_monitor.domain.calls import Call
from exec_monitor.domain.goals import Plan
from exec_monitor.models.distribution import Floats, even_shares
from exec_monitor.utility.algorithm import select_plan
from exec_monitor.utility.learned import MidStepOutlook, SuccessCurve
from exec_monitor.utility.situation import NO_PLAN, Outlook, PlanModel, RunningPlan, TaskSituation

DEFAULT_MARGIN = 0.05  # A share of the other plan's value.
DEFAULT_HOLD = 0.3  # Seconds.
_TIE_TOLERANCE = 0.02  # A share of the best utility.
_HOPELESS_CHANCE = 0.02
_MIN_GAIN_FROM_WAITING = 0.01  # A share of the other plan's value.
_WAITING_TIMES = 50  # How many lengths of wait are tried.


@dataclass(frozen=True, kw_only=True)
class PlanUtility:
    """One plan's utility at one moment, with the fields of `PlanUtility.msg`.

    `seconds_left` is the time to the deadline, or None if there is none. `remark` says why the
    plan could not be predicted, and is otherwise empty.
    """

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
    """The plan that the monitor recommends, with the utilities of all plans.

    `choice` is an index into `plans`, or -1 if none can run. `reason` is one sentence if the
    choice is not the running plan, and is otherwise empty.
    """

    plans: tuple[PlanUtility, ...]
    choice: int
    reason: str


class _Evaluation(NamedTuple):
    """A plan's published figures, and the prediction behind them."""

    figures: PlanUtility
    outlook: Outlook | None
    seconds_left: float  # Infinite if there is no deadline.


class _Abandoned(NamedTuple):
    """The prediction for a plan when the monitor advised leaving it, and the facts then."""

    outlook: Outlook
    facts: frozenset[Call]


class PlanMonitor:
    """Advises which plan one task should run. Call `tick` regularly while the task runs.

    To take over, another plan must lead by its switch cost plus `margin` times its value, and keep
    that lead for `hold` seconds.
    """

    def __init__(
        self,
        plans: Sequence[Plan],
        model: PlanModel,
        *,
        margin: float = DEFAULT_MARGIN,
        hold: float = DEFAULT_HOLD,
    ) -> None:
        self._plans = plans
        self._model = model
        self._margin = margin
        self._hold = hold
        self._current = NO_PLAN
        self._leading_since: float | None = None
        self._abandoned: dict[int, _Abandoned] = {}

    def tick(self, situation: TaskSituation) -> Advice:
        """Computes the utility of every plan, and returns the plan to run."""
        self._model.begin_tick()
        current = situation.running.index if situation.running else NO_PLAN
        if current != self._current:
            self._current, self._leading_since = current, None
            self._abandoned.pop(current, None)
        evaluations = [self._evaluate(index, situation) for index in range(len(self._plans))]
        plans = tuple(evaluation.figures for evaluation in evaluations)
        executable = [index for index, plan in enumerate(plans) if plan.can_run]

        if situation.running is None:
            first = _first_choice({index: evaluations[index] for index in executable})
            reason = _reason_to_start(plans[first]) if executable else ""
            return Advice(plans=plans, choice=first, reason=reason)

        best = select_plan(
            executable,
            current,
            utility=[plan.utility for plan in plans],
            switch_cost=[plan.switch_cost for plan in plans],
        )

        old, new = evaluations[current], evaluations[best]
        leads = best != current and self._leads_clearly(new, old, situation.running)
        if not self._has_held_lead(leads, situation.elapsed):
            return Advice(plans=plans, choice=current, reason="")
        if old.outlook is not None:
            self._abandoned.setdefault(current, _Abandoned(old.outlook, situation.facts))
        return Advice(plans=plans, choice=best, reason=_reason_to_switch(old.figures, new.figures))

    def _evaluate(self, index: int, situation: TaskSituation) -> _Evaluation:
        """Computes a plan's utility: its goal's value times its chance to succeed in time."""
        plan, facts, elapsed = self._plans[index], situation.facts, situation.elapsed
        running = situation.running if index == self._current else None
        seconds_left = plan.deadline.at(facts, elapsed) - elapsed
        chance, can_run, remark = 0.0, index not in situation.excluded, ""
        try:
            outlook = self._model.outlook(plan.task, facts, running) if can_run else None
            can_run = outlook is not None
            chance = outlook.chance_within(seconds_left) if outlook is not None else 0.0
        except AssessmentError as error:
            outlook, remark = None, str(error)
        abandoned = self._abandoned.get(index)
        if abandoned and not running and abandoned.facts == facts:
            # Until the facts change, starting over is no better than going on would have been.
            chance = min(chance, abandoned.outlook.chance_within(seconds_left))
        value = plan.value.at(facts, elapsed)
        figures = PlanUtility(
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
        return _Evaluation(figures, outlook, seconds_left)

    def _leads_clearly(self, new: _Evaluation, old: _Evaluation, running: RunningPlan) -> bool:
        """Returns whether the new plan leads by the margin, and waiting would not gain more."""
        if old.figures.remark:  # A plan that cannot be predicted is not necessarily a bad one.
            return False
        value, switching_now = new.figures.value, new.figures.utility - new.figures.switch_cost
        if switching_now - self._margin * value <= old.figures.utility:
            return False
        waiting = _value_of_waiting(old, new) if running.step_elapsed else None
        return waiting is None or waiting <= switching_now + _MIN_GAIN_FROM_WAITING * value

    def _has_held_lead(self, leads: bool, elapsed: float) -> bool:
        """Times the lead, and returns whether it has lasted for `hold` seconds."""
        if not leads:
            self._leading_since = None
            return False
        if self._leading_since is None:
            self._leading_since = elapsed
        return elapsed - self._leading_since >= self._hold


def _first_choice(candidates: dict[int, _Evaluation]) -> int:
    """Chooses a plan when none is running. Of nearly equal plans, the first listed wins."""
    utility = {index: each.figures.utility for index, each in candidates.items()}
    if all(each.figures.chance < _HOPELESS_CHANCE for each in candidates.values()):
        # No plan will meet its deadline, but late is still better than never.
        utility = {
            index: 0.0 if outlook is None else figures.value * outlook.chance_within(math.inf)
            for index, (figures, outlook, _) in candidates.items()
        }
    good_enough = (1 - _TIE_TOLERANCE) * max(utility.values(), default=0.0)
    return next((index for index in candidates if utility[index] >= good_enough), NO_PLAN)


def _value_of_waiting(old: _Evaluation, new: _Evaluation) -> float | None:
    """Returns the utility of giving the running step more time, and switching only then.

    A plan's utility assumes that the plan is followed to its end. But a robot that stays can still
    switch later, or when the step fails, so switching at the first lead is often too early.
    Returns None for a model that does not predict the running step on its own.
    """
    running, other = old.outlook, new.outlook
    if not (isinstance(running, MidStepOutlook) and isinstance(other, SuccessCurve)):
        return None

    def staying(rest: SuccessCurve, after: Floats) -> Floats:
        return old.figures.value * rest.chances_within(old.seconds_left - after)

    def switching(after: Floats) -> Floats:
        chances = other.chances_within(new.seconds_left - after)
        return new.figures.value * chances - new.figures.switch_cost

    step, shares = running.step, even_shares(_WAITING_TIMES)
    successes, failures = step.if_success.quantiles(shares), step.if_failure.quantiles(shares)
    on_success = staying(running.after_success, successes)
    on_failure = np.maximum(staying(running.after_failure, failures), switching(failures))

    # One row for each length of wait. The best wait ends just after a time when success may come.
    waits = successes[:, None]
    if_success = np.where(successes <= waits, on_success, switching(waits)).mean(axis=1)
    if_failure = np.where(failures <= waits, on_failure, switching(waits)).mean(axis=1)
    return float((step.chance * if_success + (1 - step.chance) * if_failure).max())


def _reason_to_start(plan: PlanUtility) -> str:
    return f"'{plan.plan}' is the best plan that can run, with {_describe_chance(plan)}."


def _reason_to_switch(old: PlanUtility, new: PlanUtility) -> str:
    return (
        f"'{old.plan}' has {_describe_chance(old)}, and '{new.plan}' has {percent(new.chance)} "
        f"(utility {new.utility:.3g}, less {new.switch_cost:.3g} to switch)."
    )


def _describe_chance(plan: PlanUtility) -> str:
    limit = "" if plan.seconds_left is None else f" in the {span(max(plan.seconds_left, 0))} left"
    return f"a chance of {percent(plan.chance)} to succeed{limit} (utility {plan.utility:.3g})"
