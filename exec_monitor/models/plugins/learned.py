"""Registers the default model, whose statistics are in `models/learning`."""

from exec_monitor.models.cache import ModelCache
from exec_monitor.models.distribution import Distribution, Rate
from exec_monitor.models.learning.history import ActionHistory
from exec_monitor.models.learning.learner import Learner
from exec_monitor.models.learning.streaks import StreakRates
from exec_monitor.models.model import OutcomeModel, RateQuery
from exec_monitor.models.observation import ContextKey, Observation, arguments_in, call_key


class HierarchicalModel(OutcomeModel):
    """Shares evidence between actions, arguments and features, and follows bursts and drift."""

    uses_earlier_steps = True

    def __init__(self, cache: ModelCache | None = None) -> None:
        self._cache = cache
        self._learner = cache.learner if cache else Learner()
        self._streaks: dict[str, StreakRates] = {}

    def learn(self, observation: Observation) -> None:
        self._learner.learn(observation)

    def success_rate(self, query: RateQuery) -> Rate:
        cache, action = self._cache, query.action
        if cache and (query.is_in_tree or cache.is_leaf(action)):
            if action not in self._streaks:
                self._streaks[action] = cache.streak_rates(action)
            if streaks := self._streaks[action]:
                return streaks.rate(call_key(query.context_key), query.earlier_steps, query.prior)
        return self._learner.success_rate(self._history(query.action, query.context_key), query)

    def success_duration(self, action: str, context_key: ContextKey) -> Distribution | None:
        return self._learner.success_duration(self._history(action, context_key), context_key)

    def failure_duration(
        self,
        action: str,
        context_key: ContextKey,
        last_succeeded: bool | None,
        success: Distribution | None,
    ) -> Distribution | None:
        history = self._history(action, context_key)
        # How long the robot's goals take to fail says nothing of a leaf, so it borrows from none.
        scale = None if self._cache and self._cache.is_leaf(action) else success
        return (
            self._learner.failure_duration(history, context_key, last_succeeded, scale) or success
        )

    @classmethod
    def from_store(cls, cache: ModelCache, action: str) -> OutcomeModel:
        """Uses the cache's own learner, which reads only a bounded part of the store."""
        return cls(cache)

    def _history(self, action: str, context_key: ContextKey) -> ActionHistory:
        if self._cache:
            return self._cache.history(action, arguments_in(context_key))
        return self._learner.actions[action]


MODEL = HierarchicalModel
