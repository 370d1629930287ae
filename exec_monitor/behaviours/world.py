"""The facts that a tree believes, and the leaf that tests them."""

from py_trees.behaviour import Behaviour
from py_trees.common import Status

from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import (
    Conjunction,
    check_effect,
    matches,
    parse_condition,
    parse_literals,
)
from exec_monitor.recovery.beliefs import MAX_FACTS


class World:
    """A fact that is not listed is false."""

    def __init__(self, facts: str = "") -> None:
        self.facts: frozenset[Call] = frozenset()
        self.reports = 0
        self._reported_in: dict[Call, int] = {}
        self.report(facts)

    def report(self, facts: str) -> None:
        """Takes what is known to be so, such as `door_open and not holding(*)`."""
        literals = check_effect(parse_literals(facts))
        if len(self._reported_in) >= MAX_FACTS:
            self._reported_in = dict(list(self._reported_in.items())[MAX_FACTS // 2 :])
        if len(self.facts) >= MAX_FACTS and any(
            x.holds and x.fact not in self.facts for x in literals
        ):
            raise DomainError(f"{MAX_FACTS:,} facts hold already. Report some as no longer true.")
        self.observe(literals)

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
        return tuple(x for x in literals if not any(matches(x.fact, fact) for fact in kept))


class Holds(Behaviour):
    """Succeeds if a condition holds in the world, and fails if not."""

    def __init__(self, condition: str, world: World) -> None:
        super().__init__(condition)
        self._condition = parse_condition(condition)
        self._world = world

    def update(self) -> Status:
        return Status.SUCCESS if self._condition.holds(self._world.facts) else Status.FAILURE
