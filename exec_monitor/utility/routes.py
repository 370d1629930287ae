"""Looks ahead over every route to a task's goals, one leg at a time."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from exec_monitor.assessment.places.named_values import tables_of
from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import Call
from exec_monitor.domain.checking import goal_request
from exec_monitor.domain.goals import Plan, Route
from exec_monitor.experience import Outcome
from exec_monitor.models.declarations import argument_values
from exec_monitor.models.model import MAX_STREAK, EarlierSteps
from exec_monitor.models.time_left import TimeLeft, after_waiting
from exec_monitor.utility.induction import Choice
from exec_monitor.utility.learned import LearnedModel
from exec_monitor.utility.look_ahead import (
    WAITS,
    LookAhead,
    Option,
    Succeeded,
    endings_of,
    retry_times,
)
from exec_monitor.utility.situation import RunningPlan, TaskSituation

_LOGGED_LEGS = 10_000  # The map is made of so many of the action's latest attempts.
_MAX_PLACES = 20  # For an action that can go from any place to any other.
_NEARLY_FREE = 1e-6
_MAX_IMAGINED_FAILURES = 2  # At one place.

# A leg that failed, with the place that it was tried from.
_Failure = tuple[str, Call]


class _AtPlace(NamedTuple):
    """The robot is at a place, on its way to the goal of `plan`, if it has chosen one.

    Failures that are only imagined are forgotten once it has moved on, which keeps the states few.
    The place where they were is then `barred`, or stepping away and back would pass for a retry.
    """

    place: str
    plan: int | None
    failed: tuple[_Failure, ...]
    imagined: tuple[_Failure, ...] = ()
    needs_retreat: bool = False
    barred: str | None = None


class RouteLookAhead(LookAhead):
    """Values each next leg by the best way on from where it ends, and from where it fails."""

    MAX_STATES = 30_000  # A place has about ten.

    def __init__(self, plans: Sequence[Plan], model: LearnedModel) -> None:
        super().__init__(plans, model)
        self._routes = [plan.route for plan in plans if plan.route]
        self._forget()

    def time_left(self, situation: TaskSituation) -> TimeLeft | None:
        """Predicts the running leg. Returns None between legs, and during a retreat."""
        running, leg = situation.running, situation.leg
        if not (running and leg) or (situation.needs_retreat and self._is_retreating(running)):
            return None
        count = self._deciding(situation).failed.count((situation.place, leg))
        start = self._predict(leg, situation.place, count, 0.0)
        step = running.time_left or (start and after_waiting(start, running.step_elapsed))
        timeout = self._model.assessor.domain.actions[leg.name].binding.timeout
        return step and step.with_timeout(timeout, running.step_elapsed)

    def _is_retreating(self, running: RunningPlan) -> bool:
        return running.entry[:1] < (len(self._routes[running.index].retreat),)

    def _forget(self) -> None:
        self._maps: dict[int, dict[str, list[Call]]] = {}
        self._predictions: dict[Hashable, TimeLeft | None] = {}

    def _deciding(self, situation: TaskSituation) -> _AtPlace:
        failed = [(each.place, each.leg) for each in situation.failed_steps if each.leg]
        state = _AtPlace(situation.place, None, tuple(sorted(failed)), (), situation.needs_retreat)
        if situation.running and situation.leg:
            imagined = ((situation.place, situation.leg),)
            return state._replace(
                plan=situation.running.index, imagined=imagined, needs_retreat=True
            )
        return state

    def _after_step(self, situation: TaskSituation) -> tuple[Hashable, Hashable] | None:
        if not (situation.running and situation.leg):
            return None
        state = self._deciding(situation)
        return self._arrived(state, situation.running.index, situation.leg), state._replace(
            plan=None
        )

    def _choices(self, state: Hashable) -> Sequence[Choice]:
        return [choice for _, choice in self._options(state, 0.0)]

    def _options(self, state: Hashable, waited: float) -> list[tuple[Option, Choice]]:
        assert isinstance(state, _AtPlace)
        if len(state.imagined) > _MAX_IMAGINED_FAILURES:
            return []
        return [
            each
            for plan in range(len(self._plans))
            for leg in self._legs_from(plan, state.place)
            if leg.arguments[-1] != state.barred
            for each in self._leg_options(state, plan, leg, waited)
        ]

    def _leg_options(
        self, state: _AtPlace, plan: int, leg: Call, waited: float
    ) -> Iterator[tuple[Option, Choice]]:
        failure = state.place, leg
        count = state.failed.count(failure) + state.imagined.count(failure)
        if count > self._plans[plan].retries:
            return
        imagined = tuple(sorted((*state.imagined, failure)))
        failed = state._replace(plan=None, imagined=imagined, needs_retreat=True, barred=None)
        retreat = self._retreat_seconds(self._routes[plan]) if state.needs_retreat else 0.0
        cost = 0.0
        if state.plan not in (None, plan):
            # Between legs a change of goal is free, but a leg should name the goal that it serves.
            cost = self._switch_cost(plan) if state.needs_retreat else _NEARLY_FREE
        is_retry = bool(count and state.needs_retreat)
        for pause, wait in retry_times(waited) if is_retry else [(WAITS[-1] * bool(count), 0.0)]:
            if step := self._predict(leg, state.place, count, pause):
                endings = endings_of(step, wait + retreat, self._arrived(state, plan, leg), failed)
                choice = Choice(endings, cost + self._waiting_cost(plan, wait))
                yield Option(plan, leg=leg, wait=wait, is_retry=bool(count)), choice

    def _arrived(self, state: _AtPlace, plan: int, leg: Call) -> Hashable:
        if (place := leg.arguments[-1]) == self._routes[plan].destination:
            return Succeeded(plan)
        return _AtPlace(place, plan, state.failed, barred=state.place if state.imagined else None)

    def _predict(self, call: Call, place: str, failures: int, pause: float) -> TimeLeft | None:
        if (key := (call, place, failures, pause)) not in self._predictions:
            earlier = EarlierSteps(has_succeeded=True)
            if failures:
                streak = min(failures, MAX_STREAK)
                earlier = EarlierSteps(True, streak, True, False, streak, pause)
            step = self._model.assessor.predict(call, self._model.now(), earlier, place)
            self._predictions[key] = step and step.from_start()
        return self._predictions[key]

    def _retreat_seconds(self, route: Route) -> float:
        steps = (self._predict(call, "", 0, 0.0) for call in route.retreat)
        return sum(step.mean for step in steps if step)

    def _legs_from(self, plan: int, place: str) -> list[Call]:
        route = self._routes[plan]
        if plan not in self._maps:
            self._maps[plan] = defaultdict(list)
            for leg in filter(self._can_be_sent, route.legs or self._learned_legs(route)):
                self._maps[plan][leg.arguments[0] if route.origin else ""].append(leg)
        legs = self._maps[plan].get(place if route.origin else "", [])
        return [leg for leg in legs if route.allows(leg, place)]

    def _learned_legs(self, route: Route) -> list[Call]:
        """Returns the legs that have ever worked, or one to each place that the domain gives."""
        assessor = self._model.assessor
        action = assessor.domain.actions[route.action]
        if not route.origin:
            names = (str(name) for table in tables_of(action, assessor.domain) for name in table)
            places = [name for name in names if assessor.site.find(name)][:_MAX_PLACES]
            return [Call(route.action, (x,)) for x in dict.fromkeys([route.destination, *places])]
        attempts = assessor.store.recent(_LOGGED_LEGS, action=route.action)
        worked = (x.arguments for x in attempts if x.outcome is Outcome.SUCCEEDED)
        pairs = {tuple(argument_values(arguments, action).values()) for arguments in worked}
        return [Call(route.action, pair) for pair in sorted(pairs) if pair]

    def _can_be_sent(self, leg: Call) -> bool:
        domain = self._model.assessor.domain
        with suppress(DomainError):
            return bool(goal_request(leg, domain.actions[leg.name], domain))
        return False
