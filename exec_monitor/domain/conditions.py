"""Conditions over facts, which are parsed from text into disjunctive normal form."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from exec_monitor.domain.calls import Call, clean_text, parse_call
from exec_monitor.domain.errors import DomainError

ANYTHING = "*"
MAX_DISJUNCTS = 64
_MAX_TOKENS = 400

_TOKEN = re.compile(
    r"\s*(?:(?P<word>and|or|not)(?![\w./-])|(?P<mark>[(),;])|(?P<fact>[\w./-]+(?:\([^()]*\))?))",
    re.IGNORECASE,
)


class Literal(NamedTuple):
    """A fact or its negation. An argument `*` stands for anything."""

    fact: Call
    holds: bool = True

    def is_met(self, facts: Collection[Call]) -> bool:
        """Returns whether the literal is true in a state where exactly these facts hold."""
        if ANYTHING in self.fact.arguments:
            return any(matches(self.fact, fact) for fact in facts) == self.holds
        return (self.fact in facts) == self.holds

    def __str__(self) -> str:
        return str(self.fact) if self.holds else f"not {self.fact}"


Conjunction = tuple[Literal, ...]


@dataclass(frozen=True)
class Condition:
    """A condition in disjunctive normal form.

    It holds if all the literals of any one disjunct do. The default condition always holds.
    """

    disjuncts: tuple[Conjunction, ...] = ((),)

    def bind(self, values: Mapping[str, str]) -> "Condition":
        """Returns the condition with each parameter replaced by its value."""
        return Condition(
            tuple(
                tuple(Literal(fact.bind(values), holds) for fact, holds in disjunct)
                for disjunct in self.disjuncts
            )
        )

    def holds(self, facts: Collection[Call]) -> bool:
        """Returns whether the condition is true in a state where exactly these facts hold."""
        return any(all(x.is_met(facts) for x in disjunct) for disjunct in self.disjuncts)

    def __str__(self) -> str:
        if not self.disjuncts:
            return "never"
        return " or ".join(" and ".join(map(str, disjunct)) for disjunct in self.disjuncts)


ALWAYS = Condition()


def matches(pattern: Call, fact: Call) -> bool:
    """Returns whether a fact fits a pattern, in which each `*` stands for any argument."""
    return (
        pattern.name == fact.name
        and len(pattern.arguments) == len(fact.arguments)
        and all(p in (ANYTHING, a) for p, a in zip(pattern.arguments, fact.arguments, strict=True))
    )


def parse_condition(text: str) -> Condition:
    """Reads facts joined by `and`, `or`, `not` and brackets. A comma or semicolon means `and`."""
    parser = _Parser(text)
    disjuncts = parser.disjunction(holds=True)
    if parser.tokens:
        raise parser.error()
    return Condition(tuple(disjuncts))


def parse_literals(text: str) -> Conjunction:
    """Reads a condition that has no alternatives. Empty text has no literals."""
    if not text.strip():
        return ()
    first, *others = parse_condition(text).disjuncts
    if others:
        raise DomainError(f"{text!r} has alternatives. Here, join facts only with 'and'.")
    return first


def check_effect(literals: Conjunction) -> Conjunction:
    """Returns the literals, or raises `DomainError` if they cannot be made true."""
    for fact, holds in literals:
        if holds and ANYTHING in fact.arguments:
            raise DomainError(f"'{fact}' cannot be made true. Here, '*' works only after 'not'.")
    return literals


class _Parser:
    """A recursive-descent parser that builds the normal form as it reads.

    It pushes each `not` down to the facts: `holds` is False under an odd number of them.
    """

    def __init__(self, text: str) -> None:
        self._text = clean_text(text)
        self.tokens: list[str | Call] = []
        position = 0
        while position < len(self._text):
            match = _TOKEN.match(self._text, position)
            if not match or len(self.tokens) == _MAX_TOKENS:
                raise self.error()
            word = (match["word"] or match["mark"] or "").lower()
            self.tokens.append("and" if word in (",", ";") else word or parse_call(match["fact"]))
            position = match.end()
        if self.tokens.count("(") > _MAX_TOKENS // 8:
            raise self.error()

    def error(self) -> DomainError:
        return DomainError(
            f"Cannot read the condition {self._text[:80]!r}. Join facts with 'and', 'or' and "
            "'not', as in 'at(table) and not holding(*)'."
        )

    def disjunction(self, *, holds: bool) -> list[Conjunction]:
        disjuncts = self._conjunction(holds=holds)
        while self._accept("or"):
            disjuncts = self._join(disjuncts, self._conjunction(holds=holds), is_union=holds)
        return disjuncts

    def _conjunction(self, *, holds: bool) -> list[Conjunction]:
        disjuncts = self._operand(holds=holds)
        while self._accept("and"):
            disjuncts = self._join(disjuncts, self._operand(holds=holds), is_union=not holds)
        return disjuncts

    def _operand(self, *, holds: bool) -> list[Conjunction]:
        while self._accept("not"):
            holds = not holds
        if self._accept("("):
            disjuncts = self.disjunction(holds=holds)
            if self._accept(")"):
                return disjuncts
        elif self.tokens and isinstance(fact := self.tokens.pop(0), Call):
            return [(Literal(fact, holds),)]
        raise self.error()

    def _accept(self, word: str) -> bool:
        found = self.tokens[:1] == [word]
        if found:
            del self.tokens[0]
        return found

    def _join(
        self, left: list[Conjunction], right: list[Conjunction], *, is_union: bool
    ) -> list[Conjunction]:
        joined = left + right if is_union else [a + b for a in left for b in right]
        if len(joined) > MAX_DISJUNCTS:
            raise DomainError(
                f"{self._text[:80]!r} has over {MAX_DISJUNCTS} alternatives when multiplied out. "
                "Simplify it."
            )
        return joined
