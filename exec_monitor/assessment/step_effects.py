"""What each ending of a step does to the facts, by the rules that the executor follows."""

import math
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

from exec_monitor.assessment.run_state import REPORTED, REPORTED_LAPSE, SENSOR_LAPSE, SILENT_LAPSE
from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import Literal
from exec_monitor.domain.facts import FactChange, GroundCondition, union
from exec_monitor.domain.task import Act, Requirement
from exec_monitor.experience import Outcome
from exec_monitor.experience.failures import Failure
from exec_monitor.models.distribution import Floats
from exec_monitor.models.predictor import CERTAIN, EffectOdds, Predictor, Subject
from exec_monitor.models.rates import Rate

_REASONS = {
    Failure.REPORTED: REPORTED,
    Failure.TIMED_OUT: "it times out",
    Failure.MISSING_EFFECT: "it reports success, but an effect is missing",
    Failure.CONDITION_LOST: "its operating condition is lost",
    Failure.PREEMPTED: "it is preempted",
    Failure.SERVER_LOST: "its server dies",
    Failure.REJECTED: "its server rejects the goal",
    Failure.NO_SERVER: "its server is not ready",
}


class Way(NamedTuple):
    """One way in which a group of effects can turn out."""

    chance: Floats
    change: FactChange
    lapse: str = ""


Groups = list[list[Way]]


class Variant(NamedTuple):
    """A share of one ending, such as the misses of one effect, and its groups of effects."""

    share: float
    reason: str
    groups: Groups


