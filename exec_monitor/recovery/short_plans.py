"""Finds the shortest plans of small problems in this process, by breadth-first search.

Looking ahead needs a plan for each of hundreds of imagined states, and Fast Downward takes a fifth
of a second to start.
"""

import math
from collections import deque
from collections.abc import Collection, Iterator
from itertools import product

from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.facts import FactChange, FactTable, GroundCondition
from exec_monitor.domain.pddl.model import PddlFormula, Schema
from exec_monitor.recovery.planner import Plan

_MAX_CALLS = 5_000
_MAX_TESTS = 100_000  # Of preconditions, in one search.


class TooLargeError(Exception):
    """This search cannot decide the problem, so it needs the full planner."""


class ShortPlans:
    """Searches one PDDL domain, without the objects that are `left_out`."""

    def __init__(self, domain: Domain, left_out: frozenset[str]) -> None:
        self._table = FactTable()
        self._moves: list[tuple[Call, GroundCondition, FactChange]] | None = None
        try:
            calls = list(_calls(domain, left_out))
        except TooLargeError:
            return
        for _ in range(2):  # A `*` matches only the facts that the table already has.
            self._moves = [self._move(domain, call) for call in calls]

    def plan(self, facts: Collection[Call], goal: Call, banned: Collection[Call]) -> Plan | None:
        """Returns a shortest plan, or None if there is none. Raises `TooLargeError` if unsure."""
        if self._moves is None:
            raise TooLargeError
        if goal not in self._table:
            return None
        moves = [move for move in self._moves if move[0] not in banned]
        start, wanted = self._table.bits_of(facts), self._table.bits_of([goal])
        plans: dict[int, Plan] = {start: ()}
        pending, tests = deque([start]), 0
        while pending:
            if (tests := tests + len(moves)) > _MAX_TESTS:
                raise TooLargeError
            state = pending.popleft()
            for call, pre, change in moves:
                if (after := change.applied(state)) in plans or pre.first_true(state) is None:
                    continue
                plans[after] = (*plans[state], call)
                if after & wanted:
                    return plans[after]
                pending.append(after)
        return None

    def _move(self, domain: Domain, call: Call) -> tuple[Call, GroundCondition, FactChange]:
        action = domain.actions[call.name]
        values = dict(zip(action.parameters, call.arguments, strict=True))
        effects = (x for each in action.success for x in each.condition.bind(values).disjuncts[0])
        return call, self._table.test(action.pre.bind(values)), self._table.change(tuple(effects))


def _calls(domain: Domain, left_out: frozenset[str]) -> Iterator[Call]:
    """Yields the well-typed calls that meet their action's equalities, which `Action` lacks."""
    assert domain.pddl
    count = 0
    for schema in domain.pddl.schemas:
        names, tests = [name for name, _ in schema.parameters], list(_equalities(schema))
        choices = [
            [each for each in domain.pddl.objects_of(kind) if each not in left_out]
            for _, kind in schema.parameters
        ]
        if (count := count + math.prod(map(len, choices))) > _MAX_CALLS:
            raise TooLargeError
        for arguments in product(*choices):
            values = dict(zip(names, arguments, strict=True))
            if all((values.get(a, a) == values.get(b, b)) == holds for a, b, holds in tests):
                yield Call(schema.name, arguments)


def _equalities(schema: Schema) -> Iterator[tuple[str, str, bool]]:
    """Yields each pair of terms that must be equal or must differ."""
    pending: list[tuple[PddlFormula | str, bool]] = [(schema.precondition, True)]
    while pending:
        match pending.pop():
            case PddlFormula("=", (first, second)), holds:
                yield str(first), str(second), holds
            case PddlFormula("not", (inner,)), holds:
                pending.append((inner, not holds))
            case PddlFormula("and", parts), True:
                pending += ((part, True) for part in parts)
            case other, _ if "(= " in str(other):  # It is inside an `or` or a quantifier.
                raise TooLargeError
