"""Keeps the in-flight models of a store's actions up to date, for goals that are running now."""

import time
from functools import partial
from itertools import takewhile

from exec_monitor.experience import Attempt, Outcome
from exec_monitor.experience.nesting import NestingCache
from exec_monitor.models.cache import ModelCache
from exec_monitor.models.in_flight.model import InFlightModel
from exec_monitor.models.in_flight.past_goal import InnerFailure
from exec_monitor.models.in_flight.replay import Replay, Study, stored_failures
from exec_monitor.models.in_flight.signs import MIN_SUCCESSES
from exec_monitor.models.observation import Observation

_MAX_CLOCK_GAP = 1.0


class StoreModels:
    """Gives the in-flight models as of the cache's last `refresh`.

    Learning when to give up takes much longer than fitting a model, since every past goal is
    played to the model of its time. So `catch_up` gives a model first, and `study` does the rest.
    """

    def __init__(self, cache: ModelCache, nesting: NestingCache) -> None:
        self._cache = cache
        self._nesting = nesting
        self._replays: dict[str, Replay] = {}
        self._studies: dict[str, Study] = {}

    def catch_up(self, action: str, seconds: float) -> bool:
        """Learns the action's new attempts for about that long. Returns whether none is left."""
        if self.studied(action):
            self._replays.pop(action, None)
            return True
        attempts, replay = self._cache.recent_attempts(action), self._replays.get(action)
        if replay is None or replay.attempts is not attempts:
            self._replays.pop(action, None)
            if len(attempts) < MIN_SUCCESSES or not (
                any(attempt.feedback.get("fields") for attempt in attempts)
                or self._nesting.read().inner_actions(action)
            ):
                return True
            replay = self._replays[action] = Replay(
                action, attempts, self._cache.domain, partial(self._past_failures, action)
            )
        return replay.catch_up(time.monotonic() + seconds)

    def study(self, action: str, seconds: float) -> bool:
        """Learns when to give the action up, for about that long. Returns whether that is done."""
        totals = self._cache.totals.get(action)
        if not (totals and totals[Outcome.FAILED] and totals[Outcome.SUCCEEDED] >= MIN_SUCCESSES):
            return True
        attempts, study = self._cache.recent_attempts(action), self._studies.get(action)
        if study is None or study.attempts is not attempts:
            study = self._studies[action] = Study(
                action, attempts, self._cache.domain, partial(self._past_failures, action)
            )
        return study.catch_up(time.monotonic() + seconds)

    def studied(self, action: str) -> Study | None:
        """Returns what `study` has learned of the action, unless that is out of date."""
        study = self._studies.get(action)
        is_of_this_store = study and study.attempts is self._cache.recent_attempts(action)
        return study if study and is_of_this_store and study.is_current else None

    def studies(self) -> list[Study]:
        """Returns all that are up to date, in the order of their actions."""
        return list(filter(None, map(self.studied, sorted(self._studies))))

    def model(self, action: str) -> InFlightModel | None:
        """Returns the action's model as of `catch_up`, or None if nothing beats the clock."""
        replay = self.studied(action) or self._replays.get(action)
        return replay.model() if replay else None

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
        inner = self._nesting.read().inner_actions(action)
        return stored_failures(self._cache.store, self._cache.domain, inner, since)
