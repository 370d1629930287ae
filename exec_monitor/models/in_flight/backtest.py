"""Predicts each second of each attempt from what was known by then, and scores that."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exec_monitor.domain import Domain
from exec_monitor.experience import Attempt, Outcome
from exec_monitor.experience.nesting import SAMPLE, Nesting, find_nesting
from exec_monitor.models.distribution import Distribution
from exec_monitor.models.in_flight.flight import Flight
from exec_monitor.models.in_flight.learner import (
    WINDOW,
    InFlightLearner,
    failures_inside,
    predict_start,
)
from exec_monitor.models.in_flight.model import InFlightModel
from exec_monitor.models.in_flight.past_goal import stored_feedback
from exec_monitor.models.model import DEFAULT_MODEL, MODELS
from exec_monitor.models.observation import Observation, observe, starts_and_ends
from exec_monitor.models.time_left import TimeLeft, after_waiting, should_give_up

QUANTILES = (0.05, 0.5, 0.95)
# An attempt that was left running for days gets rows for its first hours.
MAX_SECONDS = 10_000
_RELEARN_GROWTH, _RELEARN_ATTEMPTS = 0.25, 1_000
_ROUNDING_SECONDS = 1e-6


class Estimate(NamedTuple):
    """A chance of success, and the `QUANTILES` of the seconds left in a success, if known."""

    chance: float
    quantiles: tuple[float, ...] | None = None

    @classmethod
    def of(cls, left: TimeLeft) -> "Estimate":
        """Sums a prediction up."""
        return cls(left.chance, tuple(left.if_success.quantiles(QUANTILES).tolist()))


class PredictedSecond(NamedTuple):
    """One second of an attempt, as the in-flight model and as the clock alone predicted it."""

    observation: Observation
    elapsed: int
    estimate: Estimate
    by_clock: Estimate
    give_up: bool


@dataclass(frozen=True)
class InFlightScores:
    """Scores over seconds in flight. Each is None if there was nothing to score.

    `brier` is over successes and failures. `time_left_error` is the mean absolute error of the
    median, and `coverage` the share inside the 5% to 95% interval, both over successes.
    """

    brier: float | None
    time_left_error: float | None
    coverage: float | None


@dataclass
class Tally:
    """Sums up the errors of estimates, so that a long log's seconds need not be kept."""

    decided: int = 0
    squares: float = 0.0
    timed: int = 0
    errors: float = 0.0
    covered: int = 0

    def add(self, second: PredictedSecond, estimate: Estimate) -> None:
        """Holds an estimate against what became of the goal."""
        goal = second.observation
        if goal.outcome.is_decided:
            self.decided += 1
            self.squares += (estimate.chance - goal.succeeded) ** 2
        if goal.succeeded and goal.duration and estimate.quantiles:
            left, (low, median, high) = goal.duration - second.elapsed, estimate.quantiles
            self.timed += 1
            self.errors += abs(left - median)
            self.covered += low - _ROUNDING_SECONDS <= left <= high + _ROUNDING_SECONDS

    def scores(self) -> InFlightScores:
        """Returns the means."""
        brier = self.squares / self.decided if self.decided else None
        if not self.timed:
            return InFlightScores(brier, None, None)
        return InFlightScores(brier, self.errors / self.timed, self.covered / self.timed)


def backtest_in_flight(
    attempts: Iterable[Attempt], domain: Domain | None = None
) -> Iterator[PredictedSecond]:
    """Yields the attempts' whole seconds, from 1. `attempts` must come oldest first.

    Second 0 is left out, since the prediction at the start uses the first second's features.
    """
    attempts, domain = list(attempts), domain or Domain()
    goals = [observe(attempt, domain) for attempt in attempts]
    attempt_of = dict(zip(map(id, goals), attempts, strict=True))
    past = _Past([goal for goal in goals if attempt_of[id(goal)].outcome is Outcome.FAILED])
    starts: dict[str, TimeLeft | None] = {}
    for goal, has_ended in starts_and_ends(goals):
        attempt = attempt_of[id(goal)]
        if has_ended:
            past.learn(attempt, goal, starts.pop(attempt.id, None))
        elif goal.duration:
            starts[attempt.id] = start = predict_start(past.model, goal)
            if seconds := range(1, min(math.ceil(goal.duration), MAX_SECONDS + 1)):
                yield from _fly(attempt, goal, start, past, seconds)


