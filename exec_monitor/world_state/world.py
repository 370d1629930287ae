"""The view of the fact store that behaviour trees use."""

import math

from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import (
    Condition,
    Conjunction,
    check_effect,
    matches,
    parse_literals,
)
from exec_monitor.world_state.fact_store import MAX_FACTS, FactReport, FactStore

# A lifetime this short ends at once, even on a paused clock.
_INSTANT = 1e-6


class World:
    """Holds the facts that a behaviour tree believes.

    A fact that is not in `facts` is false, unless its report has expired. An expired fact is
    unknown: neither it nor its negation meets a condition.

    `reports` counts the reports so far. A step notes the count when it starts and gives it to
    `assume` when it ends, so that what was observed in between outranks its declared effects.
    """

    def __init__(self, facts: str = "") -> None:
        self._store = FactStore(closed_world=True)
        self.reports = 0
        self._report_numbers: dict[Call, int] = {}  # Of the latest report that named each fact.
        self.report(facts)

    @property
    def facts(self) -> frozenset[Call]:
        """The facts that hold."""
        return self._store.true_facts

    @facts.setter
    def facts(self, facts: frozenset[Call]) -> None:
        self._store.true_facts = frozenset(facts)

    def report(self, facts: str, *, until: float | None = None) -> None:
        """Records an observation in text, such as `door_open and not holding(*)`.

        The report expires at the time `until`, on the clock that `expire` is given.
        """
        literals, store = check_effect(parse_literals(facts)), self._store
        if len(self._report_numbers) >= MAX_FACTS:
            self._report_numbers = dict(list(self._report_numbers.items())[MAX_FACTS // 2 :])
        if len(self.facts) >= MAX_FACTS and any(
            literal.holds and literal.fact not in self.facts for literal in literals
        ):
            raise DomainError(f"{MAX_FACTS:,} facts hold already. Report some as no longer true.")
        self.observe(literals)
        if until is not None and len(store.expiring) + len(store.expired) < MAX_FACTS:
            # A world has no clock, so the report is dated by its end.
            store.update(literals, FactReport(time=until, lifetime=0.0))

    def observe(self, literals: Conjunction) -> None:
        """Records an observation that is already parsed, and that does not expire."""
        self._store.update(literals, FactReport())
        self.reports += 1
        self._report_numbers |= {literal.fact: self.reports for literal in literals}

    def assume(self, literals: Conjunction, *, since: int) -> Conjunction:
        """Applies a step's declared effects, and returns those that were applied in full.

        Facts that were reported after the report numbered `since` keep their reported value.
        """
        reported = [fact for fact, number in self._report_numbers.items() if number > since]
        negated = [literal.fact for literal in literals if not literal.holds]
        ended = {fact for pattern in negated for fact in self.facts if matches(pattern, fact)}
        begun = {literal.fact for literal in literals if literal.holds}
        protected = {fact for fact in ended | begun if any(matches(x, fact) for x in reported)}
        applied = tuple(x for x in literals if not any(matches(x.fact, f) for f in protected))
        # A wildcard that matches a protected fact still ends its other matches.
        self.facts -= ended - protected
        self._store.update(applied, FactReport(is_assumed=True))
        return applied

    def expire(self, now: float) -> None:
        """Makes unknown each fact whose report was valid until `now` or earlier."""
        self._store.expire(math.nextafter(now + _INSTANT, math.inf))

    def is_reported(self, fact: Call) -> bool:
        """Returns whether the fact has been reported, and its report has not expired."""
        return fact in self._report_numbers and fact not in self._store.expired

    def why_not(self, condition: Condition) -> str:
        """Says why a condition is not known to hold. Returns empty text if it holds."""
        unknown: list[Call] = []
        for disjunct in condition.disjuncts:
            expired = [fact for x in disjunct for fact in self._store.expired_matching(x.fact)]
            if not expired and all(literal.is_met(self.facts) for literal in disjunct):
                return ""
            unknown += expired
        if unknown:
            return f"reads {unknown[0]}, which is no longer known"
        return f"does not hold: {condition}"
