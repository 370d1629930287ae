"""Predicts what each ending of a step does to the facts, by the executor's rules."""

import math
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

from exec_monitor.assessment.run_state import (
    REPORTED,
    SENSOR_CHANGED,
    SILENTLY_MISSED,
    STEP_FAILED,
    TIMED_OUT,
)
from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import Literal
from exec_monitor.domain.facts import FactChange, GroundCondition, union
from exec_monitor.domain.task import Act, Requirement
from exec_monitor.experience import Outcome
from exec_monitor.experience.failures import Failure
from exec_monitor.models.distribution import CERTAIN, Floats, Rate
from exec_monitor.models.predictor import ActionCall, EffectPrediction, Predictor

_REASONS = {
    Failure.REPORTED: REPORTED,
    Failure.TIMED_OUT: TIMED_OUT,
    Failure.MISSING_EFFECT: "it reports success, but an effect is missing",
    Failure.CONDITION_LOST: "its operating condition is lost",
    Failure.PREEMPTED: "it is preempted",
    Failure.SERVER_LOST: "its server dies",
    Failure.REJECTED: "its server rejects the goal",
    Failure.NO_SERVER: "its server is not ready",
}


class EffectOutcome(NamedTuple):
    """Describes one way in which a group of effects can turn out. `fault` is as in a `Blame`."""

    chance: Floats
    change: FactChange
    fault: str = ""


EffectGroups = list[list[EffectOutcome]]


class EndingVariant(NamedTuple):
    """Describes a share of one ending, such as the misses of one effect, and its effects."""

    share: float
    reason: str
    groups: EffectGroups


