"""A PDDL domain and problem as plain data, in which every action is instantaneous."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.domain.errors import DomainError, suggestion

ROOT_TYPE = "object"


class UnsupportedError(DomainError):
    """The PDDL is valid, but uses a feature that is not supported."""


class PddlFormula(NamedTuple):
    """A formula, such as `(and ...)`, `(at ?x table)` or `(forall (?x - place) ...)`."""

    head: str
    parts: tuple["PddlFormula | str", ...] = ()
    variables: tuple[tuple[str, str], ...] = ()

    def terms(self) -> set[str]:
        """Returns the objects and variables that it names."""
        return {
            t for part in self.parts for t in ({part} if isinstance(part, str) else part.terms())
        }

    def __str__(self) -> str:
        variables = [f"({typed_list(self.variables)})"] if self.variables else []
        return f"({' '.join([self.head, *variables, *map(str, self.parts)])})"


class Schema(NamedTuple):
    """A PDDL action schema. Each parameter is a pair of its name, with the `?`, and its type."""

    name: str
    parameters: tuple[tuple[str, str], ...]
    precondition: PddlFormula
    effect: PddlFormula
    invariant: PddlFormula = PddlFormula("and")  # What must also hold while it runs.
    duration: float | None = None

    def constants(self) -> set[str]:
        """Returns the objects that its precondition and effect name directly."""
        return {term for term in self.precondition.terms() | self.effect.terms() if term[0] != "?"}


def typed_list(entries: Iterable[tuple[str, str]]) -> str:
    """Formats names with their types as a PDDL typed list."""
    return " ".join(f"{name} - {kind}" for name, kind in entries)


def atom(fact: Call) -> PddlFormula:
    """Converts a fact to a PDDL atom."""
    return PddlFormula(fact.name, fact.arguments)


@dataclass(frozen=True)
class Pddl:
    """A PDDL domain, with the objects, initial facts and goal of its problem.

    `types` maps each type to its parent, `objects` each object to its type, and `predicates` each
    predicate to the types of its arguments.
    """

    types: Mapping[str, str]
    objects: Mapping[str, str]
    predicates: Mapping[str, tuple[str, ...]]
    schemas: tuple[Schema, ...]
    initial: frozenset[Call]
    goal: PddlFormula
    was_durative: bool

    def is_a(self, kind: str, wanted: str) -> bool:
        """Returns whether the type `kind` is `wanted` or one of its subtypes."""
        while kind not in (wanted, ROOT_TYPE):
            kind = self.types[kind]
        return kind == wanted

    def objects_of(self, kind: str) -> list[str]:
        """Returns the objects of a type, in the order of the files."""
        return [name for name, own in self.objects.items() if self.is_a(own, kind)]

    def fault_in(self, fact: Call, variables: Mapping[str, str] | None = None) -> str:
        """Returns why a fact is not well typed, or an empty string if it is.

        `variables` gives the types of names that are not objects.
        """
        if fact.name not in self.predicates:
            return f"{fact.name!r} is not a predicate.{suggestion(fact.name, self.predicates)}"
        kinds = self.predicates[fact.name]
        if len(kinds) != len(fact.arguments):
            return f"'{fact}' must have the form '{Call(fact.name, kinds)}'."
        for name, wanted in zip(fact.arguments, kinds, strict=True):
            kind = (variables or {}).get(name) or self.objects.get(name)
            if kind is None:
                return f"{name!r} is not an object.{suggestion(name, self.objects)}"
            if not self.is_a(kind, wanted):
                return f"In '{fact}', {name!r} is of the type {kind}, and not {wanted}."
        return ""

    def check_names(self, call: Call) -> None:
        """Raises `DomainError` if an action call or a fact writes an object with capitals."""
        if call.name in self.predicates or any(call.name == each.name for each in self.schemas):
            for name in call.arguments:
                if name not in self.objects and name.lower() in self.objects:
                    raise DomainError(
                        f"In '{call}', write {name.lower()!r}: PDDL is read in lower case."
                    )

    def known(self, facts: Iterable[Call]) -> frozenset[Call]:
        """Returns the facts that the planner can use: well-typed ones of its own predicates."""
        return frozenset(f for f in facts if f.name in self.predicates and not self.fault_in(f))

    def domain_text(self, banned: Collection[Call] = ()) -> str:
        """Writes the domain for a planner, with preconditions that forbid the `banned` calls."""
        predicates = (
            f"({name} {typed_list((f'?x{i}', kind) for i, kind in enumerate(kinds))})"
            for name, kinds in self.predicates.items()
        )
        lines = [
            "(define (domain robot) (:requirements :adl)",
            f"(:types {typed_list(self.types.items())})",
            f"(:constants {typed_list(self.objects.items())})",
            f"(:predicates {' '.join(predicates)})",
        ]
        for name, parameters, precondition, effect, *_ in self.schemas:
            bans = (
                PddlFormula("not", (PddlFormula("and", tuple(_equalities(parameters, call))),))
                for call in sorted(banned)
                if call.name == name and len(call.arguments) == len(parameters)
            )
            lines.append(
                f"(:action {name} :parameters ({typed_list(parameters)}) "
                f":precondition {PddlFormula('and', (precondition, *bans))} :effect {effect})"
            )
        return "\n".join([*lines, ")"])

    def problem_text(self, facts: Iterable[Call], goal: PddlFormula) -> str:
        """Writes the problem of reaching the goal from these facts, for a planner."""
        initial = " ".join(str(atom(fact)) for fact in sorted(facts))
        return f"(define (problem task) (:domain robot)\n(:init {initial})\n(:goal {goal}))"


def _equalities(parameters: Iterable[tuple[str, str]], call: Call) -> Iterable[PddlFormula]:
    pairs = zip(parameters, call.arguments, strict=True)
    return (PddlFormula("=", (parameter, value)) for (parameter, _), value in pairs)
