"""Implements the rival that any model should beat: the best of some smoothed tables and lines."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterator
from itertools import product

import numpy as np

from exec_monitor.models.distribution import Distribution, Rate, pinball_loss
from exec_monitor.models.learning.bursts import RecentOutcomeLog
from exec_monitor.models.learning.kernel import as_number
from exec_monitor.models.learning.population import UNINFORMED
from exec_monitor.models.model import MAX_STREAK, OutcomeModel, RateQuery
from exec_monitor.models.observation import ContextKey, Observation, call_key, is_feature

_SMOOTHINGS = (2.0, 8.0)  # How many attempts the next wider cell of a table may be worth.
_WINDOW = 100
_MAX_OVERLAP = 1_000
_MIN_POINTS = 5
_ATTEMPTS_TO_CHOOSE = 20  # With fewer, an action follows the table that is best for all actions.
_BY_CALL = "call"


class SimpleModel(OutcomeModel):
    """Keeps several rules that take a few lines each, and follows the one with the least loss.

    The chance is a frequency: by action, by call, by the robot's streak of failures, by call and
    streak, or by a feature that is 0 or 1. The duration is from the call's latest successes, or
    from a straight line over one number and the residuals around it.
    """

    def __init__(self) -> None:
        self._successes: Counter[Hashable] = Counter()
        self._attempts: Counter[Hashable] = Counter()
        self._outcomes: dict[str, RecentOutcomeLog] = defaultdict(
            lambda: RecentOutcomeLog(_MAX_OVERLAP)
        )
        self._robot = ""
        self._brier: dict[tuple[str | None, Hashable], float] = defaultdict(float)
        self._pinball: dict[tuple[str, str], float] = defaultdict(float)
        # By action and call, the seconds. By action and the name of a number, that and the seconds.
        self._seconds: dict[Hashable, deque[float]] = defaultdict(lambda: deque(maxlen=_WINDOW))
        self._points: dict[Hashable, deque[tuple[float, float]]] = defaultdict(
            lambda: deque(maxlen=_WINDOW)
        )

    def learn(self, observation: Observation) -> None:
        if not observation.outcome.is_decided:
            return
        action, key, self._robot = observation.action, observation.context_key, observation.robot
        outcomes = self._outcomes[self._robot]
        tables = dict(_tables(action, key, outcomes.at_start_of(observation)[0].failures))
        losses = {
            rule: (rate.mean - observation.succeeded) ** 2 for rule, rate in self._rates(tables)
        }
        # Losses count from that of the first rule, since the others may not always apply.
        baseline = next(iter(losses.values()))
        for rule, loss in losses.items():
            for group in (None, action):
                self._brier[group, rule] += loss - baseline
        for cell in {cell for cells in tables.values() for cell in cells}:
            self._successes[cell] += observation.succeeded
            self._attempts[cell] += 1
        outcomes.add(observation, 0.5)
        if observation.succeeded and observation.duration is not None:
            self._learn_duration(action, key, observation.duration)

    def success_rate(self, query: RateQuery) -> Rate:
        robot = self._robot if query.robot is None else query.robot
        failures = self._outcomes[robot].latest.failures
        rates = dict(self._rates(dict(_tables(query.action, query.context_key, failures))))
        group = query.action if self._attempts[query.action] >= _ATTEMPTS_TO_CHOOSE else None
        return rates[min(rates, key=lambda rule: self._brier[group, rule])]

    def success_duration(self, action: str, context_key: ContextKey) -> Distribution | None:
        rules = dict(self._durations(action, context_key))
        return rules[min(rules, key=lambda name: self._pinball[action, name])] if rules else None

    def _rates(self, tables: dict[str, list[Hashable]]) -> Iterator[tuple[Hashable, Rate]]:
        """Yields the rate by each table at each smoothing."""
        for (name, cells), smoothing in product(tables.items(), _SMOOTHINGS):
            rate = prior = UNINFORMED
            for cell in cells:
                rate = prior.updated(self._successes[cell], self._attempts[cell])
                prior = Rate(rate.mean, smoothing)
            yield (name, smoothing), rate

    def _durations(self, action: str, key: ContextKey) -> Iterator[tuple[str, Distribution]]:
        if seconds := self._seconds.get((action, call_key(key))) or self._seconds.get(action):
            yield _BY_CALL, Distribution.of(seconds)
        for name, number in _numbers(key):
            if len(points := self._points.get((action, name), ())) >= _MIN_POINTS:
                x, y = np.array(points).T
                if variance := x.var():
                    slope = np.mean((x - x.mean()) * y) / variance
                    yield f"line {name}", Distribution.of(np.maximum(y + slope * (number - x), 0))

    def _learn_duration(self, action: str, key: ContextKey, seconds: float) -> None:
        rules = self._durations(action, key)
        losses = {name: pinball_loss(seconds - each.quantiles()) for name, each in rules}
        for name, loss in losses.items():
            self._pinball[action, name] += loss - losses[_BY_CALL]
        for group in (action, (action, call_key(key))):
            self._seconds[group].append(seconds)
        for name, number in _numbers(key):
            self._points[action, name].append((number, seconds))


def _tables(action: str, key: ContextKey, failures: int) -> Iterator[tuple[str, list[Hashable]]]:
    """Yields each table's name, and the attempt's cells in it from the widest to its own."""
    call, streak = (action, call_key(key)), min(failures, MAX_STREAK)
    yield "action", [None, action]
    yield _BY_CALL, [None, call]
    yield "streak", [None, streak]
    yield "call and streak", [None, streak, (call, streak)]
    for name, value in key:
        if is_feature(name) and value in ("0", "1"):
            yield f"feature {name}", [(action, name, value)]


def _numbers(key: ContextKey) -> list[tuple[str, float]]:
    return [(name, as_number(value)) for name, value in key if not math.isnan(as_number(value))]


MODEL = SimpleModel
