"""The store of facts, each with its source, confidence, time and lifetime."""

from collections import OrderedDict
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import ANYTHING, Conjunction, matches

NOT_SEEN, TRUE, FALSE = range(3)
MAX_FACTS = 10_000
MAX_FACTS_A_MESSAGE = 1_000
LEAST_CONFIDENCE = 0.5


@dataclass(frozen=True, kw_only=True)
class Fact:
    """What is known of one fact. It has the fields of `Fact.msg`."""

    fact: str
    answer: int = NOT_SEEN
    confidence: float = 0.0
    age: float = 0.0
    source: str = ""
    is_assumed: bool = False


class FactReport(NamedTuple):
    """Says who reported some facts, when, and for how many seconds the report is valid.

    An assumed report is a step's declared effects, which nobody has observed. A live source, such
    as a sensor, reports every change, so its latest report is current however old it is.
    """

    source: str = ""
    time: float = 0.0
    confidence: float = 1.0
    lifetime: float | None = None
    is_assumed: bool = False
    is_live: bool = False

    def age(self, now: float) -> float:
        """Returns the seconds since the report, or 0 if the clock has jumped back past it."""
        return max(now - self.time, 0.0)

    def has_expired(self, now: float) -> bool:
        """Returns whether the report is older than its lifetime."""
        return self.lifetime is not None and self.age(now) > self.lifetime


class FactStore:
    """Holds the value of each fact, and the report that the value came from.

    A wildcard such as `not holding(*)` is stored like any fact. It ends the stored facts that it
    matches, and it answers for those that were never reported.

    By default the world is open: a fact that is not stored is unknown, so the oldest facts can be
    dropped when there are over `MAX_FACTS`. In a closed world, a fact that is not stored is false.
    There the store drops no true fact, stores a false one only to follow its lifetime, and lists
    the facts whose lifetime has ended in `expired`.
    """

    def __init__(self, *, closed_world: bool = False) -> None:
        self._is_closed_world = closed_world
        self._reports: OrderedDict[Call, FactReport] = OrderedDict()  # Oldest first.
        self._true: set[Call] = set()
        self._expired: dict[Call, None] = {}
        # These two spare a behaviour tree a pass over all facts on every tick.
        self._expiring: dict[Call, FactReport] = {}
        self._frozen_true: frozenset[Call] | None = None

    @property
    def true_facts(self) -> frozenset[Call]:
        """The facts that hold, as of the last `expire`. Setting them keeps their lifetimes."""
        if self._frozen_true is None:
            self._frozen_true = frozenset(self._true)
        return self._frozen_true

    @true_facts.setter
    def true_facts(self, facts: frozenset[Call]) -> None:
        for fact in self._true - facts - self._expiring.keys():
            self.forget(fact)
        for fact in facts - self._true:
            self._reports.setdefault(fact, FactReport(is_assumed=True))
        self._true, self._frozen_true = set(facts), None

    @property
    def expiring(self) -> Collection[Call]:
        """The facts and wildcards whose report has a lifetime."""
        return self._expiring.keys()

    @property
    def expired(self) -> Collection[Call]:
        """The facts and wildcards of a closed world that are unknown until their next report."""
        return self._expired.keys()

    def update(self, literals: Conjunction, report: FactReport) -> None:
        """Stores the literals of one report, unless its confidence is under `LEAST_CONFIDENCE`.

        Negative literals are applied first, so `at(hall) and not at(*)` leaves `at(hall)` true.
        An assumption never replaces the valid report of a live source.
        """
        if not report.confidence >= LEAST_CONFIDENCE:  # NaN is refused too.
            return
        named = {literal.fact for literal in literals}
        for pattern, holds in sorted(literals, key=lambda literal: literal.holds):
            for fact in self.expired_matching(pattern):
                del self._expired[fact]
            for fact in (*self._matching(pattern), pattern):
                if report.is_assumed and self._is_live(fact, report.time):
                    continue
                self.forget(fact)
                has_own_lifetime = report.lifetime is not None and fact in named
                if holds or has_own_lifetime or not self._is_closed_world:
                    self._add(fact, holds, report)
        while len(self._reports) > MAX_FACTS and not self._is_closed_world:
            self.forget(next(iter(self._reports)))

    def forget(self, fact: Call) -> None:
        """Removes a fact, as when its source can no longer tell whether it holds."""
        self._reports.pop(fact, None)
        self._expiring.pop(fact, None)
        if fact in self._true:
            self._true.remove(fact)
            self._frozen_true = None

    def expire(self, now: float) -> None:
        """Removes the facts whose lifetime has ended."""
        for fact in [fact for fact, report in self._expiring.items() if report.has_expired(now)]:
            self.forget(fact)
            if self._is_closed_world:
                self._expired[fact] = None

    def expired_matching(self, fact: Call) -> list[Call]:
        """Returns the entries of `expired` that match a fact or wildcard, or that it matches."""
        return [other for other in self._expired if matches(fact, other) or matches(other, fact)]

    def check(self, fact: Call, now: float, max_age: float | None = None) -> Fact:
        """Answers whether a fact was observed to hold; for a wildcard, whether any match was.

        Assumptions and expired reports give no answer. Nor does a report that is older than
        `max_age`, unless its source is live.
        """
        for entry in reversed(self._entries_about(fact)):
            report = self._reports[entry]
            is_recent = report.is_live or max_age is None or report.age(now) <= max_age
            if is_recent and not report.is_assumed and not report.has_expired(now):
                return self._describe(fact, entry, now)
        return Fact(fact=str(fact))

    def snapshot(self, now: float) -> list[Fact]:
        """Removes the expired facts and returns the rest, sorted. It includes assumed ones."""
        self.expire(now)
        return [self._describe(fact, fact, now) for fact in sorted(self._reports)]

    def _add(self, fact: Call, holds: bool, report: FactReport) -> None:
        self._reports[fact] = report
        if report.lifetime is not None:
            self._expiring[fact] = report
        if holds:
            self._true.add(fact)
            self._frozen_true = None

    def _is_live(self, fact: Call, now: float) -> bool:
        report = self._reports.get(fact)
        return report is not None and report.is_live and not report.has_expired(now)

    def _matching(self, pattern: Call) -> list[Call]:
        """Returns the stored facts that a wildcard matches, and none for a plain fact."""
        if not _is_wildcard(pattern):
            return []
        return [fact for fact in self._reports if matches(pattern, fact)]

    def _entries_about(self, fact: Call) -> list[Call]:
        """Returns the entries that can answer for a fact, oldest first."""
        if _is_wildcard(fact):
            entries = [other for other in self._matching(fact) if other in self._true]
        else:
            entries = [fact] if fact in self._reports else []
        if entries:
            return entries
        return [other for other in self._reports if _is_wildcard(other) and matches(other, fact)][
            -1:
        ]

    def _describe(self, fact: Call, entry: Call, now: float) -> Fact:
        report = self._reports[entry]
        return Fact(
            fact=str(fact),
            answer=TRUE if entry in self._true else FALSE,
            confidence=report.confidence,
            age=report.age(now),
            source=report.source,
            is_assumed=report.is_assumed,
        )


def _is_wildcard(fact: Call) -> bool:
    return ANYTHING in fact.arguments
