"""The plan library: a domain's sentences, their goals, and the plans that reach them."""

from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache, partial

from exec_monitor.domain import Domain, DomainError
from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import Conjunction, matches
from exec_monitor.domain.pddl.model import atom
from exec_monitor.domain.sentences import ParsedCommand, understand
from exec_monitor.recovery.planner import TIME_LIMIT, NoPlanError, Plan, Planner
from exec_monitor.recovery.short_plans import ShortPlans, TooLargeError

Facts = frozenset[Call]
_MAX_SEARCHES = 50


class PlanLibrary:
    """Finds the plans for the goals of a domain's sentences.

    The paper's library holds written plans. This one searches for them, and caches them.
    `last_error` says why the latest search found no plan.
    """

    def __init__(self, domain: Domain, time_limit: float = TIME_LIMIT) -> None:
        self.domain = domain
        self.last_error = ""
        self._planner = Planner(domain.pddl, time_limit) if domain.pddl else None
        self._short_plans = lru_cache(_MAX_SEARCHES)(partial(ShortPlans, domain))

    def understand(self, sentence: str) -> ParsedCommand:
        """Parses a sentence. Raises `DomainError` if it matches none of the domain's tasks."""
        return understand(sentence, self.domain.tasks)

    def commands(self) -> list[ParsedCommand]:
        """Returns every sentence of the domain, with every choice of objects."""
        return [command for task in self.domain.tasks for command in task.orders()]

    def goals(self) -> list[Call]:
        """Returns every goal of every sentence. All of them are well typed."""
        return sorted({goal for command in self.commands() for goal in command.goals})

    def plan(
        self, command: ParsedCommand | None, facts: Facts, goal: Call, banned: Collection[Call] = ()
    ) -> Plan | None:
        """Returns a plan for a goal of the command that makes none of the `banned` calls.

        Returns None if there is no such plan, or if none is found within the time limit.
        """
        if self._planner is None or self.domain.pddl is None:
            raise DomainError("Goals need a planning domain. Name its files under 'pddl'.")
        if fault := self.domain.pddl.fault_in(goal):
            raise DomainError(fault)
        self.last_error = ""
        if goal in facts:
            return ()
        with suppress(TooLargeError):
            if (plan := self.short_plan(command, facts, goal, banned)) is None:
                self.last_error = f"For {goal}: {self._planner.unsolvable}"
            return plan
        left_out = self._irrelevant_objects(command, facts, goal)
        try:
            return self._planner.plan(facts, atom(goal), banned, left_out)
        except NoPlanError as error:
            self.last_error = f"For {goal}: {error}"
            return None

    def short_plan(
        self, command: ParsedCommand | None, facts: Facts, goal: Call, banned: Collection[Call]
    ) -> Plan | None:
        """As `plan`, but raises `TooLargeError` in place of starting the full planner."""
        if goal in facts:
            return ()
        left_out = self._irrelevant_objects(command, facts, goal)
        return self._short_plans(left_out).plan(facts, goal, banned)

    def _irrelevant_objects(
        self, command: ParsedCommand | None, facts: Facts, goal: Call
    ) -> frozenset[str]:
        """Returns the objects to leave out of the search, as the paper does.

        With every object, it is slow to prove that there is no plan. So the objects that other
        sentences could be about are left out, unless something has happened to them or they share
        a fact with an object that is involved.
        """
        pddl = self.domain.pddl
        if not (command and pddl):
            return frozenset()
        others = {
            name for task in self.domain.tasks for each in task.choices.values() for name in each
        }
        involved = {name for each in (goal, *command.goals) for name in each.arguments}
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

    def facts_after(self, facts: Facts, plan: Plan, *, succeeds: bool = True) -> Facts:
        """Returns the facts after each step's effects of success, or else those of failure."""
        for call in plan:
            action = self.domain.actions[call.name]
            values = dict(zip(action.parameters, call.arguments, strict=True))
            for effect in action.success if succeeds else action.failure:
                facts = apply_literals(facts, effect.condition.bind(values).disjuncts[0])
        return facts


def apply_literals(facts: Facts, literals: Conjunction) -> Facts:
    """Returns the facts after an effect. As in PDDL, deletions come before additions."""
    deleted = {f for f in facts for x in literals if not x.holds and matches(x.fact, f)}
    return facts - deleted | {x.fact for x in literals if x.holds}
