"""The goal predictor that needs no training."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence

from exec_monitor.domain.calls import Call
from exec_monitor.domain.sentences import ParsedCommand
from exec_monitor.recovery.prediction.examples import GoalExample

# In each context, the estimate from the more general one is worth this many examples.
_PRIOR_WEIGHT = 2.0
# The prior weights of goals that are not in the next stage.
_OTHER_STAGE, _OTHER_SENTENCE = 1e-3, 1e-6


class CountingPredictor:
    """Predicts the next goal by counting which goal came next in similar states.

    With no examples, it follows the order of the domain file. Objects are replaced by their slots,
    so that what is learned about a brush holds for a cloth, until the cloth has examples too.
    """

    def __init__(self, examples: Iterable[GoalExample] = ()) -> None:
        self._counts: dict[object, Counter[Call]] = defaultdict(Counter)
        for command, facts, goal, _ in examples:
            for context in _contexts(command, facts):
                self._counts[context][_with_slots(command, goal)] += 1

    def rank(
        self, order: ParsedCommand, facts: Collection[Call], goals: Sequence[Call]
    ) -> list[tuple[Call, float]]:
        """Returns the goals with their probabilities, most probable first."""
        prior = dict.fromkeys(order.goals, _OTHER_STAGE) | {
            goal: 1 / (place + 2) for place, goal in enumerate(order.due(facts))
        }
        probabilities = {
            goal: prior.get(goal, _OTHER_SENTENCE) / math.fsum(prior.values()) for goal in goals
        }
        for context in _contexts(order, facts):
            if counts := self._counts.get(context):
                total = counts.total() + _PRIOR_WEIGHT
                probabilities = {
                    goal: (counts[_with_slots(order, goal)] + _PRIOR_WEIGHT * probability) / total
                    for goal, probability in probabilities.items()
                }
        total = math.fsum(probabilities.values())
        return sorted(((g, c / total) for g, c in probabilities.items()), key=lambda pair: -pair[1])


def _contexts(command: ParsedCommand, facts: Collection[Call]) -> list[object]:
    """Returns the keys under which goals are counted, from the most general to the most specific.

    These are the sentence's pattern and stage, then also the facts about its objects, and then also
    the sentence itself.
    """
    # A sentence may not name the object that it begins by seeking.
    named = {
        *command.values.values(),
        *(g.arguments[0] for g in command.stages[0] if g.arguments[1:]),
    }
    about = frozenset(_with_slots(command, fact) for fact in facts if named & {*fact.arguments})
    stage = command.pattern, command.next_stage(facts)
    return [stage, (stage, about), (stage, about, command.sentence)]


def _with_slots(command: ParsedCommand, fact: Call) -> Call:
    return fact.bind({name: f"{{{slot}}}" for slot, name in command.values.items()})
