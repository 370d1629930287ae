"""Compares a step's declared conditions and effects with what was observed.

This is the check before and after each action in Algorithms 1 and 3 of Mauro et al. Throughout,
`seen` maps each observed fact to whether it holds, and leaves out the facts that were not seen.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import ANYTHING, Conjunction, Literal
from exec_monitor.domain.facts import FactChange
from exec_monitor.domain.perception_config import PerceptionConfig
from exec_monitor.domain.task import Act

# Each group is one declared effect, with the alternatives of which one comes about.
EffectGroups = Sequence[Sequence[FactChange]]


class CheckedEffects(NamedTuple):
    """The result of checking a step's effects.

    `assumed` are the effects to take as true. `missing` is an effect of success that was observed
    to be false, if there is one.
    """

    assumed: Conjunction
    missing: Literal | None


def expected_before(act: Act) -> list[Literal]:
    """Returns the literals to check before an action: those in its conditions."""
    conditions = (required.test.condition for required in act.requirements)
    return _without_wildcards(
        x for each in conditions for disjunct in each.disjuncts for x in disjunct
    )


def expected_after(groups: EffectGroups) -> list[Literal]:
    """Returns the literals to check after an action: those that its effects may make true."""
    return _without_wildcards(
        x for group in groups for change in group for x in _net_literals(change)
    )


def expected_in(acts: Iterable[Act], goals: Iterable[Call] = ()) -> list[Literal]:
    """Returns the literals to check after a failure: the goals, and what steps read or change."""
    each = (expected_before(act) + expected_after(act.success + act.failure) for act in acts)
    return _without_wildcards([*map(Literal, goals), *(x for literals in each for x in literals)])


def is_refuted(expected: Iterable[Literal], seen: Mapping[Call, bool]) -> bool:
    """Returns whether any expected literal was observed to be false."""
    return any(seen.get(fact, holds) != holds for fact, holds in expected)


def worth_a_search(
    expected: Sequence[Literal],
    seen: Mapping[Call, bool],
    missing: Iterable[str],
    config: PerceptionConfig,
) -> set[str]:
    """Returns the missing objects to search for: those that an unconfirmed fact is about.

    There are none if the domain has no search action, or if the check fails whatever is found.
    """
    objects = _objects_needed(expected, config)
    wanted = {name for fact, names in objects.items() if not seen.get(fact) for name in names}
    could_pass = not is_refuted(
        (x for x in expected if not objects.get(x.fact, set()) & {*missing}), seen
    )
    return wanted & {*missing} if config.search and could_pass else set()


def after_search(
    expected: Sequence[Literal],
    seen: Mapping[Call, bool],
    not_found: set[str],
    config: PerceptionConfig,
) -> dict[Call, bool]:
    """Returns `seen`, with each unseen fact about an object that was not found set to false."""
    objects = _objects_needed(expected, config)
    return {fact: False for fact, names in objects.items() if names & not_found} | dict(seen)


def check_effects(act: Act, has_succeeded: bool, seen: Mapping[Call, bool]) -> CheckedEffects:
    """Decides which of an action's effects to assume, given its result and what was observed.

    If an effect of success is missing, the action has failed silently, and the effects of failure
    apply too.
    """
    assumed, missing = _check_groups(act.success, seen) if has_succeeded else ((), None)
    if missing or not has_succeeded:
        assumed += _check_groups(act.failure, seen).assumed
    return CheckedEffects(assumed, missing)


def _objects_needed(expected: Iterable[Literal], config: PerceptionConfig) -> dict[Call, set[str]]:
    relations = {x.fact: config.relation(x.fact) for x in expected if x.holds}
    return {fact: {*relation.arguments} for fact, relation in relations.items() if relation}


def _check_groups(groups: EffectGroups, seen: Mapping[Call, bool]) -> CheckedEffects:
    assumed, missing = list[Literal](), None
    for group in groups:
        alternatives = [_net_literals(change) for change in group]
        refuted = [
            [x for x in effect if seen.get(x.fact, x.holds) != x.holds] for effect in alternatives
        ]
        possible = [
            effect
            for effect, contradicted in zip(alternatives, refuted, strict=True)
            if not contradicted
        ]
        if possible:
            # Only a sensor can tell which alternative came about, so assume what they share.
            assumed += (x for x in possible[0] if all(x in effect for effect in possible))
        else:
            missing = missing or refuted[0][0]
    return CheckedEffects(tuple(assumed), missing)


def _net_literals(change: FactChange) -> Conjunction:
    """Returns the literals of a change. A fact that it both ends and begins holds."""
    return tuple(x for x in change.literals if x.holds or Literal(x.fact) not in change.literals)


def _without_wildcards(literals: Iterable[Literal]) -> list[Literal]:
    return [x for x in dict.fromkeys(literals) if ANYTHING not in x.fact.arguments]
