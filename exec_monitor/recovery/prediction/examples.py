"""Pairs of a state and the goal that came next: from the plan library, and from logged runs."""

import random
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import Call, parse_call
from exec_monitor.domain.sentences import ParsedCommand
from exec_monitor.experience.events import GoalRun
from exec_monitor.recovery.library import Facts, PlanLibrary, applied

MAX_ATOMS = 19


class GoalPredictor(Protocol):
    """Proposes only among the goals that it is given."""

    def rank(
        self, order: ParsedCommand, facts: Collection[Call], goals: Sequence[Call]
    ) -> list[tuple[Call, float]]:
        """The goals with their chances, likeliest first."""


class GoalExample(NamedTuple):
    """`telling` are the facts that decide the goal, where that is known."""

    order: ParsedCommand
    facts: Facts
    goal: Call
    telling: Facts = frozenset()


def rehearsed(library: PlanLibrary, order: ParsedCommand) -> Iterator[GoalExample]:
    """Follows the library through a sentence, from the domain's initial facts.

    Of a stage's goals each is tried in turn: the last step of the one before has failed, and has
    left its effects of failure. A goal that no such fact tells from the first is left out.
    """

    def walk(facts: Facts, reached: Facts) -> Iterator[GoalExample]:
        stage, marks = order.next_stage(facts), frozenset[Call]()
        for goal in order.due(facts):
            plan = library.plan(order, facts, goal)
            if not plan:
                continue
            yield GoalExample(order, facts, goal, reached | marks)
            after = library.after(facts, plan)
            if order.next_stage(after) > stage:
                yield from walk(after, frozenset([goal]))
            before = library.after(facts, plan[:-1])
            facts = library.after(before, plan[-1:], succeeds=False)
            if not facts - before:
                return
            marks |= facts - before

    return walk(applied(frozenset(), library.domain.initial), frozenset())


def grown(
    examples: Sequence[GoalExample], count: int, chance: random.Random, others: Sequence[Call]
) -> list[GoalExample]:
    """States of 1 to 19 atoms: the telling ones, and then others that hold or are beside the point.

    `others` are facts of other sentences. Those that name none of this one's objects may be added.
    """
    result, telling = [], defaultdict[str, set[Call]](set)
    for example in examples:
        telling[example.order.sentence] |= {*example.telling, *example.order.goals}
    for example in chance.choices(examples, k=count):
        named = {*example.order.values.values()}
        own = telling[example.order.sentence]
        beside = [f for f in others if f not in own and not named & {*f.arguments}]
        beside = chance.sample(beside, min(len(beside), MAX_ATOMS))
        pool = sorted((example.facts | {*beside}) - example.telling)
        wanted = chance.randint(1, MAX_ATOMS) - len(example.telling)
        added = chance.sample(pool, min(max(wanted, 0), len(pool)))
        result.append(example._replace(facts=example.telling | {*added}))
    return result


def logged(library: PlanLibrary, runs: Iterable[GoalRun]) -> list[GoalExample]:
    """Each state in which a goal was chosen, with the goal of that task that was next reached.

    So a state in which the robot looked in the wrong place teaches the right one.
    """
    examples, waiting = [], dict[str, list[GoalRun]]()
    for run in runs:
        waiting.setdefault(run.task_id, []).append(run)
        if run.succeeded:
            for earlier in waiting.pop(run.task_id):
                try:
                    order, goal = library.understand(run.sentence), parse_call(run.goal)
                    facts = frozenset(map(parse_call, earlier.facts))
                except DomainError:  # The domain has changed since.
                    continue
                if goal in order.goals:
                    examples.append(GoalExample(order, facts, goal))
    return examples


def accuracy(
    predictor: GoalPredictor, examples: Sequence[GoalExample], goals: Sequence[Call] | None = None
) -> tuple[float, float]:
    """How often the goal is the first, and among the first three. By default, of its sentence's."""
    places = [
        [goal for goal, _ in predictor.rank(e.order, e.facts, goals or e.order.goals)].index(e.goal)
        for e in examples
    ]
    return sum(p < 1 for p in places) / len(places), sum(p < 3 for p in places) / len(places)
