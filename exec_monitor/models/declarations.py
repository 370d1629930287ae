"""Matches an attempt's logged arguments, conditions and effects to its action's declaration."""

from collections.abc import Iterable, Mapping
from functools import lru_cache

from exec_monitor.domain import DomainError
from exec_monitor.domain.conditions import Condition, Conjunction, Literal, matches, parse_literals
from exec_monitor.domain.scripts import Action
from exec_monitor.experience import Attempt


def argument_values(arguments: Mapping[str, str], action: Action | None) -> dict[str, str]:
    """Assigns logged arguments to the action's parameters.

    They are matched by name if every parameter is named, and otherwise by position. If the numbers
    differ too, the result is empty.
    """
    if action is None:
        return dict(arguments)
    if all(name in arguments for name in action.parameters):
        return {name: arguments[name] for name in action.parameters}
    if len(arguments) == len(action.parameters):
        return dict(zip(action.parameters, arguments.values(), strict=True))
    return {}


def precondition_held(attempt: Attempt, action: Action, values: dict[str, str]) -> int | None:
    """Returns which of several alternatives of the precondition held, if the log shows it."""
    if not attempt.conditions or len(action.pre.disjuncts) <= 1:
        return None
    logged = logged_literals(attempt.conditions)
    for index, literals in enumerate(action.pre.bind(values).disjuncts):
        # At the start, a fact that is not listed did not hold.
        if all(bool(_confirms(logged, x._replace(holds=True))) == x.holds for x in literals):
            return index
    return None


def observed_effect(attempt: Attempt, action: Action, effect: Condition) -> int | None:
    """Returns which alternative of an effect occurred.

    The result is the number of alternatives if none occurred, and None if the log does not say.
    """
    if not attempt.effects:
        return None
    logged = logged_literals(attempt.effects)
    is_unknown = False
    for index, literals in enumerate(
        effect.bind(argument_values(attempt.arguments, action)).disjuncts
    ):
        added = {literal.fact for literal in literals if literal.holds}
        # In `at(b) and not at(*)`, seeing `at(b)` does not contradict the second literal.
        rest = [literal for literal in logged if literal.fact not in added]
        checks = [_confirms(logged if literal.holds else rest, literal) for literal in literals]
        if False not in checks:
            if True in checks:
                return index
            is_unknown = True
    return None if is_unknown else len(effect.disjuncts)


def logged_literals(texts: Iterable[str]) -> list[Literal]:
    """Parses an attempt's conditions or effects, and skips any text that is not a fact."""
    return [literal for text in texts for literal in _parsed(text)]


def _confirms(logged: Iterable[Literal], literal: Literal) -> bool | None:
    """Returns True if the log confirms the literal, False if it contradicts it, or else None."""
    values = [
        other.holds
        for other in logged
        if matches(literal.fact, other.fact)
        or (not other.holds and matches(other.fact, literal.fact))
    ]
    return any(values) == literal.holds if values else None


@lru_cache(maxsize=4_096)
def _parsed(text: str) -> Conjunction:
    try:
        return parse_literals(text)
    except DomainError:  # Clients may log any text.
        return ()
