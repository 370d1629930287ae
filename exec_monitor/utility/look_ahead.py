"""What the two look-aheads share: the options that they value, and the time that they cover."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from exec_monitor.domain.calls import Call
from exec_monitor.domain.goals import Plan
from exec_monitor.models.distribution import Floats, even_shares
from exec_monitor.models.time_left import TimeLeft
from exec_monitor.utility.induction import BINS, Choice, Ending, Values, time_grid
from exec_monitor.utility.learned import LearnedModel
from exec_monitor.utility.situation import Entry, TaskSituation

WAITS = (0.0, 10.0, 30.0, 90.0)  # The seconds after a failure at which a retry is considered.
# Of choices that are otherwise equal, the quicker wins. Both are shares of the goal's value.
_LOSS_BY_THE_END, WAITING_COST = 0.005, 0.005
_OPEN_HORIZON = 600.0  # The seconds that are told apart when there is no deadline.
_ZOOM = 8  # The grid is made finer once only this part of it is left.
_MAX_AGE, _MIN_AGE = 60.0, 15.0  # Seconds until predictions are renewed, and with new attempts.
_MAX_PROBLEMS = 32
WAITING_TIMES = 50  # How many lengths of wait are tried.


class Option(NamedTuple):
    """Something that the executor can start, and its value given the best later choices.

    `entry` is the step at which to join or retry the plan, and `leg` is the next call of a route.
    """

    plan: int
    entry: Entry = ()
    leg: Call | None = None
    wait: float = 0.0
    is_retry: bool = False
    value: float = 0.0


class Staying(NamedTuple):
    """The value of letting the running step end, and of giving it up at the best later time."""

    to_the_end: float
    for_a_while: float


class Succeeded(NamedTuple):
    """The state in which a plan has reached its goal."""

    plan: int


class LookAhead(ABC):
    """Values the options of one task. A subclass says which states and choices there are."""

    MAX_STATES: ClassVar[int] = 4_000

    def __init__(self, plans: Sequence[Plan], model: LearnedModel) -> None:
        self._plans, self._model = plans, model
        self._problems: dict[Hashable, Values] = {}
        self._learned_at, self._revision = -math.inf, -1
        self._asked: object = None  # Most ticks ask about the same options as the last.
        self._found: list[tuple[Option, Choice]] = []

    def options(self, situation: TaskSituation, *, is_late: bool = False) -> list[Option]:
        """Returns what can be started now. If the task `is_late`, deadlines are ignored."""
        values = self._values(situation, is_late)
        state, waited = self._deciding(situation), _since_failure(situation)
        if (values, state, waited) != self._asked:
            self._asked, self._found = (values, state, waited), self._options(state, waited)
            values.solve(ending.state for _, choice in self._found for ending in choice.endings)
        return [x._replace(value=values.of(choice, situation.elapsed)) for x, choice in self._found]

    def staying(self, situation: TaskSituation, step: TimeLeft) -> Staying | None:
        """Returns the value of going on with a step, or None if that cannot be followed."""
        if (states := self._after_step(situation)) is None:
            return None
        values, shares = self._values(situation, False), even_shares(WAITING_TIMES)
        successes, failures = (situation.elapsed + x.quantiles(shares) for x in step[1:3])
        on_success, on_failure = values.at(states[0], successes), values.at(states[1], failures)
        giving_up = values.at(self._deciding(situation), successes)
        return Staying(
            float(step.chance * on_success.mean() + (1 - step.chance) * on_failure.mean()),
            best_wait(step.chance, (successes, on_success), (failures, on_failure), giving_up),
        )

    @abstractmethod
    def _deciding(self, situation: TaskSituation) -> Hashable:
        """Returns the state in which the next choice is made, once any running step is given up."""

    @abstractmethod
    def _after_step(self, situation: TaskSituation) -> tuple[Hashable, Hashable] | None:
        """Returns the states after the running step's success and after its failure."""

    @abstractmethod
    def _options(self, state: Hashable, waited: float) -> list[tuple[Option, Choice]]:
        """Returns a deciding state's options, so many seconds after the last failure."""

    @abstractmethod
    def _choices(self, state: Hashable) -> Sequence[Choice]:
        """Returns the choices of any state in which the task goes on."""

    @abstractmethod
    def _forget(self) -> None:
        """Drops the predictions that are kept."""

    def _values(self, situation: TaskSituation, is_late: bool) -> Values:
        now, revision = self._model.now(), self._model.assessor.revision
        if now - self._learned_at > (_MAX_AGE if revision == self._revision else _MIN_AGE):
            self._learned_at, self._revision = now, revision
            self._problems.clear()
            self._forget()
        self._situation = situation
        span = self._span(situation, is_late)
        key = situation.facts, span, is_late
        if key not in self._problems:
            if len(self._problems) >= _MAX_PROBLEMS:
                self._problems.clear()
            times = time_grid(*span)
            self._problems[key] = Values(
                times, partial(self._expand, times, is_late), self.MAX_STATES
            )
        return self._problems[key]

    def _span(self, situation: TaskSituation, is_late: bool) -> tuple[float, float]:
        """Returns the times between which values change. It stays the same for many ticks."""
        now = situation.elapsed
        deadlines = (plan.deadline.at(situation.facts, now) for plan in self._plans)
        end = max((x for x in deadlines if now < x < math.inf and not is_late), default=None)
        if end is None:
            start = now - now % _OPEN_HORIZON
            return start, start + 2 * _OPEN_HORIZON
        if any(case.per_second for plan in self._plans for case in plan.deadline.cases):
            end += -end % _OPEN_HORIZON  # A deadline that moves must not move the grid.
        length = end
        while length / _ZOOM > max(end - now, 1.0):
            length /= _ZOOM
        return end - length, end

    def _expand(self, times: Floats, is_late: bool, state: Hashable) -> Sequence[Choice] | Floats:
        if not isinstance(state, Succeeded):
            return self._choices(state)
        plan, facts = self._plans[state.plan], self._situation.facts
        values = (
            plan.value.at(facts, at) * (is_late or at <= plan.deadline.at(facts, at))
            for at in times.tolist()
        )
        return np.asarray(np.fromiter(values, float) * np.linspace(1, 1 - _LOSS_BY_THE_END, BINS))

    def _switch_cost(self, plan: int) -> float:
        return self._plans[plan].switch_cost.at(self._situation.facts, self._situation.elapsed)

    def _waiting_cost(self, plan: int, wait: float) -> float:
        value = self._plans[plan].value.at(self._situation.facts, self._situation.elapsed)
        return WAITING_COST * value * (wait > 0)


