"""The facts that a tree believes, and the leaf that tests them."""

from py_trees.behaviour import Behaviour
from py_trees.common import Status

from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import (
    Condition,
    Conjunction,
    check_effect,
    matches,
    parse_condition,
    parse_literals,
)
from exec_monitor.world_state.fact_store import MAX_FACTS

_INSTANT = 1e-6  # So that what has no lifetime to speak of expires on a paused clock too.


class World:
    """A fact that is not listed is false. One that has expired meets no requirement, either way."""

    def __init__(self, facts: str = "") -> None:
        self.facts: frozenset[Call] = frozenset()
        self.reports = 0
        self._reported_in: dict[Call, int] = {}
        self._expiries: dict[Call, float] = {}
        self._unknown: set[Call] = set()
        self.report(facts)

    def report(self, facts: str, *, until: float | None = None) -> None:
        """Takes what is known to be so, such as `door_open and not holding(*)`.

        `until` is on the clock that `expire` is given.
        """
        literals = check_effect(parse_literals(facts))
        if len(self._reported_in) >= MAX_FACTS:
            self._reported_in = dict(list(self._reported_in.items())[MAX_FACTS // 2 :])
        if len(self.facts) >= MAX_FACTS and any(
            x.holds and x.fact not in self.facts for x in literals
        ):
            raise DomainError(f"{MAX_FACTS:,} facts hold already. Report some as no longer true.")
        self.observe(literals)
        if until is not None and len(self._expiries) + len(self._unknown) < MAX_FACTS:
            self._expiries |= {literal.fact: until for literal in literals}

    def expire(self, now: float) -> None:
        """Forgets the reports whose time is up."""
        for fact in [fact for fact, until in self._expiries.items() if until <= now + _INSTANT]:
            del self._expiries[fact]
            self._unknown.add(fact)
            self.facts -= {fact}

    def is_reported(self, fact: Call) -> bool:
        """Whether a report of the fact has come, and has not expired."""
        return fact in self._reported_in and fact not in self._unknown

    def why_not(self, condition: Condition) -> str:
        """Empty if the condition is known to hold."""
        lost: list[Call] = []
        for disjunct in condition.disjuncts:
            unknown = [f for x in disjunct for f in self._unknown if _overlap(x.fact, f)]
            if not unknown and all(literal.is_met(self.facts) for literal in disjunct):
                return ""
            lost += unknown
        return (
            f"reads {lost[0]}, which is no longer known" if lost else f"does not hold: {condition}"
        )

    def observe(self, literals: Conjunction) -> None:
        """The same, already read."""
        self.assume(literals, since=self.reports)
        self.reports += 1
        self._reported_in |= {literal.fact: self.reports for literal in literals}

    def assume(self, literals: Conjunction, *, since: int) -> Conjunction:
        """Takes a step's declared effects, but for facts reported while it ran; returns those."""
        seen = [fact for fact, number in self._reported_in.items() if number > since]
        ended = {f for f in self.facts for x in literals if not x.holds and matches(x.fact, f)}
        begun = {literal.fact for literal in literals if literal.holds}
        kept = {fact for fact in ended | begun if any(matches(other, fact) for other in seen)}
        self.facts = self.facts - (ended - kept) | (begun - kept)
        taken = tuple(x for x in literals if not any(matches(x.fact, fact) for fact in kept))
        self._unknown -= {f for f in self._unknown for x in taken if _overlap(x.fact, f)}
        for fact in [f for f in self._expiries if any(matches(x.fact, f) for x in taken)]:
            del self._expiries[fact]
        return taken


def _overlap(one: Call, other: Call) -> bool:
    return matches(one, other) or matches(other, one)


class Holds(Behaviour):
    """Succeeds if a condition holds in the world, and fails if not."""

    def __init__(self, condition: str, world: World) -> None:
        super().__init__(condition)
        self._condition = parse_condition(condition)
        self._world = world

    def update(self) -> Status:
        return Status.FAILURE if self._world.why_not(self._condition) else Status.SUCCESS
