"""Turns what `unified-planning` has read into plain data, and durative actions into steps."""

from collections.abc import Iterable, Mapping
from typing import Any

from exec_monitor.domain.calls import Call
from exec_monitor.domain.pddl.model import ROOT_TYPE, Pddl, PddlFormula, Schema, UnsupportedError

TRUE, FALSE = PddlFormula("and"), PddlFormula("or")
_CONNECTIVES = {"AND": "and", "OR": "or", "NOT": "not", "IMPLIES": "imply", "EQUALS": "="}


def convert(problem: Any) -> Pddl:
    """Numbers are left out where no condition reads them: they are costs and durations."""
    if problem.timed_effects or problem.timed_goals:
        raise UnsupportedError("Timed initial literals are unsupported.")
    schemas = []
    for action in problem.actions:
        try:
            schemas.append((_durative if hasattr(action, "duration") else _instant)(action))
        except UnsupportedError as error:
            raise UnsupportedError(f"In the action {action.name!r}: {error}") from None
    types = {t.name: t.father.name if t.father else ROOT_TYPE for t in problem.user_types}
    return Pddl(
        types={name: parent for name, parent in types.items() if name != ROOT_TYPE},
        objects={each.name: each.type.name for each in problem.all_objects},
        predicates={
            fluent.name: tuple(parameter.type.name for parameter in fluent.signature)
            for fluent in problem.fluents
            if fluent.type.is_bool_type()
        },
        schemas=tuple(schemas),
        initial=frozenset(
            Call(fact.fluent().name, tuple(map(_term, fact.args)))
            for fact, value in problem.explicit_initial_values.items()
            if value.is_true()
        ),
        goal=_all(map(_formula, problem.goals)),
        was_durative=any(hasattr(action, "duration") for action in problem.actions),
    )


def _instant(action: Any) -> Schema:
    precondition = _all(map(_formula, action.preconditions))
    return Schema(
        action.name, _typed(action.parameters), precondition, _all(_effects(action.effects))
    )


def _durative(action: Any) -> Schema:
    """As one step: its later conditions given its own first effects, and its net effect."""
    first, last = (
        _effects(
            e for at, group in action.effects.items() if at.is_from_start() == starts for e in group
        )
        for starts in (True, False)
    )
    if any(effect.head == "when" for effect in last) and first:
        raise UnsupportedError("A conditional effect at the end is unsupported.")
    own = {effect.parts[0]: FALSE for effect in first if effect.head == "not"}
    own |= {effect: TRUE for effect in first if effect.head != "not"}
    at_start, later, lasting = [], [], []
    for interval, conditions in action.conditions.items():
        for condition in map(_formula, conditions):
            if interval.upper.is_from_start():
                at_start.append(condition)
            else:
                later.append(_given(condition, own))
                lasting += later[-1:] * interval.lower.is_from_start()
    undone = {
        effect.parts[0] if effect.head == "not" else PddlFormula("not", (effect,))
        for effect in last
    }
    effects = [effect for effect in first if effect not in undone] + last
    bounds = action.duration.lower, action.duration.upper
    is_fixed = all(bound.is_constant() for bound in bounds)
    duration = sum(float(bound.constant_value()) for bound in bounds) / 2 if is_fixed else 0.0
    return Schema(
        action.name,
        _typed(action.parameters),
        _all(at_start + later),
        _all(effects),
        _all(lasting),
        duration or None,
    )


def _given(formula: PddlFormula, values: Mapping[PddlFormula | str, PddlFormula]) -> PddlFormula:
    parts = (part if isinstance(part, str) else _given(part, values) for part in formula.parts)
    return values[formula] if formula in values else formula._replace(parts=tuple(parts))


def _effects(effects: Iterable[Any]) -> list[PddlFormula]:
    converted = []
    for effect in (effect for effect in effects if effect.fluent.type.is_bool_type()):
        formula = _formula(effect.fluent)
        if effect.value.is_false():
            formula = PddlFormula("not", (formula,))
        if effect.is_conditional():
            formula = PddlFormula("when", (_formula(effect.condition), formula))
        if effect.is_forall():
            formula = PddlFormula("forall", (formula,), _typed(effect.forall))
        converted.append(formula)
    return converted


def _formula(node: Any) -> PddlFormula:
    kind = node.node_type.name
    if node.is_bool_constant():
        return TRUE if node.is_true() else FALSE
    if node.is_fluent_exp():
        return PddlFormula(node.fluent().name, tuple(map(_term, node.args)))
    if kind in ("EXISTS", "FORALL"):
        return PddlFormula(kind.lower(), (_formula(node.arg(0)),), _typed(node.variables()))
    if kind not in _CONNECTIVES:
        raise UnsupportedError(f"The numeric condition {node} is unsupported.")
    return PddlFormula(
        _CONNECTIVES[kind], tuple(map(_term if kind == "EQUALS" else _formula, node.args))
    )


def _term(node: Any) -> str:
    if node.is_object_exp():
        return str(node.object().name)
    if node.is_parameter_exp() or node.is_variable_exp():
        return f"?{(node.parameter() if node.is_parameter_exp() else node.variable()).name}"
    raise UnsupportedError(f"The numeric condition on {node} is unsupported.")


def _typed(entries: Iterable[Any]) -> tuple[tuple[str, str], ...]:
    return tuple((f"?{entry.name}", entry.type.name) for entry in entries)


def _all(formulas: Iterable[PddlFormula]) -> PddlFormula:
    return PddlFormula("and", tuple(formulas))
