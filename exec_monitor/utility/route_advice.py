"""Advises a task whose goals are routes: which leg comes next, and when to give one up."""

from collections.abc import Sequence
from dataclasses import replace

from exec_monitor.domain.goals import Plan
from exec_monitor.utility.advice import (
    Advice,
    PlanUtility,
    advice_for,
    advice_to_leave,
    is_hopeless,
    utility_of,
    with_values,
)
from exec_monitor.utility.learned import LearnedModel
from exec_monitor.utility.look_ahead import Option, Staying
from exec_monitor.utility.routes import RouteLookAhead
from exec_monitor.utility.situation import NO_PLAN, TaskSituation


class RouteAdvisor:
    """Decides by all goals together. A goal's own utility comes from a look-ahead of its own."""

    def __init__(self, plans: Sequence[Plan], model: LearnedModel, margin: float) -> None:
        self._plans, self._margin = plans, margin
        self._together = RouteLookAhead(plans, model)
        self._alone = [RouteLookAhead([plan], model) for plan in plans if len(plans) > 1]

    def advise(self, situation: TaskSituation) -> Advice:
        """Returns the leg to make, or advice with no leg if the one that runs should go on."""
        running = situation.running
        options, staying = self._together.options(situation), _staying(self._together, situation)
        valued = options + (
            [Option(running.index, value=max(staying))] if running and staying else []
        )
        own = [self._own_values(index, situation) for index in range(len(self._alone))]
        figures = [
            self._utility(index, situation, values)
            for index, values in enumerate(own or [[option.value for option in valued]])
        ]
        plans = with_values(figures, valued)
        if running:
            leave = staying and advice_to_leave(options, staying, plans, self._margin)
            return leave or Advice(plans=plans, choice=running.index, reason="")
        if is_hopeless(options, plans):
            options = self._together.options(situation, is_late=True)
        best = max(options, key=lambda option: option.value, default=Option(NO_PLAN))
        if best.value <= 0:
            return Advice(plans=plans, choice=NO_PLAN, reason="No known leg leads to the goal.")
        return advice_for(best, plans)

    def _own_values(self, index: int, situation: TaskSituation) -> list[float]:
        """Returns the values of the ways to one goal, with no credit for the others."""
        alone, running = self._alone[index], situation.running
        situation = replace(situation, running=running and replace(running, index=0))
        staying = _staying(alone, situation) if running and running.index == index else None
        return [*(option.value for option in alone.options(situation)), *(staying or ())]

    def _utility(self, index: int, situation: TaskSituation, values: list[float]) -> PlanUtility:
        plan = self._plans[index]
        value = plan.value.at(situation.facts, situation.elapsed)
        chance = value and min(max([0.0, *values]) / value, 1.0)
        return utility_of(plan, situation, chance, can_run=bool(values))


def _staying(look_ahead: RouteLookAhead, situation: TaskSituation) -> Staying | None:
    step = look_ahead.time_left(situation)
    return look_ahead.staying(situation, step) if step else None
