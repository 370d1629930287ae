"""The plan library: a domain's sentences, their goals, and the plans that reach them."""

from collections.abc import Collection

from exec_monitor.domain import Domain, DomainError
from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import Conjunction, matches
from exec_monitor.domain.pddl.model import atom
from exec_monitor.domain.sentences import ParsedCommand, understand
from exec_monitor.recovery.planner import TIME_LIMIT, NoPlanError, Plan, Planner

Facts = frozenset[Call]


class PlanLibrary:
    """`problem` says why the latest search found no plan."""

    def __init__(self, domain: Domain, time_limit: float = TIME_LIMIT) -> None:
        self.domain = domain
        self.problem = ""
        self._planner = Planner(domain.pddl, time_limit) if domain.pddl else None

    def understand(self, sentence: str) -> ParsedCommand:
        """Raises `DomainError` for a sentence that is none of the domain's."""
        return understand(sentence, self.domain.tasks)

    def orders(self) -> list[ParsedCommand]:
        """Every sentence."""
        return [order for task in self.domain.tasks for order in task.orders()]

    def goals(self) -> list[Call]:
        """Every goal of every sentence. All are well typed."""
        return sorted({goal for order in self.orders() for goal in order.goals})

    def plan(
        self, order: ParsedCommand | None, facts: Facts, goal: Call, banned: Collection[Call] = ()
    ) -> Plan | None:
        """For a goal of the sentence. None if there is none, or none is found in time."""
        if self._planner is None or self.domain.pddl is None:
            raise DomainError("Goals need a planning domain. Name its files under 'pddl'.")
        if fault := self.domain.pddl.fault_in(goal):
            raise DomainError(fault)
        self.problem = ""
        if goal in facts:
            return ()
        try:
            return self._planner.plan(facts, atom(goal), banned, self._left_out(order, facts, goal))
        except NoPlanError as error:
            self.problem = f"For {goal}: {error}"
            return None

    def _left_out(self, order: ParsedCommand | None, facts: Facts, goal: Call) -> frozenset[str]:
        """As in the paper, only involved objects count: with all, "no plan" is slow to prove.

        Those that other sentences could be about are left out, unless something has happened to
        them or they share a fact with one that is involved.
        """
        pddl = self.domain.pddl
        if not (order and pddl):
            return frozenset()
        others = {
            name for task in self.domain.tasks for each in task.choices.values() for name in each
        }
        involved = {name for each in (goal, *order.goals) for name in each.arguments}
        involved |= {name for fact in pddl.known(facts) - pddl.initial for name in fact.arguments}
        involved |= {name for schema in pddl.schemas for name in schema.constants()}
        while near := {
            name
            for fact in facts
            if not involved.isdisjoint(others.intersection(fact.arguments))
            for name in others.intersection(fact.arguments) - involved
        }:
            involved |= near
        return frozenset(others - involved)

    def after(self, facts: Facts, plan: Plan, *, succeeds: bool = True) -> Facts:
        """The facts once each step has had its effects."""
        for call in plan:
            action = self.domain.actions[call.name]
            values = dict(zip(action.parameters, call.arguments, strict=True))
            for effect in action.success if succeeds else action.failure:
                facts = applied(facts, effect.condition.bind(values).disjuncts[0])
        return facts


def applied(facts: Facts, literals: Conjunction) -> Facts:
    """Facts end before others begin."""
    ended = {f for f in facts for x in literals if not x.holds and matches(x.fact, f)}
    return facts - ended | {x.fact for x in literals if x.holds}
