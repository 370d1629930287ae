"""What to expect of one call: experience and the user's priors together."""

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
from exec_monitor.models.distribution import Distribution, normal_scores
from exec_monitor.models.feedback_model import FeedbackModel, best_feedback_model
from exec_monitor.models.learner import ActionHistory, EarlierSteps
from exec_monitor.models.observation import ContextKey
from exec_monitor.models.paper import PaperModel
from exec_monitor.models.rates import Rate, RateRecord
from exec_monitor.models.step_history import StepHistory
from exec_monitor.models.traits import attempt_traits, observe, observed_effect

CERTAIN = Rate(1.0, math.inf)
# Until told otherwise, an effect is taken to be what it claims, and quickly revised.
_EFFECT_PRIOR = Rate(0.95, 1.0)
_DEFAULT_SPREAD = 0.25
_MAX_REMEMBERED = 5_000
# The most attempts that a fleet counts for, and after how many of the robot's own that is halved.
_FLEET_WEIGHT, _FLEET_HALVED_AT = 10.0, 20.0

T = TypeVar("T")


class Subject(NamedTuple):
    """A call: its name in the store, its declaration, and its traits."""

    name: str
    action: Action
    traits: ContextKey

    @property
    def arguments(self) -> tuple[str, ...]:
        """The call's, in order."""
        return tuple(value for name, value in self.traits if name.isdecimal())

    @property
    def has_fixed_rate(self) -> bool:
        """Whether the domain states a chance that experience does not change."""
        return self.action.prior.success is not None and math.isinf(self.action.prior.weight)

    def prior_attempts(self, outcome: Outcome) -> float:
        """How many attempts that end this way the prior is worth."""
        prior = _stated_rate(self.action.prior.success, self.action.prior)
        if prior is None or self.has_fixed_rate:
            return 0.5
        return prior.weight * (prior.mean if outcome is Outcome.SUCCEEDED else 1 - prior.mean)


class EffectOdds(NamedTuple):
    """The chance that a group of effects comes about, and then the share of each alternative.

    If it `is_checked`, the executor fails the step when it is missing. The action's rate counts
    the misses that were logged as such, and `passes` is the chance that there is no other.
    """

    rate: Rate
    shares: tuple[float, ...]
    is_checked: bool = False
    passes: Rate = CERTAIN


