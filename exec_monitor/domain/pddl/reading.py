"""Reads PDDL files into a `Pddl`.

The text is first cleaned of what `unified-planning` would refuse although people write it. That
library then parses it, and its result is converted to plain data.
"""

import importlib.util
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from exec_monitor.domain.calls import Call, clean_text
from exec_monitor.domain.errors import DomainError
from exec_monitor.domain.pddl.model import ROOT_TYPE, Pddl, PddlFormula, Schema, UnsupportedError
from exec_monitor.domain.pddl.ordering import OrderedText, in_standard_order
from exec_monitor.domain.yaml_file import read_text

MAX_NESTING = 40
_EMPTY_SECTION = re.compile(r"\(\s*:(?:functions|types|constants|predicates|objects)\s*\)")
# The reader refuses a requirement that it does not know, and needs none.
_REQUIREMENTS = re.compile(r"\(\s*:requirements[^()]*\)")
_UNSUPPORTED = re.compile(
    r"\(\s*(:derived|:process|:event|:constraints|:method|:task|:htn|either|preference|oneof"
    r"|probabilistic)(?![\w-])"
)
_PREDICATES = re.compile(r"\(\s*:predicates.*?(?=\(\s*:|\Z)", re.DOTALL)
_EITHER = re.compile(r"\(\s*either\s[^()]*\)")
_LINE = re.compile(r"line: ?(\d+)")
# The parser's own places are those of the reordered text.
_PLACE = re.compile(r"\(at char \d+\),|\(?(?:(?:from|to|at) )?line: ?\d+, col:? ?\d+\)?", re.I)
TRUE, FALSE = PddlFormula("and"), PddlFormula("or")
_CONNECTIVES = {"AND": "and", "OR": "or", "NOT": "not", "IMPLIES": "imply", "EQUALS": "="}


def read_pddl(domain: Path, problem: Path | None = None) -> Pddl:
    """Reads a domain, and optionally a problem.

    Raises `DomainError`, which names the file and, where it is known, the line.
    """
    if not importlib.util.find_spec("unified_planning"):
        raise DomainError(
            f"{domain}: Reading PDDL needs unified-planning. Install this package's 'plan' extra."
        )
    domain_text = _cleaned_text(domain, "domain")
    parsed = _parse(domain, domain_text)
    if problem:
        parsed = _parse(problem, domain_text, _cleaned_text(problem, "problem"))
    try:
        return _convert(parsed)
    except UnsupportedError as error:
        raise UnsupportedError(f"{domain}: {error}") from None


def _cleaned_text(path: Path, kind: str) -> OrderedText:
    """Returns the file's text, checked and cleaned for the parser."""
    lines = read_text(path, errors="replace").lower().splitlines()
    text = "\n".join(line.partition(";")[0] for line in lines)
    text = re.sub(r"[^\S\n]|[\0\x1a\ufeff]", " ", text)
    if not re.match(rf"\s*\(\s*define\s*\(\s*{kind}\b", text):
        raise DomainError(
            f"{path}: This is not a PDDL {kind}, which begins '(define ({kind} NAME)'. "
            "Give the domain first, and then the problem."
        )
    _check_brackets(path, text)
    # Widening the type of a predicate's argument changes no plan.
    text = _PREDICATES.sub(lambda found: _replaced(_EITHER, " object ", found[0]), text)
    if match := _UNSUPPORTED.search(text):
        raise UnsupportedError(f"{path}:{_line(text, match.start())}: {match[1]} is unsupported.")
    for section in (_EMPTY_SECTION, _REQUIREMENTS):
        text = _replaced(section, "", text)
    if kind == "problem" and not re.search(r"\(\s*:goal", text):
        text = text.rstrip()[:-1] + "(:goal (and)))"
    return in_standard_order(text)


def _replaced(pattern: re.Pattern[str], new: str, text: str) -> str:
    return pattern.sub(lambda found: new + "\n" * found[0].count("\n"), text)


