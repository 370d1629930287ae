"""Implements the model of Frasca and Scheutz (2022): plain frequencies and normal durations."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from exec_monitor.experience import Outcome
from exec_monitor.models.cache import ModelCache
from exec_monitor.models.distribution import Distribution, Floats, Rate, normal_scores
from exec_monitor.models.model import OutcomeModel, RateQuery
from exec_monitor.models.observation import ContextKey, Observation, call_key, observe

_POINTS = 400


class PaperModel(OutcomeModel):
    """Counts outcomes for each action and call, and takes the frequencies as exact.

    A call with no attempts gets the counts of its action. An action with no attempts gets
    the rate of all actions, and no duration.
    """

    def __init__(self) -> None:
        self._counts: dict[object, Counter[Outcome]] = defaultdict(Counter)
        # The count, the sum and the sum of squares of the seconds.
        self._sums: dict[object, Floats] = defaultdict(lambda: np.zeros(3))

    def learn(self, observation: Observation) -> None:
        if observation.outcome.is_decided:
            for group in _groups(observation.action, observation.context_key):
                self._counts[group][observation.outcome] += 1
                if (seconds := observation.duration) is not None:
                    self._sums[group, observation.server_outcome] += (1, seconds, seconds**2)

    def success_rate(self, query: RateQuery) -> Rate:
        for group in _groups(query.action, query.context_key):
            if counts := self._counts.get(group):
                return Rate(counts[Outcome.SUCCEEDED] / counts.total(), math.inf)
        return Rate(0.5, math.inf)

    def success_duration(self, action: str, context_key: ContextKey) -> Distribution | None:
        return self._normal_duration(action, context_key, Outcome.SUCCEEDED)

    def failure_duration(
        self,
        action: str,
        context_key: ContextKey,
        last_succeeded: bool | None,
        success: Distribution | None,
    ) -> Distribution | None:
        return self._normal_duration(action, context_key, Outcome.FAILED) or success

    def effect_rate(
        self, observed: Sequence[tuple[ContextKey, bool]], context_key: ContextKey, prior: Rate
    ) -> Rate:
        call = call_key(context_key)
        own = [has_occurred for key, has_occurred in observed if call_key(key) == call]
        counted = own or [has_occurred for _, has_occurred in observed]
        return Rate(sum(counted) / len(counted), math.inf)

    @classmethod
    def from_store(cls, cache: ModelCache, action: str) -> OutcomeModel:
        """Reads only the action's own attempts, since no other attempt changes its figures."""
        model = cls()
        for attempt in cache.store.attempts(action=action):
            model.learn(observe(attempt, cache.domain))
        return model

    def _normal_duration(
        self, action: str, context_key: ContextKey, outcome: Outcome
    ) -> Distribution | None:
        """Fits a normal distribution, and moves its negative part to zero."""
        for group in _groups(action, context_key)[:-1]:
            if (group, outcome) in self._sums:
                count, total, squares = self._sums[group, outcome]
                deviation = math.sqrt(max(squares - total**2 / count, 0.0) / max(count - 1, 1))
                return Distribution.of(
                    np.maximum(total / count + deviation * normal_scores(_POINTS), 0)
                )
        return None


def _groups(action: str, context_key: ContextKey) -> list[object]:
    """Lists the groups that an attempt counts in, narrowest first. None is all attempts."""
    call = call_key(context_key)
    return [(action, call), action, None] if call else [action, None]


MODEL = PaperModel