class Predictor:
    """The learned model. What does not depend on the time is remembered until `forget`."""

    def __init__(self, knowledge: ModelCache) -> None:
        self.knowledge = knowledge
        self._remembered: dict[str, dict[Hashable, Any]] = {}
        self._feedback_models: dict[str, tuple[float, FeedbackModel | None]] = {}

    def forget(self, names: set[str]) -> None:
        """Drops what was worked out for actions that have new attempts."""
        if sum(map(len, self._remembered.values())) > _MAX_REMEMBERED:
            self._remembered.clear()
        for name in names:
            self._remembered.pop(name, None)

    def is_situational(self, subject: Subject) -> bool:
        """Whether the call's chance depends on what came just before."""
        return not subject.has_fixed_rate and self.evidence(subject.name) > 0

    def outcomes(self, name: str) -> Counter[Outcome]:
        """How often the action has ended each way as a step."""
        return self._remember(name, "outcomes", partial(self.knowledge.outcomes, name))

    def history(self, name: str) -> StepHistory:
        """What the action's latest attempts show of its steps."""
        knowledge = self.knowledge
        return self._remember(
            name, "steps", lambda: StepHistory(knowledge.study(name), knowledge.domain)
        )

    def evidence(self, name: str) -> int:
        """The action's successes and failures on record."""
        outcomes = self.outcomes(name)
        return outcomes[Outcome.SUCCEEDED] + outcomes[Outcome.FAILED]

    def own_evidence(self, subject: Subject) -> int:
        """Those among the action's latest that have all of the subject's traits."""

        def count() -> int:
            decided = self._rate_history(subject).decided
            return sum({*subject.traits} <= {*seen.traits} for seen in decided)

        if not subject.traits:
            return self.evidence(subject.name)
        return self._remember(subject.name, ("own", subject.traits), count)

    def drift(self, name: str) -> list[str]:
        """Warnings that the action has lately changed, or goes worse than on other robots."""
        knowledge = self.knowledge
        return self._remember(
            name,
            "drift",
            lambda: [*knowledge.drift(name), *filter(None, [knowledge.peer_warning(name)])],
        )

    def rate(self, subject: Subject, now: float, situation: EarlierSteps) -> Rate:
        """The chance of success by the log and the prior, to which `step_odds` adds."""
        prior = _stated_rate(subject.action.prior.success, subject.action.prior)
        if subject.name in self.knowledge.peers and not (prior and math.isinf(prior.weight)):
            prior = self._fleet_rate(subject)
        if prior and (math.isinf(prior.weight) or not self.evidence(subject.name)):
            return prior
        return self._learned_rate(subject, now, situation, prior)

    def duration(
        self, subject: Subject, outcome: Outcome, last_worked: bool | None = None
    ) -> Distribution | None:
        """Seconds to end this way. `last_worked` is as in a `EarlierSteps`."""

        def work_out() -> Distribution | None:
            prior = subject.action.prior
            is_fixed = prior.duration is not None and math.isinf(prior.weight)
            if outcome is Outcome.FAILED:
                success = self.duration(subject, Outcome.SUCCEEDED)
                is_learned = not is_fixed and self.evidence(subject.name)
                return (
                    self._failure_duration(subject, last_worked, success) if is_learned else success
                )
            timed = self.knowledge.totals.get(subject.name, Counter())[Outcome.SUCCEEDED]
            learned = None if is_fixed else self._success_duration(subject)
            if not is_fixed and (fleet := self._fleet_duration(subject)):
                return fleet.mixed(self._fleet_weight(subject), learned, timed)
            return _with_stated_duration(learned, timed, prior)

        kind = outcome if outcome is Outcome.SUCCEEDED else last_worked
        return self._remember(subject.name, ("duration", subject.traits, kind), work_out)

    def feedback_model(self, name: str) -> FeedbackModel | None:
        """The best use of the action's feedback, if it helps. Chosen anew as experience grows."""
        count, (due, model) = self.evidence(name), self._feedback_models.get(name, (0.0, None))
        if count >= due:
            model = best_feedback_model(self.knowledge.study(name))
            self._feedback_models[name] = count + min(max(count / 10, 1), 25), model
        return model

    def effects(self, subject: Subject, outcome: Outcome) -> list[EffectOdds]:
        """One for each of the action's groups of effects on this outcome."""
        action = subject.action
        count = len(action.success if outcome is Outcome.SUCCEEDED else action.failure)
        return self._remember(
            subject.name,
            ("effects", subject.traits, outcome),
            lambda: [self._effect(subject, outcome, index) for index in range(count)],
        )

    def _rate_history(self, subject: Subject) -> ActionHistory:
        find = partial(self.knowledge.history, subject.name, subject.arguments)
        return self._remember(subject.name, ("history", subject.arguments), find)

    def _peer_history(self, subject: Subject) -> ActionHistory:
        return self._remember(
            subject.name, "peers", partial(self.knowledge.peer_history, subject.name)
        )

    def _fleet_weight(self, subject: Subject) -> float:
        most = min(self.knowledge.peers[subject.name].weight, _FLEET_WEIGHT)
        return most / (1 + self.evidence(subject.name) / _FLEET_HALVED_AT)

    def _fleet_rate(self, subject: Subject) -> Rate:
        usual = Rate(self.knowledge.peers[subject.name].mean, self._fleet_weight(subject))
        if not subject.traits:
            return usual
        own = self._peer_history(subject).rates.rate(subject.traits, usual._replace(weight=1.0))
        return usual._replace(mean=own.mean)

    def _fleet_duration(self, subject: Subject) -> Distribution | None:
        if subject.name not in self.knowledge.peers:
            return None
        return self.knowledge.learner.duration(self._peer_history(subject), subject.traits)

    def _learned_rate(
        self, subject: Subject, now: float, situation: EarlierSteps, prior: Rate | None
    ) -> Rate:
        return self.knowledge.learner.rate(
            subject.name,
            subject.traits,
            now,
            situation,
            prior=prior,
            history=self._rate_history(subject),
        )

    def _success_duration(self, subject: Subject) -> Distribution | None:
        return self.knowledge.learner.duration(self._rate_history(subject), subject.traits)

    def _failure_duration(
        self, subject: Subject, last_worked: bool | None, success: Distribution | None
    ) -> Distribution | None:
        history = self._rate_history(subject)
        return self.knowledge.learner.failure_duration(
            history, subject.traits, last_worked, success
        )

    def _effect(self, subject: Subject, outcome: Outcome, index: int) -> EffectOdds:
        action = subject.action
        effect = (action.success if outcome is Outcome.SUCCEEDED else action.failure)[index]
        alternatives = len(effect.condition.disjuncts)
        stated = _stated_rate(effect.probability, action.prior)
        is_fixed = stated is not None and math.isinf(stated.weight)
        attempts = () if is_fixed else self.knowledge.study(subject.name)
        choices = [
            (attempt, observed_effect(attempt, action, effect.condition))
            for attempt in attempts
            if attempt.outcome is outcome
        ]
        observed = [(attempt_traits(a, action), c) for a, c in choices if c is not None]
        own = Counter(choice for traits, choice in observed if traits == subject.traits)
        chosen = own or Counter(choice for _, choice in observed)
        counts = [chosen[choice] + 0.5 for choice in range(alternatives)]
        shares = tuple(count / sum(counts) for count in counts)
        hits = [(traits, choice < alternatives) for traits, choice in observed]
        rate = self._effect_rate(hits, subject.traits, stated) if hits else stated or CERTAIN

        # What was seen of the effect, in the attempts that the action's rate counts as successes.
        counted = [c for a, c in choices if failure_of(a, None) is not Failure.MISSING_EFFECT]
        has_failed_steps = [c for _, c in choices].count(alternatives) > counted.count(alternatives)
        if outcome is Outcome.FAILED or not (has_failed_steps or self._is_sensed(subject, effect)):
            return EffectOdds(rate, shares)
        if subject.has_fixed_rate:
            return EffectOdds(rate, shares, True, rate)
        prior = subject.prior_attempts(outcome)
        missed = counted.count(alternatives) + (counted.count(None) + prior) * (1 - rate.mean)
        passes = Rate(1 - missed / (len(counted) + prior), rate.weight)
        return EffectOdds(rate, shares, True, passes)

    def _is_sensed(self, subject: Subject, effect: Effect) -> bool:
        """Whether mapped topics can show that none of its alternatives came about."""
        values = dict(zip(subject.action.parameters, subject.arguments, strict=False))
        sensed = {sensor.fact for sensor in self.knowledge.domain.sensors}
        disjuncts = effect.condition.bind(values).disjuncts
        shown = [{literal for literal in each if literal.fact in sensed} for each in disjuncts]
        # Of `open or not open`, one always holds.
        alone = {literal for each in shown if len(each) == 1 for literal in each}
        return all(shown) and len({literal.fact for literal in alone}) == len(alone)

    def _effect_rate(
        self, hits: list[tuple[ContextKey, bool]], traits: ContextKey, stated: Rate | None
    ) -> Rate:
        record, prior = RateRecord(), stated or _EFFECT_PRIOR
        for seen_traits, hit in hits:
            record.learn(seen_traits, hit, prior)
        return record.rate(traits, prior)

    def _remember(self, name: str, key: Hashable, work_out: Callable[[], T]) -> T:
        remembered: dict[Hashable, T] = self._remembered.setdefault(name, {})
        if key not in remembered:
            remembered[key] = work_out()
        return remembered[key]


