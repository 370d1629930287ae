"""Reads an attempt in the terms of its action's declaration."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from exec_monitor.domain import Domain, DomainError
from exec_monitor.domain.conditions import Condition, Conjunction, Literal, matches, parse_literals
from exec_monitor.domain.scripts import Action
from exec_monitor.experience import Attempt
from exec_monitor.models.observation import ContextKey, Observation


def traits_of(arguments: Sequence[str], action: Action | None, disjunct: int | None) -> ContextKey:
    """The arguments by position, and which precondition held if there are several."""
    traits = tuple((str(index), value) for index, value in enumerate(arguments))
    if action and len(action.pre.disjuncts) > 1 and disjunct is not None:
        return (*traits, ("precondition", str(disjunct)))
    return traits


def attempt_traits(attempt: Attempt, action: Action | None) -> ContextKey:
    """The traits of a logged attempt."""
    values, disjunct = argument_values(attempt.arguments, action), None
    if action and attempt.conditions and len(action.pre.disjuncts) > 1:
        held = logged_literals(attempt.conditions)
        # At the start, a fact that is not listed did not hold.
        fits = (
            all(
                bool(_seen(literal._replace(holds=True), held)) == literal.holds
                for literal in literals
            )
            for literals in action.pre.bind(values).disjuncts
        )
        disjunct = next((index for index, fit in enumerate(fits) if fit), None)
    return traits_of(list(values.values()), action, disjunct)


def observe(attempt: Attempt, domain: Domain) -> Observation:
    """The attempt as the models see it."""
    action = domain.actions.get(attempt.action)
    return Observation.of(attempt, attempt_traits(attempt, action), action)


def observed_effect(attempt: Attempt, action: Action, effect: Condition) -> int | None:
    """The disjunct that came about; their number if none did; None if that was not seen."""
    if not attempt.effects:
        return None
    seen = logged_literals(attempt.effects)
    undecided = False
    for index, literals in enumerate(
        effect.bind(argument_values(attempt.arguments, action)).disjuncts
    ):
        made = {literal.fact for literal in literals if literal.holds}
        # In `at(b) and not at(*)`, seeing `at(b)` does not contradict the second literal.
        rest = [literal for literal in seen if literal.fact not in made]
        verdicts = [_seen(literal, seen if literal.holds else rest) for literal in literals]
        if False not in verdicts:
            if True in verdicts:
                return index
            undecided = True
    return None if undecided else len(effect.disjuncts)


def argument_values(arguments: Mapping[str, str], action: Action | None) -> dict[str, str]:
    """Logged arguments by parameter: by name where the names fit, else by order, else none."""
    if action is None:
        return dict(arguments)
    if all(name in arguments for name in action.parameters):
        return {name: arguments[name] for name in action.parameters}
    if len(arguments) == len(action.parameters):
        return dict(zip(action.parameters, arguments.values(), strict=True))
    return {}


def logged_literals(texts: Iterable[str]) -> list[Literal]:
    """An attempt's conditions or effects. Text that is no fact is passed over."""
    return [literal for text in texts for literal in _parsed(text)]


def _seen(literal: Literal, seen: Iterable[Literal]) -> bool | None:
    """Whether what was seen bears the literal out, contradicts it, or does not say."""
    about = [
        other.holds
        for other in seen
        if matches(literal.fact, other.fact)
        or (not other.holds and matches(other.fact, literal.fact))
    ]
    return any(about) == literal.holds if about else None


@lru_cache(maxsize=4_096)
def _parsed(text: str) -> Conjunction:
    try:
        return parse_literals(text)
    except DomainError:  # Clients may log any text.
        return ()