def best_wait(
    chance: float, success: tuple[Floats, Floats], failure: tuple[Floats, Floats], giving_up: Floats
) -> float:
    """Returns the value of letting a step go on for the best time, and giving it up only then.

    Each outcome has equally likely times, and its value at each. The best wait ends just after a
    success may have come, so `giving_up` has the value of that at the times of success.
    """
    waits = success[0][:, None]  # One row for each length of wait.
    if_success, if_failure = (
        np.where(times <= waits, values, giving_up[:, None]).mean(axis=1)
        for times, values in (success, failure)
    )
    return float((chance * if_success + (1 - chance) * if_failure).max())


def retry_times(waited: float) -> list[tuple[float, float]]:
    """Returns when a retry may be made: each as the pause since the failure, and the wait left."""
    passed = max(pause for pause in WAITS if pause <= waited)
    return [(passed, 0.0), *((pause, pause - waited) for pause in WAITS if pause > waited)]


def endings_of(step: TimeLeft, delay: float, success: Hashable, failure: Hashable) -> list[Ending]:
    """Returns the two endings of a step that begins after a delay."""
    return [
        Ending(chance, seconds.delayed(delay), state)
        for chance, seconds, state in (
            (step.chance, step.if_success, success),
            (1 - step.chance, step.if_failure, failure),
        )
        if chance > 0
    ]


def _since_failure(situation: TaskSituation) -> float:
    if situation.running or not situation.failed_steps:
        return 0.0
    return max(situation.elapsed - situation.failed_steps[-1].elapsed, 0.0)
