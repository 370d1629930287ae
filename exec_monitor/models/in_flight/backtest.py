"""Predicts each second of each attempt from what was known by then, and scores that."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from exec_monitor.domain import Domain
from exec_monitor.experience import Attempt, Outcome
from exec_monitor.experience.nesting import SAMPLE, Nesting, find_nesting
from exec_monitor.models.in_flight.learner import (
    WINDOW,
    InFlightLearner,
    failures_inside,
    predict_start,
)
from exec_monitor.models.in_flight.model import InFlightModel
from exec_monitor.models.in_flight.playback import play
from exec_monitor.models.in_flight.stopping import MAX_SECONDS, GiveUpRule, checks
from exec_monitor.models.model import DEFAULT_MODEL, MODELS
from exec_monitor.models.observation import Observation, observe, starts_and_ends
from exec_monitor.models.time_left import TimeLeft, after_waiting

QUANTILES = (0.05, 0.5, 0.95)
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
    """One second of an attempt, as the in-flight model and as the clock alone predicted it.

    `give_up` is the stopping rule's advice, and `is_proven` says whether it could be acted on.
    """

    observation: Observation
    elapsed: int
    estimate: Estimate
    by_clock: Estimate
    give_up: bool = False
    is_proven: bool = False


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
    running: dict[str, _Running] = {}
    for goal, has_ended in starts_and_ends(goals):
        attempt = attempt_of[id(goal)]
        if has_ended:
            past.learn(attempt, goal, running.pop(attempt.id, _Running()))
        elif goal.duration:
            start = predict_start(past.model, goal)
            running[attempt.id] = _Running(start, past.learner(goal.action).giving_up.rule)
            if seconds := range(1, min(math.ceil(goal.duration), MAX_SECONDS + 1)):
                yield from _fly(attempt, goal, running[attempt.id], past, seconds)


@dataclass
class _Running:
    """What a goal began with, and its chance at each of its checks."""

    start: TimeLeft | None = None
    rule: GiveUpRule | None = None
    chances: list[tuple[int, float]] = field(default_factory=list)


class _Past:
    """Learns attempts as they end. It also holds the failures to come, to play them in time."""

    def __init__(self, failures: Sequence[Observation]) -> None:
        self.model = MODELS[DEFAULT_MODEL]()
        self._failures = failures
        self._decided: dict[str, deque[Observation]] = defaultdict(lambda: deque(maxlen=WINDOW))
        self._learners: dict[str, InFlightLearner] = {}
        self._latest: deque[Attempt] = deque(maxlen=SAMPLE)
        self._count, self._relearn_at = 0, 0.0
        self._nesting = Nesting()
        self._failures_of: dict[frozenset[str], list[Observation]] = {}

    def learner(self, action: str) -> InFlightLearner:
        if action not in self._learners:
            self._learners[action] = InFlightLearner(action)
        return self._learners[action]

    def learn(self, attempt: Attempt, goal: Observation, ran: _Running) -> None:
        self.model.learn(goal)
        self.learner(goal.action).learn(attempt, goal, ran.start)
        self.learner(goal.action).giving_up.learn(goal, ran.chances, ran.rule)
        if goal.outcome.is_decided:
            self._decided[goal.action].append(goal)
        self._latest.append(attempt)
        self._count += 1

    def usual_chance(self, action: str) -> float:
        """Returns the chance of a goal of which nothing has been heard."""
        decided = self._decided[action]
        return (sum(goal.succeeded for goal in decided) + 1) / (len(decided) + 2)

    def in_flight_model(self, action: str) -> InFlightModel | None:
        return self.learner(action).model(lambda _: self.failures_of(self._inner_actions(action)))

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
    attempt: Attempt, goal: Observation, running: _Running, past: _Past, seconds: range
) -> Iterator[PredictedSecond]:
    """Predicts an attempt a second at a time, and judges it at its checks."""
    if (start := running.start) is None:
        unknown = Estimate(past.usual_chance(goal.action))
        yield from (PredictedSecond(goal, elapsed, unknown, unknown) for elapsed in seconds)
        return
    model = past.in_flight_model(goal.action)
    failures = failures_inside(goal, past.failures_of(model.reader.inner_actions)) if model else []
    is_proven = past.learner(goal.action).giving_up.test.is_on
    checked, give_up = set(checks(seconds.stop)), False
    for elapsed, left, is_informed in play(attempt, start, model, failures, seconds):
        if elapsed in checked and is_informed:
            running.chances.append((elapsed, left.chance))
            give_up = running.rule is not None and running.rule.gives_up(left.chance)
        by_clock = after_waiting(start, elapsed) if model else left
        estimates = Estimate.of(left), Estimate.of(by_clock)
        yield PredictedSecond(goal, elapsed, *estimates, give_up, is_proven)
