"""Keeps the in-flight models of a store's actions up to date, for goals that are running now."""

import time
from collections.abc import Sequence
from functools import partial
from itertools import islice, takewhile

from exec_monitor.experience import Attempt, Outcome
from exec_monitor.experience.nesting import NestingCache
from exec_monitor.models.cache import ModelCache
from exec_monitor.models.in_flight.learner import WINDOW, InFlightLearner, predict_start
from exec_monitor.models.in_flight.model import InFlightModel
from exec_monitor.models.in_flight.past_goal import InnerFailure
from exec_monitor.models.in_flight.signs import MIN_SUCCESSES
from exec_monitor.models.model import DEFAULT_MODEL, MODELS
from exec_monitor.models.observation import Observation, observe

_MAX_INNER_FAILURES = 3_000
_MAX_CLOCK_GAP = 1.0


class StoreModels:
    """Gives the in-flight models as of the cache's last `refresh`."""

    def __init__(self, cache: ModelCache, nesting: NestingCache) -> None:
        self._cache = cache
        self._nesting = nesting
        self._replays: dict[str, _Replay] = {}

    def catch_up(self, action: str, seconds: float) -> bool:
        """Learns the action's new attempts for about that long. Returns whether none is left."""
        attempts, replay = self._cache.recent_attempts(action), self._replays.get(action)
        if replay is None or replay.attempts is not attempts:
            self._replays.pop(action, None)
            if len(attempts) < MIN_SUCCESSES or not (
                any(attempt.feedback.get("fields") for attempt in attempts)
                or self._nesting.read().inner_actions(action)
            ):
                return True
            replay = self._replays[action] = _Replay(attempts)
        return replay.catch_up(self._cache, time.monotonic() + seconds)

    def model(self, action: str) -> InFlightModel | None:
        """Returns the action's model as of `catch_up`, or None if nothing beats the clock."""
        replay = self._replays.get(action)
        return replay.learner.model(partial(self._past_failures, action)) if replay else None

    def inner_failures(
        self, model: InFlightModel, start: float, elapsed: float
    ) -> list[InnerFailure]:
        """Returns the failures inside a goal that began at `start` on the robot's clock."""

        def is_inside(attempt: Attempt) -> bool:
            # A later start is from before a simulator was restarted.
            return start <= attempt.start <= start + elapsed + _MAX_CLOCK_GAP

        return [
            InnerFailure(attempt.start + (attempt.duration or 0.0) - start, action)
            for action in model.reader.inner_actions
            for attempt in takewhile(is_inside, reversed(self._cache.recent_attempts(action)))
            if attempt.outcome is Outcome.FAILED
        ]

    def _past_failures(self, action: str, since: float) -> list[Observation]:
        store = self._cache.store
        failures = [
            observe(attempt, self._cache.domain)
            for inner in self._nesting.read().inner_actions(action)
            for attempt in store.recent(
                _MAX_INNER_FAILURES, action=inner, outcome=Outcome.FAILED, since=since
            )
        ]
        return sorted(failures, key=lambda failure: failure.start)


class _Replay:
    """Feeds an action's attempts to a learner, each with a prediction from those before it.

    The assessor's model has already learned them, so its predictions would look too good.
    """

    def __init__(self, attempts: Sequence[Attempt]) -> None:
        self.attempts = attempts
        self.learner = InFlightLearner()
        self._model = MODELS[DEFAULT_MODEL]()
        self._last: Attempt | None = None

    def catch_up(self, cache: ModelCache, until: float) -> bool:
        new = takewhile(lambda attempt: attempt is not self._last, reversed(self.attempts))
        for attempt in list(islice(new, WINDOW))[::-1]:
            goal = observe(attempt, cache.domain)
            self.learner.learn(attempt, goal, predict_start(self._model, goal))
            self._model.learn(goal)
            self._last = attempt
            if time.monotonic() >= until:
                break
        return self._last is self.attempts[-1]
