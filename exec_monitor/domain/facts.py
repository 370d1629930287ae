"""Represents facts as bits, so that a state of the world is one integer."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_
from typing import NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import ANYTHING, Condition, Conjunction, Literal, matches


def union(masks: Iterable[int]) -> int:
    """Returns the bits that are set in any of the masks."""
    return reduce(or_, masks, 0)


@dataclass(frozen=True)
class GroundCondition:
    """A condition with no parameters. Each literal has the bits of the facts that it matches."""

    disjuncts: tuple[tuple[tuple[int, Literal], ...], ...]

    @cached_property
    def reads(self) -> int:
        """The bits of the facts that it depends on."""
        return union(mask for disjunct in self.disjuncts for mask, _ in disjunct)

    @cached_property
    def condition(self) -> Condition:
        """The same condition, without the bits."""
        return Condition(tuple(tuple(x for _, x in disjunct) for disjunct in self.disjuncts))

    def first_true(self, facts: int) -> int | None:
        """Returns the index of the first disjunct that holds, or None if none does."""
        for index, disjunct in enumerate(self.disjuncts):
            for mask, literal in disjunct:
                if bool(facts & mask) != literal.holds:
                    break
            else:
                return index
        return None

    def unmet(self, facts: int) -> list[list[tuple[int, Literal]]]:
        """Returns, for each disjunct, the literals that do not hold."""
        return [
            [(mask, literal) for mask, literal in disjunct if bool(facts & mask) != literal.holds]
            for disjunct in self.disjuncts
        ]


class FactChange(NamedTuple):
    """A change of state: some facts end, and then others begin. `literals` is its source."""

    ends: int = 0
    begins: int = 0
    literals: Conjunction = ()

    @property
    def touched(self) -> int:
        """The bits of the facts that it makes true or false."""
        return self.ends | self.begins

    def applied(self, facts: int) -> int:
        """Returns the state after the change."""
        return facts & ~self.ends | self.begins


class FactTable:
    """Assigns each fact a bit when it is first seen. A `*` matches only the facts seen so far.

    `sensed` has the bits of the facts in the table that one of the `sensors` reports.
    """

    def __init__(self, sensors: Iterable[Call] = ()) -> None:
        self.sensed: dict[Call, int] = {}
        self._sensors = dict.fromkeys(sensors)
        self._bits: dict[Call, int] = {}
        self._patterns: set[Call] = set()

    @property
    def has_wildcards(self) -> bool:
        """Whether any fact in the table has a `*`."""
        return bool(self._patterns)

    def test(self, condition: Condition) -> GroundCondition:
        """Converts a condition to bits, and adds its facts to the table."""
        return GroundCondition(
            tuple(
                tuple((self._mask(literal.fact), literal) for literal in disjunct)
                for disjunct in condition.disjuncts
            )
        )

    def change(self, literals: Conjunction) -> FactChange:
        """Returns the change that makes the literals true, and adds their facts to the table."""
        return FactChange(
            union(self._mask(fact) for fact, holds in literals if not holds),
            union(self._mask(fact) for fact, holds in literals if holds),
            literals,
        )

    def bits_of(self, facts: Iterable[Call]) -> int:
        """Converts a state to bits.

        A fact that is not in the table sets the bit of each `*` pattern that matches it.
        """
        return union(
            self._bits.get(fact)
            or union(self._bits[pattern] for pattern in self._patterns if matches(pattern, fact))
            for fact in facts
        )

    def known(self, literals: Conjunction) -> FactChange:
        """Returns the change that makes the literals true, without adding to the table."""
        false = [fact for fact, holds in literals if not holds]
        patterns = [fact for fact in false if ANYTHING in fact.arguments]
        ends = union(self._bits.get(fact, 0) for fact in false)
        ends |= union(b for f, b in self._bits.items() if any(matches(p, f) for p in patterns))
        return FactChange(ends, self.bits_of(fact for fact, holds in literals if holds))

    def within(self, facts: int) -> list[tuple[Call, int]]:
        """Returns the facts of a state, each with its bit."""
        return [(fact, bit) for fact, bit in self._bits.items() if facts & bit]

    def names(self, facts: int) -> tuple[str, ...]:
        """Returns the facts of a state as sorted text."""
        return tuple(sorted(str(fact) for fact, _ in self.within(facts)))

    def __iter__(self) -> Iterator[Call]:
        return iter(self._bits)

    def __len__(self) -> int:
        return len(self._bits)

    def _mask(self, fact: Call) -> int:
        bit = self._bits.setdefault(fact, 1 << len(self._bits))
        if fact in self._sensors:
            self.sensed[fact] = bit
        if ANYTHING not in fact.arguments:
            return bit
        self._patterns.add(fact)
        for sensor in (sensor for sensor in self._sensors if matches(fact, sensor)):
            self._mask(sensor)
        return union(bit for known, bit in self._bits.items() if matches(fact, known))