class StepEffects:
    """The effects of one step that begins with these facts.

    `chances` gives a rate's array, by a key for its draws and whether improving the action helps.
    """

    def __init__(
        self,
        predictor: Predictor,
        act: Act,
        subject: Subject,
        facts: int,
        chances: Callable[[Rate, Subject, Hashable, bool], Floats],
    ) -> None:
        self._act, self._subject, self._facts, self._chances = act, subject, facts, chances
        self._history = predictor.history(subject.name)
        self._sight = predictor.knowledge.domain.sight
        self._of_success = predictor.effects(subject, Outcome.SUCCEEDED)
        self._of_failure = predictor.effects(subject, Outcome.FAILED)
        self._sure = chances(CERTAIN, subject, None, False)

    def more_losses(self) -> float | None:
        """The chance that a sensor ends the step here, as it did not where the attempts were made.

        None if nothing that this step depends on has ever been lost.
        """
        needed = (start for _, start, is_needed in self._readings() if is_needed)
        kept = math.prod(1 - self._history.unheeded_change(x, self._subject.traits) for x in needed)
        return 1 - kept if self._fragile() else None

    def after(self, failure: Failure | None) -> list[Variant]:
        """The variants of an ending. None is a step that works."""
        if failure is None:
            groups = [self._success(i, e.is_checked) for i, e in enumerate(self._of_success)]
            return [Variant(1.0, "", groups + self._sensor_changes(None))]
        # What a failed step did not bring about is its fault, if a later step needs it.
        unmade = [[Way(self._sure, group[0], REPORTED_LAPSE)] for group in self._act.success]
        variants = []
        if failure is Failure.MISSING_EFFECT:
            variants = list(self._missing_effects())
        elif failure is Failure.CONDITION_LOST:
            variants = list(self._lost_conditions(unmade))
        variants = variants or [Variant(1.0, _REASONS[failure], unmade)]
        rest = self._failure_effects() + self._sensor_changes(failure) if failure.had_goal else []
        total = sum(variant.share for variant in variants)
        return [Variant(share / total, why, groups + rest) for share, why, groups in variants]

    def _success(self, index: int, has_happened: bool) -> list[Way]:
        changes, effect = self._act.success[index], self._of_success[index]
        effect = effect._replace(rate=CERTAIN) if has_happened else effect
        return self._ways(changes, effect, Outcome.SUCCEEDED, index)

    def _failure_effects(self) -> Groups:
        groups = enumerate(zip(self._act.failure, self._of_failure, strict=True))
        return [self._ways(changes, effect, Outcome.FAILED, i) for i, (changes, effect) in groups]

    def _ways(
        self, changes: tuple[FactChange, ...], effect: EffectOdds, outcome: Outcome, index: int
    ) -> list[Way]:
        is_wanted = outcome is Outcome.SUCCEEDED
        happens = self._chances(effect.rate, self._subject, (outcome, index), is_wanted)
        ways = [Way(happens * s, change) for s, change in zip(effect.shares, changes, strict=True)]
        ways.append(Way(1 - happens, changes[0] if is_wanted else FactChange(), SILENT_LAPSE))
        return [way for way in ways if way.chance[0] > 0]

    def _missing_effects(self) -> Iterator[Variant]:
        """One variant for each checked group, in which that is the first to be missing."""
        none_before = 1.0
        for missed, effect in enumerate(self._of_success):
            if not effect.is_checked or effect.rate.mean == 1:
                continue
            groups: Groups = []
            for index, other in enumerate(self._of_success):
                is_sure = other.is_checked and index < missed
                groups += (
                    self._missed(index) if index == missed else [self._success(index, is_sure)]
                )
            wanted = " and ".join(map(str, self._act.success[missed][0].literals))
            reason = f"it reports success, but its effect {wanted} is missing"
            yield Variant(none_before * (1 - effect.rate.mean), reason, groups)
            none_before *= effect.rate.mean

    def _missed(self, index: int) -> Groups:
        """Nothing of the group comes about, and sensors or the camera show the opposite."""
        changes = self._act.success[index]
        literals = (x for change in changes for x in change.literals if self._is_shown(x.fact))
        shown = [(self._act.facts.bits_of([x.fact]), x) for x in literals]
        return [[Way(self._sure, changes[0], SILENT_LAPSE)], [Way(self._sure, _denying(shown))]]

    def _is_shown(self, fact: Call) -> bool:
        return fact in self._act.facts.sensed or self._sight.relation(fact) is not None

    def _lost_conditions(self, unmade: Groups) -> Iterator[Variant]:
        """One variant for each literal that may break, as often as such facts have."""
        for required, entry, count in self._fragile():
            loss = [Way(self._sure, self._breaking(required.test, entry), SENSOR_LAPSE)]
            reason = f"its {required.kind} {entry[1]} is lost while it runs"
            yield Variant(count, reason, [*unmade, loss])

    def _fragile(self) -> list[tuple[Requirement, tuple[int, Literal], float]]:
        """The literals of the operating conditions that have been seen to break, and how often."""
        held = [
            (required, entry)
            for required in self._act.lasting
            for entry in required.test.disjuncts[required.test.first_true(self._facts) or 0]
        ]
        if not held:
            return []
        losses, traits = self._history.losses, self._subject.traits
        counts = (
            losses[x.fact.name, not x.holds] + self._history.unheeded_change(x, traits)
            for _, (_, x) in held
        )
        return [(*each, count) for each, count in zip(held, counts, strict=True) if count]

    def _breaking(self, test: GroundCondition, first: tuple[int, Literal]) -> FactChange:
        """The change that denies one literal, and one of each alternative that would still hold."""
        denied = [first]
        for _ in test.disjuncts:
            if (index := test.first_true(_denying(denied).applied(self._facts))) is not None:
                denied.append(test.disjuncts[index][0])
        return _denying(denied)

    def _readings(self) -> Iterator[tuple[int, Literal, bool]]:
        """Each sensor's fact that no effect sets, and whether the step depends on its staying."""
        act = self._act
        declared = union(change.touched for group in act.success + act.failure for change in group)
        for fact, bit in act.facts.sensed.items():
            if bit & ~declared:
                is_needed = any(r.test.first_true(self._facts ^ bit) is None for r in act.lasting)
                yield bit, Literal(fact, bool(self._facts & bit)), is_needed

    def _sensor_changes(self, failure: Failure | None) -> Groups:
        """What sensors have shown to change during such steps, though no effect says so."""
        groups, traits = [], self._subject.traits
        for bit, start, is_needed in self._readings():
            if not is_needed and (rate := self._history.change(start, traits, failure)):
                changes = self._chances(rate, self._subject, (start, failure), False)
                change = Way(changes, _denying([(bit, start)]), SENSOR_LAPSE)
                groups.append([change, Way(1 - changes, FactChange())])
        return groups


def _denying(literals: list[tuple[int, Literal]]) -> FactChange:
    """The change that makes each literal false. Each comes with the bits of its facts."""
    return FactChange(
        union(bits for bits, literal in literals if literal.holds),
        union(bits for bits, literal in literals if not literal.holds),
    )
