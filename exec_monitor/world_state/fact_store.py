"""What is known of the world: each fact with its source, confidence and age."""

from collections import OrderedDict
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
    """The fields of `Fact.msg`."""

    fact: str
    answer: int = NOT_SEEN
    confidence: float = 0.0
    age: float = 0.0
    source: str = ""
    is_assumed: bool = False


class FactReport(NamedTuple):
    """Where some literals come from. A `live` source speaks up whenever they change."""

    source: str
    time: float
    confidence: float = 1.0
    lifetime: float | None = None
    is_assumed: bool = False
    is_live: bool = False

    def age(self, now: float) -> float:
        """Never negative, though the clock may jump back."""
        return max(now - self.time, 0.0)

    def has_expired(self, now: float) -> bool:
        """Whether it no longer counts."""
        return self.lifetime is not None and self.age(now) > self.lifetime


class FactStore:
    """The latest news of each fact. An assumption never replaces what a live source shows."""

    def __init__(self) -> None:
        self._held: OrderedDict[Call, tuple[bool, FactReport]] = OrderedDict()

    def hear(self, literals: Conjunction, news: FactReport) -> None:
        """Facts end before others begin. `not holding(*)` also covers facts never heard of."""
        if not news.confidence >= LEAST_CONFIDENCE:
            return
        for fact, holds in sorted(literals, key=lambda literal: literal.holds):
            covered = [f for f in self._held if matches(fact, f)] if _is_open(fact) else []
            for each in (*covered, fact):
                old = self._held.get(each)
                if news.is_assumed and old and old[1].is_live and not old[1].has_expired(news.time):
                    continue
                self._held[each] = holds, news
                self._held.move_to_end(each)
        while len(self._held) > MAX_FACTS:
            self._held.popitem(last=False)

    def forget(self, fact: Call) -> None:
        """For a source that can no longer tell."""
        self._held.pop(fact, None)

    def check(self, fact: Call, now: float, max_age: float | None = None) -> Fact:
        """Only from what was seen. With a `*`: whether any such fact holds."""

        def counts(news: FactReport) -> bool:
            is_recent = news.is_live or max_age is None or news.age(now) <= max_age
            return is_recent and not news.is_assumed and not news.has_expired(now)

        if _is_open(fact):
            about = [held for other, held in self._held.items() if matches(fact, other) and held[0]]
        else:
            about = [self._held[fact]] if fact in self._held else []
        about = (
            about
            or [
                held
                for other, held in self._held.items()
                if _is_open(other) and matches(other, fact)
            ][-1:]
        )
        seen = [held for held in about if counts(held[1])]
        return _fact(fact, *seen[-1], now) if seen else Fact(fact=str(fact))

    def facts(self, now: float) -> list[Fact]:
        """All that have not expired, assumed ones too."""
        for fact in [fact for fact, (_, news) in self._held.items() if news.has_expired(now)]:
            self.forget(fact)
        return [_fact(fact, *self._held[fact], now) for fact in sorted(self._held)]


def _is_open(fact: Call) -> bool:
    return ANYTHING in fact.arguments


def _fact(fact: Call, holds: bool, news: FactReport, now: float) -> Fact:
    return Fact(
        fact=str(fact),
        answer=TRUE if holds else FALSE,
        confidence=news.confidence,
        age=news.age(now),
        source=news.source,
        is_assumed=news.is_assumed,
    )
