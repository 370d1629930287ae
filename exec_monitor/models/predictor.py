"""Predicts one call by combining a model with the domain file's priors and the fleet's attempts."""

import math
from collections import Counter
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from exec_monitor.domain.scripts import Action, Effect, Prior
from exec_monitor.experience import Outcome
from exec_monitor.experience.failures import Failure, failure_of
from exec_monitor.models.cache import ModelCache
from exec_monitor.models.declarations import observed_effect
from exec_monitor.models.distribution import CERTAIN, Distribution, Rate, normal_scores
from exec_monitor.models.learning.history import ActionHistory
from exec_monitor.models.learning.population import Population
from exec_monitor.models.model import (
    MAX_STREAK,
    EarlierSteps,
    OutcomeModel,
    RateQuery,
    checked_success_rate,
)
from exec_monitor.models.observation import ContextKey, arguments_in, call_key, logged_context_key
from exec_monitor.models.step_history import StepHistory, is_mostly_replaced

# An effect with no stated probability is expected to occur, but observations soon outweigh that.
_EFFECT_PRIOR = Rate(0.95, 1.0)
_DEFAULT_RELATIVE_SPREAD = 0.25
_MAX_CACHED = 5_000
# The most attempts that a fleet is worth, and after how many of the robot's own that is halved.
_MAX_FLEET_WEIGHT, _FLEET_HALVED_AT = 10.0, 20.0

T = TypeVar("T")


class ActionCall(NamedTuple):
    """Identifies a call by its action's name in the store, its declaration and its context key."""

    name: str
    action: Action
    context_key: ContextKey

    @property
    def arguments(self) -> tuple[str, ...]:
        """Returns the call's arguments, in order."""
        return arguments_in(self.context_key)

    @property
    def has_fixed_rate(self) -> bool:
        """Returns whether the domain states a chance that experience does not change."""
        return self.action.prior.success is not None and math.isinf(self.action.prior.weight)

    def prior_attempts(self, outcome: Outcome) -> float:
        """Returns how many attempts with this outcome the stated prior is worth."""
        prior = _stated_rate(self.action.prior.success, self.action.prior)
        if prior is None or self.has_fixed_rate:
            return 0.5
        return prior.weight * (prior.mean if outcome is Outcome.SUCCEEDED else 1 - prior.mean)


class EffectPrediction(NamedTuple):
    """Holds the chance that a group of effects occurs, and the share of each of its alternatives.

    If the group `is_checked`, the executor fails the step when it is missing. The action's rate
    already counts the misses that were logged as failures, and `pass_rate` is the chance of no
    other miss.
    """

    rate: Rate
    shares: tuple[float, ...]
    is_checked: bool = False
    pass_rate: Rate = CERTAIN