def _check_brackets(path: Path, text: str) -> None:
    opened: list[int] = []
    for match in re.finditer(r"[()]", text):
        if match[0] == "(":
            opened.append(match.start())
        if not opened or len(opened) > MAX_NESTING:
            problem = f"Brackets nest over {MAX_NESTING} deep" if opened else "One ')' is too many"
            raise DomainError(f"{path}:{_line(text, match.start())}: {problem}.")
        if match[0] == ")":
            opened.pop()
    if opened:
        raise DomainError(f"{path}:{_line(text, opened[-1])}: A '(' here is never closed.")


def _parse(path: Path, *texts: OrderedText) -> Any:
    from unified_planning.environment import get_environment
    from unified_planning.exceptions import UPUnsupportedProblemTypeError
    from unified_planning.io import PDDLReader

    get_environment().error_used_name = False  # An action and a predicate may share a name.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return PDDLReader().parse_problem_string(*(each.text for each in texts))
    except Exception as error:  # It raises whatever a wrong file leads to.
        line, lines = _LINE.search(str(error)), texts[-1].lines
        place = f"{path}:{lines[min(int(line[1]), len(lines)) - 1]}" if line else path
        cause = clean_text(_PLACE.sub("", str(error)))[:300]
        if "not well-formed" in cause and (expression := re.search(r"'(.*)' is not", cause)):
            cause = f"The arguments of {expression[1]} are not of its types"
        if isinstance(error, KeyError):
            cause = f"{cause} is not declared"
        if isinstance(error, UPUnsupportedProblemTypeError):
            raise UnsupportedError(f"{place}: This is unsupported: {cause}") from None
        raise DomainError(f"{place}: Cannot read the PDDL: {cause}") from None


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _convert(problem: Any) -> Pddl:
    """Converts a parsed problem. Numbers that no condition reads, such as costs, are left out."""
    if problem.timed_effects or problem.timed_goals:
        raise UnsupportedError("Timed initial literals are unsupported.")
    schemas = []
    for action in problem.actions:
        try:
            schemas.append((_durative if hasattr(action, "duration") else _instantaneous)(action))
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


def _instantaneous(action: Any) -> Schema:
    precondition = _all(map(_formula, action.preconditions))
    return Schema(
        action.name, _typed_names(action.parameters), precondition, _all(_effects(action.effects))
    )


def _durative(action: Any) -> Schema:
    """Converts a durative action to a single step that has its net effect.

    Its `over all` and `at end` conditions become preconditions, except where its own `at start`
    effects decide them.
    """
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
    at_start, later, over_all = [], [], []
    for interval, conditions in action.conditions.items():
        for condition in map(_formula, conditions):
            if interval.upper.is_from_start():
                at_start.append(condition)
            else:
                later.append(_substitute(condition, own))
                if interval.lower.is_from_start():
                    over_all.append(later[-1])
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
        _typed_names(action.parameters),
        _all(at_start + later),
        _all(effects),
        _all(over_all),
        duration or None,
    )


def _substitute(
    formula: PddlFormula, values: Mapping[PddlFormula | str, PddlFormula]
) -> PddlFormula:
    parts = (part if isinstance(part, str) else _substitute(part, values) for part in formula.parts)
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
            formula = PddlFormula("forall", (formula,), _typed_names(effect.forall))
        converted.append(formula)
    return converted


def _formula(node: Any) -> PddlFormula:
    kind = node.node_type.name
    if node.is_bool_constant():
        return TRUE if node.is_true() else FALSE
    if node.is_fluent_exp():
        return PddlFormula(node.fluent().name, tuple(map(_term, node.args)))
    if kind in ("EXISTS", "FORALL"):
        return PddlFormula(kind.lower(), (_formula(node.arg(0)),), _typed_names(node.variables()))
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


def _typed_names(entries: Iterable[Any]) -> tuple[tuple[str, str], ...]:
    return tuple((f"?{entry.name}", entry.type.name) for entry in entries)


def _all(formulas: Iterable[PddlFormula]) -> PddlFormula:
    return PddlFormula("and", tuple(formulas))