class _Past:
    """Learns attempts as they end. It also holds the failures to come, to play them in time."""

    def __init__(self, failures: Sequence[Observation]) -> None:
        self.model = MODELS[DEFAULT_MODEL]()
        self._failures = failures
        self._decided: dict[str, deque[Observation]] = defaultdict(lambda: deque(maxlen=WINDOW))
        self._learners: dict[str, InFlightLearner] = defaultdict(InFlightLearner)
        self._latest: deque[Attempt] = deque(maxlen=SAMPLE)
        self._count, self._relearn_at = 0, 0.0
        self._nesting = Nesting()
        self._failures_of: dict[frozenset[str], list[Observation]] = {}

    def learn(self, attempt: Attempt, goal: Observation, start: TimeLeft | None) -> None:
        self.model.learn(goal)
        self._learners[goal.action].learn(attempt, goal, start)
        if goal.outcome.is_decided:
            self._decided[goal.action].append(goal)
        self._latest.append(attempt)
        self._count += 1

    def usual_chance(self, action: str) -> float:
        """Returns the chance of a goal of which nothing has been heard."""
        decided = self._decided[action]
        return (sum(goal.succeeded for goal in decided) + 1) / (len(decided) + 2)

    def fresh_attempt(self, action: str, start: TimeLeft) -> TimeLeft:
        """Predicts another try at a goal, which need not begin as well or as badly as this one."""
        failed = [goal.duration or 0.0 for goal in self._decided[action] if not goal.succeeded]
        if_failure = Distribution.of(np.array(failed)) if failed else start.if_success
        return TimeLeft(self.usual_chance(action), start.if_success, if_failure)

    def in_flight_model(self, action: str) -> InFlightModel | None:
        return self._learners[action].model(lambda _: self.failures_of(self._inner_actions(action)))

    def failures_of(self, actions: Iterable[str]) -> list[Observation]:
        if (key := frozenset(actions)) not in self._failures_of:
            self._failures_of[key] = [each for each in self._failures if each.action in key]
        return self._failures_of[key]

    def _inner_actions(self, action: str) -> frozenset[str]:
        if self._count >= self._relearn_at:
            self._nesting = find_nesting(self._latest)
            self._relearn_at = self._count + min(_RELEARN_GROWTH * self._count, _RELEARN_ATTEMPTS)
        return self._nesting.inner_actions(action)


def _fly(
    attempt: Attempt, goal: Observation, start: TimeLeft | None, past: _Past, seconds: range
) -> Iterator[PredictedSecond]:
    """Plays an attempt's feedback and inner failures to the model, a second at a time."""
    if start is None:
        unknown = Estimate(past.usual_chance(goal.action))
        yield from (PredictedSecond(goal, elapsed, unknown, unknown, False) for elapsed in seconds)
        return
    fresh = past.fresh_attempt(goal.action, start)
    model = past.in_flight_model(goal.action)
    flight = model and Flight(model, start)
    failures = failures_inside(goal, past.failures_of(model.reader.inner_actions)) if model else []
    # The last message was kept because it was the last, which nobody knew at the time.
    unheard = deque(stored_feedback(attempt)[:-1])
    for elapsed in seconds:
        left = by_clock = after_waiting(start, elapsed)
        if flight:
            while unheard and unheard[0].elapsed <= elapsed:
                flight.hear(unheard.popleft())
            left = flight.predict(elapsed, [each for each in failures if each.elapsed <= elapsed])
            # If feedback shows that the goal is a long one, so is another try at it.
            if elapsed == 1 and (whole := 1 + left.if_success.mean) > fresh.if_success.mean:
                fresh = fresh._replace(if_success=Distribution.exactly(whole))
        give_up = should_give_up(left, fresh)
        yield PredictedSecond(goal, elapsed, Estimate.of(left), Estimate.of(by_clock), give_up)