class Predictor:
    """Predicts calls with one model, and caches what does not depend on the time."""

    def __init__(self, cache: ModelCache, model_class: type[OutcomeModel]) -> None:
        self.cache = cache
        self._model_class = model_class
        self._results: dict[str, dict[Hashable, Any]] = {}

    def invalidate(self, names: set[str]) -> None:
        """Drops the cached results of actions that have new attempts."""
        if sum(map(len, self._results.values())) > _MAX_CACHED:
            self._results.clear()
        for name in names:
            self._results.pop(name, None)

    def depends_on_earlier_steps(self, call: ActionCall) -> bool:
        """Returns whether the call's chance depends on how a task's earlier steps ended."""
        is_learned = not call.has_fixed_rate and self.decided_attempts(call.name) > 0
        return self._model_class.uses_earlier_steps and is_learned

    def streak_length(self, call: ActionCall) -> int:
        """Returns how many of the call's own failures in a row its chance tells apart."""
        return MAX_STREAK if call.action.is_in_tree or self.cache.is_leaf(call.name) else 1

    def outcomes(self, name: str) -> Counter[Outcome]:
        """Counts the action's outcomes as steps, so that a timeout is a failure."""
        return self._cached(name, "outcomes", partial(self.cache.outcomes, name))

    def step_history(self, name: str) -> StepHistory:
        """Returns how the action's latest attempts failed, and which sensors changed in them."""
        cache = self.cache
        return self._cached(
            name, "steps", lambda: StepHistory(cache.recent_attempts(name), cache.domain)
        )

    def decided_attempts(self, name: str) -> int:
        """Counts the action's successes and failures."""
        outcomes = self.outcomes(name)
        return outcomes[Outcome.SUCCEEDED] + outcomes[Outcome.FAILED]

    def own_attempts(self, call: ActionCall) -> int:
        """Counts the latest successes and failures of this very call, whatever their features."""
        if not (key := call_key(call.context_key)):
            return self.decided_attempts(call.name)
        return self.cache.history(call.name, call.arguments).attempts_of(key)

    def warnings(self, name: str) -> list[str]:
        """Returns warnings that the action has drifted, or goes worse than on the other robots."""
        return self._cached(name, "warnings", partial(self.cache.warnings, name))

    def success_rate(self, call: ActionCall, now: float, earlier_steps: EarlierSteps) -> Rate:
        """Returns the chance of success. `predict_step` adds the failures that no log shows."""
        prior = _stated_rate(call.action.prior.success, call.action.prior)
        if call.name in self.cache.peers and not (prior and math.isinf(prior.weight)):
            prior = self._fleet_rate(call)
        if prior and (math.isinf(prior.weight) or not self.decided_attempts(call.name)):
            return prior
        query = RateQuery(
            call.name,
            call.context_key,
            now,
            earlier_steps,
            prior,
            is_in_tree=call.action.is_in_tree,
        )
        return checked_success_rate(self._model(call), query)

    def success_duration(self, call: ActionCall) -> Distribution | None:
        """Returns the seconds of a success: the model's, mixed with the fleet's or the stated."""

        def compute() -> Distribution | None:
            prior = call.action.prior
            count = self.cache.totals.get(call.name, Counter())[Outcome.SUCCEEDED]
            if _has_fixed_duration(prior) or is_mostly_replaced(self.outcomes(call.name)):
                return _with_stated_duration(None, count, prior)
            learned = self._model(call).success_duration(call.name, call.context_key)
            if learned is None and prior.duration is None and self.cache.is_leaf(call.name):
                learned = self._untimed_leaf_duration(call.name)
            if fleet := self._fleet_duration(call):
                return fleet.mixed(self._fleet_weight(call), learned, count)
            return _with_stated_duration(learned, count, prior)

        return self._cached(call.name, ("success", call.context_key), compute)

    def failure_duration(
        self, call: ActionCall, last_succeeded: bool | None
    ) -> Distribution | None:
        """Returns the seconds of a failure. `last_succeeded` is as in `EarlierSteps`."""

        def compute() -> Distribution | None:
            success = self.success_duration(call)
            if _has_fixed_duration(call.action.prior) or not self.decided_attempts(call.name):
                return success
            model = self._model(call)
            return model.failure_duration(call.name, call.context_key, last_succeeded, success)

        return self._cached(call.name, ("failure", call.context_key, last_succeeded), compute)

    def effects(self, call: ActionCall, outcome: Outcome) -> list[EffectPrediction]:
        """Predicts each of the groups of effects that the action declares for this outcome."""
        effects = call.action.success if outcome is Outcome.SUCCEEDED else call.action.failure
        return self._cached(
            call.name,
            ("effects", call.context_key, outcome),
            lambda: [self._effect(call, outcome, effect) for effect in effects],
        )

    def _untimed_leaf_duration(self, name: str) -> Distribution:
        """Returns the seconds of a leaf with no timed success, so that its tree keeps a duration.

        A run is untimed only if it ended within one tick. If none succeeded, the others stand in.
        """
        attempts = self.cache.recent_attempts(name)
        successes = [attempt for attempt in attempts if attempt.outcome is Outcome.SUCCEEDED]
        return Distribution.of([attempt.duration or 0.0 for attempt in successes or attempts])

    def _model(self, call: ActionCall) -> OutcomeModel:
        load = partial(self._model_class.from_store, self.cache, call.name)
        return self._cached(call.name, "model", load)

    def _peer_history(self, call: ActionCall) -> ActionHistory:
        return self._cached(call.name, "peers", partial(self.cache.peer_history, call.name))

    def _fleet_weight(self, call: ActionCall) -> float:
        weight = min(self.cache.peers[call.name].weight, _MAX_FLEET_WEIGHT)
        return weight / (1 + self.decided_attempts(call.name) / _FLEET_HALVED_AT)

    def _fleet_rate(self, call: ActionCall) -> Rate:
        of_action = Rate(self.cache.peers[call.name].mean, self._fleet_weight(call))
        if not (key := call_key(call.context_key)):
            return of_action
        of_call = self._peer_history(call).rates.rate(key, Population(of_action._replace(weight=1)))
        return of_action._replace(mean=of_call.mean)

    def _fleet_duration(self, call: ActionCall) -> Distribution | None:
        if call.name not in self.cache.peers:
            return None
        return self.cache.learner.success_duration(self._peer_history(call), call.context_key)

    def _effect(self, call: ActionCall, outcome: Outcome, effect: Effect) -> EffectPrediction:
        action = call.action
        # A choice is the index of the alternative that occurred, `missing`, or None if unknown.
        missing = len(effect.condition.disjuncts)
        stated = _stated_rate(effect.probability, action.prior)
        is_fixed = stated is not None and math.isinf(stated.weight)
        choices = [
            (attempt, observed_effect(attempt, action, effect.condition))
            for attempt in (() if is_fixed else self.cache.recent_attempts(call.name))
            if attempt.outcome is outcome
        ]
        observed = [(logged_context_key(a, action), c) for a, c in choices if c is not None]
        own_key = call_key(call.context_key)
        own = Counter(choice for key, choice in observed if call_key(key) == own_key)
        frequencies = own or Counter(choice for _, choice in observed)
        counts = [frequencies[choice] + 0.5 for choice in range(missing)]
        shares = tuple(count / sum(counts) for count in counts)
        rate = stated or CERTAIN
        if occurred := [(key, choice != missing) for key, choice in observed]:
            model = self._model(call)
            rate = model.effect_rate(occurred, call.context_key, stated or _EFFECT_PRIOR)

        # These are the choices in the attempts that the action's rate counts as successes.
        counted = [c for a, c in choices if failure_of(a, None) is not Failure.MISSING_EFFECT]
        has_failed_steps = [c for _, c in choices].count(missing) > counted.count(missing)
        if outcome is Outcome.FAILED or not (has_failed_steps or self._is_sensed(call, effect)):
            return EffectPrediction(rate, shares)
        if call.has_fixed_rate:
            return EffectPrediction(rate, shares, True, rate)
        prior = call.prior_attempts(outcome)
        misses = counted.count(missing) + (counted.count(None) + prior) * (1 - rate.mean)
        pass_rate = Rate(1 - misses / (len(counted) + prior), rate.weight)
        return EffectPrediction(rate, shares, True, pass_rate)

    def _is_sensed(self, call: ActionCall, effect: Effect) -> bool:
        """Returns whether sensors can show that none of the effect's alternatives occurred."""
        values = dict(zip(call.action.parameters, call.arguments, strict=False))
        sensed = {sensor.fact for sensor in self.cache.domain.sensors}
        disjuncts = effect.condition.bind(values).disjuncts
        shown = [{literal for literal in each if literal.fact in sensed} for each in disjuncts]
        # Of `open or not open`, one always holds.
        single = {literal for each in shown if len(each) == 1 for literal in each}
        return all(shown) and len({literal.fact for literal in single}) == len(single)

    def _cached(self, name: str, key: Hashable, compute: Callable[[], T]) -> T:
        results: dict[Hashable, T] = self._results.setdefault(name, {})
        if key not in results:
            results[key] = compute()
        return results[key]


def _stated_rate(chance: float | None, prior: Prior) -> Rate | None:
    if chance is None:
        return None
    # Only a fixed chance may be 0 or 1: no experience could move a prior that is certain.
    return Rate(
        chance if math.isinf(prior.weight) else min(max(chance, 1e-3), 1 - 1e-3), prior.weight
    )


def _has_fixed_duration(prior: Prior) -> bool:
    return prior.duration is not None and math.isinf(prior.weight)


def _with_stated_duration(
    learned: Distribution | None, learned_weight: int, prior: Prior
) -> Distribution | None:
    """Mixes in a log-normal distribution with the stated mean and standard deviation."""
    if prior.duration is None:
        return learned
    relative = _DEFAULT_RELATIVE_SPREAD if prior.spread is None else prior.spread / prior.duration
    shape = np.exp(math.sqrt(math.log1p(relative**2)) * normal_scores(200))
    stated = Distribution.of(shape * prior.duration / shape.mean())
    return stated.mixed(prior.weight, learned, learned_weight)