class StepEffects:
    """Predicts the effects of one step that begins with the given facts.

    `chances` turns a rate into an array. It takes the rate, the call, a key for the draws, and
    whether improving the action raises that rate.
    """

    def __init__(
        self,
        predictor: Predictor,
        act: Act,
        call: ActionCall,
        facts: int,
        chances: Callable[[Rate, ActionCall, Hashable, bool], Floats],
    ) -> None:
        self._act, self._call, self._facts, self._chances = act, call, facts, chances
        self._history = predictor.step_history(call.name)
        self._perception = predictor.cache.domain.sight
        self._of_success = predictor.effects(call, Outcome.SUCCEEDED)
        self._of_failure = predictor.effects(call, Outcome.FAILED)
        self._certain = chances(CERTAIN, call, None, False)

    def extra_loss_chance(self) -> float | None:
        """Returns the chance of losing an operating condition that the logged steps did not have.

        The result is None if nothing that this step depends on has ever been lost.
        """
        needed = (start for _, start, is_needed in self._readings() if is_needed)
        unchanged = math.prod(
            1 - self._history.ignored_change_share(x, self._call.context_key) for x in needed
        )
        return 1 - unchanged if self._breakable() else None

    def variants_of(self, failure: Failure | None) -> list[EndingVariant]:
        """Returns the variants of an ending. None stands for success."""
        if failure is None:
            groups = [self._success(i, e.is_checked) for i, e in enumerate(self._of_success)]
            return [EndingVariant(1.0, "", groups + self._sensor_changes(None))]
        # What a failed step did not bring about is its fault, if a later step needs it.
        not_applied = [
            [EffectOutcome(self._certain, group[0], STEP_FAILED)] for group in self._act.success
        ]
        variants = []
        if failure is Failure.MISSING_EFFECT:
            variants = list(self._missing_effects())
        elif failure is Failure.CONDITION_LOST:
            variants = list(self._lost_conditions(not_applied))
        variants = variants or [EndingVariant(1.0, _REASONS[failure], not_applied)]
        rest = self._failure_effects() + self._sensor_changes(failure) if failure.had_goal else []
        total = sum(variant.share for variant in variants)
        return [
            EndingVariant(share / total, reason, groups + rest)
            for share, reason, groups in variants
        ]

    def _success(self, index: int, has_happened: bool) -> list[EffectOutcome]:
        changes, effect = self._act.success[index], self._of_success[index]
        effect = effect._replace(rate=CERTAIN) if has_happened else effect
        return self._outcomes(changes, effect, Outcome.SUCCEEDED, index)

    def _failure_effects(self) -> EffectGroups:
        groups = enumerate(zip(self._act.failure, self._of_failure, strict=True))
        return [
            self._outcomes(changes, effect, Outcome.FAILED, i) for i, (changes, effect) in groups
        ]

    def _outcomes(
        self,
        changes: tuple[FactChange, ...],
        effect: EffectPrediction,
        outcome: Outcome,
        index: int,
    ) -> list[EffectOutcome]:
        is_wanted = outcome is Outcome.SUCCEEDED
        happens = self._chances(effect.rate, self._call, (outcome, index), is_wanted)
        outcomes = [
            EffectOutcome(happens * s, change)
            for s, change in zip(effect.shares, changes, strict=True)
        ]
        outcomes.append(
            EffectOutcome(1 - happens, changes[0] if is_wanted else FactChange(), SILENTLY_MISSED)
        )
        return [each for each in outcomes if each.chance[0] > 0]

    def _missing_effects(self) -> Iterator[EndingVariant]:
        """Yields one variant for each checked group, in which it is the first to be missing."""
        none_before = 1.0
        for missed, effect in enumerate(self._of_success):
            if not effect.is_checked or effect.rate.mean == 1:
                continue
            groups: EffectGroups = []
            for index, other in enumerate(self._of_success):
                is_certain = other.is_checked and index < missed
                groups += (
                    self._missed(index) if index == missed else [self._success(index, is_certain)]
                )
            wanted = " and ".join(map(str, self._act.success[missed][0].literals))
            reason = f"it reports success, but its effect {wanted} is missing"
            yield EndingVariant(none_before * (1 - effect.rate.mean), reason, groups)
            none_before *= effect.rate.mean

    def _missed(self, index: int) -> EffectGroups:
        """Returns effects in which the group is missing, and sensors show the opposite."""
        changes = self._act.success[index]
        literals = (x for change in changes for x in change.literals if self._is_observable(x.fact))
        observable = [(self._act.facts.bits_of([x.fact]), x) for x in literals]
        return [
            [EffectOutcome(self._certain, changes[0], SILENTLY_MISSED)],
            [EffectOutcome(self._certain, _negating(observable))],
        ]

    def _is_observable(self, fact: Call) -> bool:
        return fact in self._act.facts.sensed or self._perception.relation(fact) is not None

    def _lost_conditions(self, not_applied: EffectGroups) -> Iterator[EndingVariant]:
        """Yields one variant for each literal that may break, weighted by how often it has."""
        for required, entry, count in self._breakable():
            loss = [
                EffectOutcome(self._certain, self._breaking(required.test, entry), SENSOR_CHANGED)
            ]
            reason = f"its {required.kind} {entry[1]} is lost while it runs"
            yield EndingVariant(count, reason, [*not_applied, loss])

    def _breakable(self) -> list[tuple[Requirement, tuple[int, Literal], float]]:
        """Returns the literals of the operating conditions that have broken, and how often."""
        held = [
            (required, entry)
            for required in self._act.lasting
            for entry in required.test.disjuncts[required.test.first_true(self._facts) or 0]
        ]
        if not held:
            return []
        losses, context_key = self._history.condition_losses, self._call.context_key
        counts = (
            losses[x.fact.name, not x.holds] + self._history.ignored_change_share(x, context_key)
            for _, (_, x) in held
        )
        return [(*each, count) for each, count in zip(held, counts, strict=True) if count]

    def _breaking(self, test: GroundCondition, first: tuple[int, Literal]) -> FactChange:
        """Returns a change that negates one literal, and one of each alternative still true."""
        negated = [first]
        for _ in test.disjuncts:
            if (index := test.first_true(_negating(negated).applied(self._facts))) is not None:
                negated.append(test.disjuncts[index][0])
        return _negating(negated)

    def _readings(self) -> Iterator[tuple[int, Literal, bool]]:
        """Yields each sensor's fact that no effect sets, and whether the step needs it to stay."""
        act = self._act
        declared = union(change.touched for group in act.success + act.failure for change in group)
        for fact, bit in act.facts.sensed.items():
            if bit & ~declared:
                is_needed = any(r.test.first_true(self._facts ^ bit) is None for r in act.lasting)
                yield bit, Literal(fact, bool(self._facts & bit)), is_needed

    def _sensor_changes(self, failure: Failure | None) -> EffectGroups:
        """Returns the changes that sensors have shown in such steps, and no effect declares."""
        groups, context_key = [], self._call.context_key
        for bit, start, is_needed in self._readings():
            if not is_needed and (rate := self._history.change_rate(start, context_key, failure)):
                changes = self._chances(rate, self._call, (start, failure), False)
                change = EffectOutcome(changes, _negating([(bit, start)]), SENSOR_CHANGED)
                groups.append([change, EffectOutcome(1 - changes, FactChange())])
        return groups


def _negating(literals: list[tuple[int, Literal]]) -> FactChange:
    """Returns the change that makes each literal false. Each comes with the bits of its facts."""
    return FactChange(
        union(bits for bits, literal in literals if literal.holds),
        union(bits for bits, literal in literals if not literal.holds),
    )
