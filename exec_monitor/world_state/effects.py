"""Holds a step's declared effects against what was seen."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import ANYTHING, Conjunction, Literal
from exec_monitor.domain.facts import FactChange
from exec_monitor.domain.perception_config import PerceptionConfig
from exec_monitor.domain.task import Act

Groups = Sequence[Sequence[FactChange]]


class CheckedEffects(NamedTuple):
    """`assumed` may be taken as true. `missing` is an effect of success that was seen not to be."""

    assumed: Conjunction
    missing: Literal | None


def expected_before(act: Act) -> list[Literal]:
    """What its conditions read."""
    conditions = (required.test.condition for required in act.requirements)
    return _checkable(x for each in conditions for disjunct in each.disjuncts for x in disjunct)


def expected_after(groups: Groups) -> list[Literal]:
    """What these effects may bring about."""
    return _checkable(x for group in groups for change in group for x in _net(change))


def expected_in(acts: Iterable[Act], goals: Iterable[Call] = ()) -> list[Literal]:
    """What is worth a fresh look after a failure: the goals, and all that steps read or change."""
    each = (expected_before(act) + expected_after(act.success + act.failure) for act in acts)
    return _checkable([*map(Literal, goals), *(x for literals in each for x in literals)])


def is_refuted(expected: Iterable[Literal], seen: Mapping[Call, bool]) -> bool:
    """Whether anything was seen to be otherwise."""
    return any(seen.get(fact, holds) != holds for fact, holds in expected)


def worth_a_search(
    expected: Sequence[Literal],
    seen: Mapping[Call, bool],
    missing: Iterable[str],
    sight: PerceptionConfig,
) -> set[str]:
    """The missing objects that expected facts are about, unless the matter is settled anyway."""
    needs = _needs(expected, sight)
    wanted = {name for fact, names in needs.items() if not seen.get(fact) for name in names}
    is_open = not is_refuted(
        (x for x in expected if not needs.get(x.fact, set()) & {*missing}), seen
    )
    return wanted & {*missing} if sight.search and is_open else set()


def after_search(
    expected: Sequence[Literal],
    seen: Mapping[Call, bool],
    not_found: set[str],
    sight: PerceptionConfig,
) -> dict[Call, bool]:
    """An object that a search does not find is in no relation to anything."""
    needs = _needs(expected, sight)
    return {fact: False for fact, names in needs.items() if names & not_found} | dict(seen)


def check_effects(act: Act, has_succeeded: bool, seen: Mapping[Call, bool]) -> CheckedEffects:
    """An effect that is missing is a silent failure, after which those of failure apply too."""
    assumed, missing = _believed(act.success, seen) if has_succeeded else ((), None)
    if missing or not has_succeeded:
        assumed += _believed(act.failure, seen).assumed
    return CheckedEffects(assumed, missing)


def _needs(expected: Iterable[Literal], sight: PerceptionConfig) -> dict[Call, set[str]]:
    relations = {x.fact: sight.relation(x.fact) for x in expected if x.holds}
    return {fact: {*relation.arguments} for fact, relation in relations.items() if relation}


def _believed(groups: Groups, seen: Mapping[Call, bool]) -> CheckedEffects:
    assumed, missing = list[Literal](), None
    for group in groups:
        ways = [_net(change) for change in group]
        refuted = [[x for x in way if seen.get(x.fact, x.holds) != x.holds] for way in ways]
        possible = [way for way, against in zip(ways, refuted, strict=True) if not against]
        if possible:
            # Which of several came about only a sensor can tell.
            assumed += (x for x in possible[0] if all(x in way for way in possible))
        else:
            missing = missing or refuted[0][0]
    return CheckedEffects(tuple(assumed), missing)


def _net(change: FactChange) -> Conjunction:
    """A fact that ends and begins again holds."""
    return tuple(x for x in change.literals if x.holds or Literal(x.fact) not in change.literals)


def _checkable(literals: Iterable[Literal]) -> list[Literal]:
    return [x for x in dict.fromkeys(literals) if ANYTHING not in x.fact.arguments]
