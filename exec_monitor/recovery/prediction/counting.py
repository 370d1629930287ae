"""Predicts the next goal by counting. With nothing counted, it follows the library's order."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence

from exec_monitor.domain.calls import Call
from exec_monitor.domain.sentences import ParsedCommand
from exec_monitor.recovery.prediction.examples import GoalExample

# Counts that each level of detail borrows from the level below.
_BORROWED = 2.0
_OUT_OF_TURN, _FOREIGN = 1e-3, 1e-6


class CountingPredictor:
    """Counts goals by a sentence's pattern and stage, then by the facts about its objects too.

    Objects are first replaced by their slots, so that what is learned of a brush holds for a cloth,
    until the cloth has a record of its own.
    """

    def __init__(self, examples: Iterable[GoalExample] = ()) -> None:
        self._counts: dict[object, Counter[Call]] = defaultdict(Counter)
        for order, facts, goal, _ in examples:
            for context in _contexts(order, facts):
                self._counts[context][_lifted(order, goal)] += 1

    def rank(
        self, order: ParsedCommand, facts: Collection[Call], goals: Sequence[Call]
    ) -> list[tuple[Call, float]]:
        """The goals with their chances, likeliest first."""
        listed = dict.fromkeys(order.goals, _OUT_OF_TURN) | {
            goal: 1 / (place + 2) for place, goal in enumerate(order.due(facts))
        }
        chances = {goal: listed.get(goal, _FOREIGN) / math.fsum(listed.values()) for goal in goals}
        for context in _contexts(order, facts):
            if counts := self._counts.get(context):
                total = counts.total() + _BORROWED
                chances = {
                    goal: (counts[_lifted(order, goal)] + _BORROWED * chance) / total
                    for goal, chance in chances.items()
                }
        total = math.fsum(chances.values())
        return sorted(((g, c / total) for g, c in chances.items()), key=lambda pair: -pair[1])


def _contexts(order: ParsedCommand, facts: Collection[Call]) -> list[object]:
    """From the general to the particular."""
    # A sentence may not name the object that it begins by seeking.
    named = {*order.values.values(), *(g.arguments[0] for g in order.stages[0] if g.arguments[1:])}
    about = frozenset(_lifted(order, fact) for fact in facts if named & {*fact.arguments})
    stage = order.pattern, order.next_stage(facts)
    return [stage, (stage, about), (stage, about, order.sentence)]


def _lifted(order: ParsedCommand, fact: Call) -> Call:
    return fact.bind({name: f"{{{slot}}}" for slot, name in order.values.items()})
