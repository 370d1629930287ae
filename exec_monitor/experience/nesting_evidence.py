"""Weighs the evidence that one action's server sends the goals of another.

Overlap alone proves little, since a base may drive nearly all the time. So three signs are each
compared with what chance would give, as log likelihood ratios:

- The inner action starts promptly when the outer goal starts, or when its other inner goals end.
- The outer goal ends promptly when the inner action ends.
- The inner action never runs between the outer goals, although there is time for it.

Goals that cross the outer goals' starts or ends overrule them all.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

from exec_monitor.experience.timeline import Span, pauses

Pair = tuple[str, str]  # An outer action, and an inner one.

_PROOF = math.log(100)
# Less is asked of an action that is seen only inside one that is known to have inner goals.
_FURTHER_PROOF = math.log(20)
_MAX_CROSSED = 0.05
# A server reacts within this many seconds. Delays are spread evenly on a log scale down to the
# second value.
_PROMPT, _INSTANT = 0.25, 0.01
# These are the chances that a true inner goal fails to show a sign.
_NOT_PROMPT, _STRAY = 0.1, 0.02
_MIN_FILLED = 0.5
_NEARLY_ALL = 0.9


def nested_pairs(lines: Sequence[Sequence[Span]]) -> set[Pair]:
    """Returns each pair of actions of which the second is shown to run inside the first."""
    overlaps = _Overlaps(lines)
    candidates = defaultdict(list)
    for (outer, inner), holding in overlaps.held.items():
        crossed = overlaps.crossed[outer, inner]
        if len(crossed) <= _MAX_CROSSED * len(crossed | holding.keys()):
            candidates[outer].append(inner)
    pairs = {
        (outer, inner)
        for outer, actions in candidates.items()
        for inner in overlaps.inner_actions(outer, actions)
    }
    return {pair for pair in pairs if not overlaps.is_bystander(*pair, pairs)}


class _Overlaps:
    """Holds, for each pair of actions, the goals of the first that held or crossed the second."""

    def __init__(self, lines: Sequence[Sequence[Span]]) -> None:
        self.held: dict[Pair, dict[Span, list[Span]]] = defaultdict(lambda: defaultdict(list))
        self.crossed: dict[Pair, set[Span]] = defaultdict(set)
        self._goals: dict[str, dict[int, list[Span]]] = defaultdict(lambda: defaultdict(list))
        for number, line in enumerate(lines):
            for span in line:
                if span.attempt.duration is None:
                    continue
                self._goals[span.action][number].append(span)
                for holder in span.holders:
                    if holder.surely_overlaps(span):
                        self.held[holder.action, span.action][holder].append(span)
                for outer, inner in span.crossings():
                    self.crossed[outer.action, inner.action].add(outer)

    def inner_actions(self, outer: str, candidates: Collection[str]) -> list[str]:
        """Returns the candidates that are inner. Each that is found may explain the next."""
        own = {x: max(self._ends(outer, x), 0) + max(self._keeps(outer, x), 0) for x in candidates}
        found: list[str] = []
        only_inside = {inner for inner in candidates if self._is_only_inside(outer, inner)}
        while new := [
            inner
            for inner in candidates
            if inner not in found
            and own[inner]
            + max(self._starts(outer, inner, found), self._starts(outer, inner, ()), 0)
            >= (_FURTHER_PROOF if found and inner in only_inside else _PROOF)
        ]:
            found += new
        if self._filled(outer, found) >= _MIN_FILLED:
            return found
        # A gripper that opens as the arm sets off is prompt too, but is a small part of the move.
        return [inner for inner in found if inner in only_inside]

    def is_bystander(self, outer: str, inner: str, pairs: Collection[Pair]) -> bool:
        """Tells whether the outer action only runs beside another, which explains more goals."""

        def explained(action: str) -> int:
            return sum(len(self._held_spans(*pair)) for pair in pairs if pair[0] == action)

        spans = self._held_spans(outer, inner)
        return any(
            len(self._held_spans(rival, inner) & spans) > len(spans) / 2
            and explained(rival) > explained(outer)
            for rival, action in pairs
            if action == inner and rival != outer
            if (rival, outer) not in pairs and (outer, rival) not in pairs
        )

    def _held_spans(self, outer: str, inner: str) -> set[Span]:
        return {span for held in self.held[outer, inner].values() for span in held}

    def _starts(self, outer: str, inner: str, known: Collection[str]) -> float:
        """Weighs how soon its first goal follows a moment when the known inner goals are done."""
        total = 0.0
        for goal, held in self.held[outer, inner].items():
            free = list(pauses(goal, self._inside(goal, known)))
            start = held[0].start
            delay = min((start - a for a, b in free if a <= start <= b), default=math.inf)
            total += _promptness(delay, goal, len(held) * len(free))
        return total

    def _ends(self, outer: str, inner: str) -> float:
        """Weighs how soon the outer goals end after its last goal."""
        return sum(
            _promptness(abs(goal.end - held[-1].end), goal, len(held))
            for goal, held in self.held[outer, inner].items()
            if goal.attempt.outcome.is_decided
        )

    def _keeps(self, outer: str, inner: str) -> float:
        """Weighs how well it keeps inside the outer goals, given the time between those."""
        holding = self.held[outer, inner]
        lengths = [span.seconds for span in self._held_spans(outer, inner)]
        length, room, time, stray_gaps = sum(lengths) / len(lengths), 0.0, 0.0, 0
        for number, goals in self._goals[outer].items():
            # A long break counts for little: the whole robot may have been off.
            time += sum(min(max(b.start - a.end, 0), a.seconds) for a, b in pairwise(goals))
            time += sum(goal.seconds for goal in goals)
            room += sum(max(g.seconds - length * g.attempt.outcome.is_decided, 0) for g in goals)
            starts = [goal.start for goal in goals]
            strays = _outside(outer, self._goals[inner].get(number, ()))
            stray_gaps += len({bisect_right(starts, span.start) for span in strays})
        chance = max(room / time, _STRAY)
        return len(holding) * math.log((1 - _STRAY) / chance) + stray_gaps * math.log(2 * _STRAY)

    def _filled(self, outer: str, inner: Collection[str]) -> float:
        """Returns the share of their time that the outer goals spend in these inner actions."""
        goals = {goal for action in inner for goal in self.held[outer, action]}
        idle = sum(
            max(min(end, goal.end) - start, 0)
            for goal in goals
            for start, end in pauses(goal, self._inside(goal, inner))
        )
        return 1 - idle / sum(goal.seconds for goal in goals) if goals else 0.0

    def _is_only_inside(self, outer: str, inner: str) -> bool:
        spans = [span for line in self._goals[inner].values() for span in line]
        return len(list(_outside(outer, spans))) <= (1 - _NEARLY_ALL) * len(spans)

    def _inside(self, goal: Span, actions: Collection[str]) -> list[Span]:
        held = (span for each in actions for span in self.held[goal.action, each].get(goal, ()))
        return sorted(held, key=lambda span: span.start)


def _outside(outer: str, spans: Sequence[Span]) -> Iterator[Span]:
    return (span for span in spans if all(holder.action != outer for holder in span.holders))


def _promptness(delay: float, goal: Span, chances: int) -> float:
    """Weighs a delay against the best of `chances` random moments in the goal."""
    delay = max(delay, goal.rounding)
    density = (delay <= _PROMPT) / ((delay + _INSTANT) * math.log(1 + _PROMPT / _INSTANT))
    return math.log(_NOT_PROMPT + (1 - _NOT_PROMPT) * density * goal.seconds / chances)