class PaperPredictor(Predictor):
    """The paper's model, over all of each action's attempts."""

    def is_situational(self, subject: Subject) -> bool:
        return False

    def _learned_rate(
        self, subject: Subject, now: float, situation: EarlierSteps, prior: Rate | None
    ) -> Rate:
        return self._model(subject.name).rate(subject.name, subject.traits)

    def _success_duration(self, subject: Subject) -> Distribution | None:
        return self._model(subject.name).duration(subject.name, subject.traits, Outcome.SUCCEEDED)

    def _failure_duration(
        self, subject: Subject, last_worked: bool | None, success: Distribution | None
    ) -> Distribution | None:
        return (
            self._model(subject.name).duration(subject.name, subject.traits, Outcome.FAILED)
            or success
        )

    def _effect_rate(
        self, hits: list[tuple[ContextKey, bool]], traits: ContextKey, stated: Rate | None
    ) -> Rate:
        counted = [hit for seen, hit in hits if seen == traits] or [hit for _, hit in hits]
        return Rate(sum(counted) / len(counted), math.inf)

    def _model(self, name: str) -> PaperModel:
        def count() -> PaperModel:
            model = PaperModel()
            for attempt in self.knowledge.store.attempts(action=name):
                model.learn(observe(attempt, self.knowledge.domain))
            return model

        return self._remember(name, "model", count)


def _stated_rate(chance: float | None, prior: Prior) -> Rate | None:
    if chance is None:
        return None
    # Only a fixed chance may be 0 or 1: no experience could move a prior that is certain.
    return Rate(
        chance if math.isinf(prior.weight) else min(max(chance, 1e-3), 1 - 1e-3), prior.weight
    )


def _with_stated_duration(
    learned: Distribution | None, timed: int, prior: Prior
) -> Distribution | None:
    if prior.duration is None:
        return learned
    relative = _DEFAULT_SPREAD if prior.spread is None else prior.spread / prior.duration
    shape = np.exp(math.sqrt(math.log1p(relative**2)) * normal_scores(200))
    return Distribution.of(shape * prior.duration / shape.mean()).mixed(
        prior.weight, learned, timed
    )
