"""Converts PDDL actions to the `Action` that the assessor and the executor use."""

from collections.abc import Mapping

from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import ANYTHING, MAX_DISJUNCTS, Condition, Conjunction, Literal
from exec_monitor.domain.pddl.model import Pddl, PddlFormula, Schema, UnsupportedError
from exec_monitor.domain.scripts import Action, Binding, Effect, Prior


def action_of(schema: Schema, pddl: Pddl) -> Action:
    """Converts a PDDL action, whose effects become one group.

    Raises `UnsupportedError` if it has a conditional effect.
    """
    names = {name: name.removeprefix("?") for name, _ in schema.parameters}
    if clash := set(names.values()) & schema.constants():
        raise UnsupportedError(
            f"In the action {schema.name!r}, {clash.pop()!r} is both a parameter and a constant. "
            "Rename one."
        )
    try:
        pre = _disjuncts(schema.precondition, True, names, pddl)
        operating = _disjuncts(schema.invariant, True, names, pddl)
        (effect,) = _disjuncts(schema.effect, True, names, pddl)
    except UnsupportedError as error:
        raise UnsupportedError(f"The action {schema.name!r} cannot be run: {error}") from None
    return Action(
        schema.name,
        tuple(names.values()),
        Condition(tuple(pre)),
        Condition(tuple(operating)),
        (Effect(Condition((effect,))),) if effect else (),
        prior=Prior(duration=schema.duration),
        binding=Binding(schema.name.replace("-", "_") if "-" in schema.name else ""),
    )


def _disjuncts(
    formula: PddlFormula | str, holds: bool, names: Mapping[str, str], pddl: Pddl
) -> list[Conjunction]:
    """Returns the formula, or its negation unless `holds`, in disjunctive normal form."""
    assert isinstance(formula, PddlFormula)
    head, parts, variables = formula
    if head == "when":
        raise UnsupportedError("conditional effects are unsupported, except by 'plan'.")
    if head == "=":  # Equalities only constrain the planner's choice of arguments.
        return [()]
    if head == "not":
        return _disjuncts(parts[0], not holds, names, pddl)
    if head == "imply":
        return _disjuncts(
            PddlFormula("or", (PddlFormula("not", parts[:1]), parts[1])), holds, names, pddl
        )
    if head in ("and", "or"):
        each = [_disjuncts(part, holds, names, pddl) for part in parts]
        return _joined(each, is_all=(head == "and") == holds)
    if not variables:
        arguments = tuple(names.get(str(part), str(part)) for part in parts)
        return [(Literal(Call(head, arguments), holds),)]
    (variable, kind), *others = variables
    body = PddlFormula(head, parts, tuple(others)) if others else parts[0]
    is_all = (head == "forall") == holds
    # The wildcard `*` already expresses "some such fact" and "no such fact".
    match _disjuncts(body, holds, {**names, variable: ANYTHING}, pddl):
        case [(Literal(fact, is_held),)] as with_wildcard:
            if is_held != is_all and _is_wildcard_exact(fact, kind, pddl):
                return with_wildcard
    each = [_disjuncts(body, holds, {**names, variable: o}, pddl) for o in pddl.objects_of(kind)]
    return _joined(each, is_all=is_all)


def _is_wildcard_exact(fact: Call, kind: str, pddl: Pddl) -> bool:
    """Whether the one `*` can stand for nothing but objects of that type."""
    places = [i for i, argument in enumerate(fact.arguments) if argument == ANYTHING]
    return len(places) == 1 and pddl.is_a(pddl.predicates[fact.name][places[0]], kind)


def _joined(each: list[list[Conjunction]], *, is_all: bool) -> list[Conjunction]:
    joined: list[Conjunction] = [()] if is_all else []
    for disjuncts in each:
        joined = [a + b for a in joined for b in disjuncts] if is_all else joined + disjuncts
        if len(joined) > MAX_DISJUNCTS:
            raise UnsupportedError(f"a condition has over {MAX_DISJUNCTS} alternatives.")
    return [tuple(dict.fromkeys(literals)) for literals in joined]
