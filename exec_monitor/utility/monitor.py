"""The plan monitor, which computes the utility of every plan and advises when to switch.

The paper's rule is `algorithm.select_plan`. This module holds our additions around it:

- Looking ahead: each choice is also valued by what the best later choices make of it.
- Hysteresis: the other plan must lead by a margin, and keep that lead for some time.
- The value of waiting: a switch is put off while the running step is worth a little more time.
- A plan that was abandoned does not look better merely because it would start afresh.
- The first choice prefers the plan listed first, and a late success to none.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from exec_monitor.assessment import AssessmentError
from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import Call
from exec_monitor.domain.goals import Plan
from exec_monitor.models.distribution import Floats, even_shares
from exec_monitor.utility.advice import (
    HOPELESS_CHANCE,
    MIN_GAIN_FROM_WAITING,
    Advice,
    PlanUtility,
    advice_for,
    advice_to_leave,
    is_hopeless,
    reason_to_start,
    reason_to_switch,
    utility_of,
    with_values,
)
from exec_monitor.utility.algorithm import select_plan
from exec_monitor.utility.fallbacks import MAX_PLANS, PlanLookAhead
from exec_monitor.utility.learned import LearnedModel, MidStepOutlook, SuccessCurve
from exec_monitor.utility.look_ahead import WAITING_TIMES, LookAhead, Option, best_wait
from exec_monitor.utility.route_advice import RouteAdvisor
from exec_monitor.utility.situation import NO_PLAN, Outlook, PlanModel, RunningPlan, TaskSituation

DEFAULT_MARGIN = 0.05  # A share of the other plan's value.
DEFAULT_HOLD = 0.3  # Seconds.
_TIE_TOLERANCE = 0.02  # A share of the best utility.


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
    that lead for `hold` seconds. With `look_ahead` and the learned model, plans get credit for
    their fallbacks, and may be retried, joined, or be routes.
    """

    def __init__(
        self,
        plans: Sequence[Plan],
        model: PlanModel,
        *,
        margin: float = DEFAULT_MARGIN,
        hold: float = DEFAULT_HOLD,
        look_ahead: bool = True,
    ) -> None:
        self._plans = plans
        self._model = model
        self._margin = margin
        self._hold = hold
        self._learned = model if look_ahead and isinstance(model, LearnedModel) else None
        self._fallbacks: PlanLookAhead | None = None
        self._routes: RouteAdvisor | None = None
        if any(plan.route for plan in plans):
            if self._learned is None:
                raise DomainError("A route needs the plan monitor's learned model, and look_ahead.")
            self._routes = RouteAdvisor(plans, self._learned, margin)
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
        if self._routes:
            advice = self._routes.advise(situation)
            is_due = self._has_held_lead(bool(situation.running and advice.leg), situation.elapsed)
            stay = Advice(plans=advice.plans, choice=current, reason="")
            return advice if is_due or not situation.running else stay
        evaluations = [self._evaluate(index, situation) for index in range(len(self._plans))]
        if situation.running is None:
            return self._advise_start(situation, evaluations)
        return self._advise_running(situation, situation.running, evaluations)

    def _advise_start(self, situation: TaskSituation, evaluations: list[_Evaluation]) -> Advice:
        """Chooses when no plan runs. Between nearly equal values, their own utilities decide."""
        look_ahead = self._look_ahead(situation, evaluations)
        options = self._options(look_ahead, situation) if look_ahead else []
        plans = with_values([each.figures for each in evaluations], options)
        first = _first_choice({i: x for i, x in enumerate(evaluations) if x.figures.can_run})
        if look_ahead and is_hopeless(options, plans):
            options = self._options(look_ahead, situation, is_late=True)
        if best := max(options, key=lambda option: option.value, default=None):
            own = next((x.value for x in options if x == Option(first, value=x.value)), 0.0)
            if first == NO_PLAN or own < (1 - _TIE_TOLERANCE) * best.value:
                return advice_for(best, plans)
        reason = "" if first == NO_PLAN else reason_to_start(plans[first])
        return Advice(plans=plans, choice=first, reason=reason)

    def _advise_running(
        self, situation: TaskSituation, running: RunningPlan, evaluations: list[_Evaluation]
    ) -> Advice:
        """Advises a switch that leads by its value, or by its own utility at no loss of value."""
        current, plans = running.index, tuple(each.figures for each in evaluations)
        best = select_plan(
            [index for index, plan in enumerate(plans) if plan.can_run],
            current,
            utility=[plan.utility for plan in plans],
            switch_cost=[plan.switch_cost for plan in plans],
        )
        old, advice, staying = evaluations[current], None, None
        if best != current and self._leads_clearly(evaluations[best], old, running):
            advice = Advice(
                plans=plans, choice=best, reason=reason_to_switch(plans[current], plans[best])
            )

        look_ahead = self._look_ahead(situation, evaluations)
        if look_ahead and isinstance(old.outlook, MidStepOutlook):
            staying = look_ahead.staying(self._without_abandoned(situation), old.outlook.step)
        if look_ahead and staying:
            options = self._options(look_ahead, situation)
            plans = with_values(plans, [*options, Option(current, value=max(staying))])
            own = next((x for x in options if x == Option(best, value=x.value)), None)
            if own and own.value < max(staying) - MIN_GAIN_FROM_WAITING * plans[best].value:
                advice = None
            advice = advice or advice_to_leave(options, staying, plans, self._margin)

        if not self._has_held_lead(advice is not None, situation.elapsed) or advice is None:
            return Advice(plans=plans, choice=current, reason="")
        if old.outlook is not None:
            self._abandoned.setdefault(current, _Abandoned(old.outlook, situation.facts))
        return replace(advice, plans=plans)

    def _look_ahead(
        self, situation: TaskSituation, evaluations: list[_Evaluation]
    ) -> PlanLookAhead | None:
        """Returns the look-ahead, over all plans or else over the likeliest few."""
        if self._learned is None or not any(plan.goal for plan in self._plans):
            return None
        needed = {each.plan_index for each in situation.failed_steps[-1:]} | {self._current}
        ranked = sorted(range(len(evaluations)), key=lambda i: -evaluations[i].figures.utility)
        needed = (needed - {NO_PLAN}) | set(ranked[:1])
        if self._fallbacks is None or not needed <= set(self._fallbacks.chosen):
            chosen = sorted(sorted(ranked, key=lambda i: i not in needed)[:MAX_PLANS])
            try:
                self._fallbacks = PlanLookAhead(self._plans, self._learned, chosen)
            except DomainError:  # Together the plans have too many steps.
                self._fallbacks = self._learned = None
        return self._fallbacks

    def _options(
        self, look_ahead: LookAhead, situation: TaskSituation, *, is_late: bool = False
    ) -> list[Option]:
        return look_ahead.options(self._without_abandoned(situation), is_late=is_late)

    def _without_abandoned(self, situation: TaskSituation) -> TaskSituation:
        """Closes the plans that were abandoned in this state, so that none counts as a fallback."""
        same = {index for index, each in self._abandoned.items() if each.facts == situation.facts}
        return replace(situation, excluded=situation.excluded | same - {self._current})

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
        figures = utility_of(plan, situation, chance, can_run=can_run, remark=remark)
        return _Evaluation(figures, outlook, seconds_left)

    def _leads_clearly(self, new: _Evaluation, old: _Evaluation, running: RunningPlan) -> bool:
        """Returns whether the new plan leads by the margin, and waiting would not gain more."""
        if old.figures.remark:  # A plan that cannot be predicted is not necessarily a bad one.
            return False
        value, switching_now = new.figures.value, new.figures.utility - new.figures.switch_cost
        if switching_now - self._margin * value <= old.figures.utility:
            return False
        waiting = _value_of_waiting(old, new) if running.step_elapsed else None
        return waiting is None or waiting <= switching_now + MIN_GAIN_FROM_WAITING * value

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
    if all(each.figures.chance < HOPELESS_CHANCE for each in candidates.values()):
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

    step, shares = running.step, even_shares(WAITING_TIMES)
    successes, failures = step.if_success.quantiles(shares), step.if_failure.quantiles(shares)
    on_success = staying(running.after_success, successes)
    on_failure = np.maximum(staying(running.after_failure, failures), switching(failures))
    return best_wait(
        step.chance, (successes, on_success), (failures, on_failure), switching(successes)
    )
