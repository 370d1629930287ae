"""Training examples for goal prediction, from the plan library and from logged runs."""

import random
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import Call, parse_call
from exec_monitor.domain.sentences import ParsedCommand
from exec_monitor.experience.events import GoalRun
from exec_monitor.recovery.library import Facts, PlanLibrary, apply_literals

MAX_ATOMS = 19


class GoalPredictor(Protocol):
    """Predicts a sentence's next goal. It chooses only among the goals that it is given."""

    def rank(
        self, order: ParsedCommand, facts: Collection[Call], goals: Sequence[Call]
    ) -> list[tuple[Call, float]]:
        """Returns the goals with their probabilities, most probable first.

        `order` is the parsed sentence, and `facts` is the current state.
        """


class GoalExample(NamedTuple):
    """A state and the goal that came next. `deciding` are the facts that decided it, if known."""

    command: ParsedCommand
    facts: Facts
    goal: Call
    deciding: Facts = frozenset()


def examples_from_library(library: PlanLibrary, command: ParsedCommand) -> Iterator[GoalExample]:
    """Makes examples by simulating a sentence's plans from the domain's initial facts.

    The goals of a stage are tried in turn. Each after the first is chosen in the state in which
    the last step of the previous goal has failed. If that failure adds no fact, the later goals
    are left out, because nothing would distinguish their states from the first goal's.
    """

    def walk(facts: Facts, reached: Facts) -> Iterator[GoalExample]:
        stage, failure_facts = command.next_stage(facts), frozenset[Call]()
        for goal in command.due(facts):
            plan = library.plan(command, facts, goal)
            if not plan:
                continue
            yield GoalExample(command, facts, goal, reached | failure_facts)
            after = library.facts_after(facts, plan)
            if command.next_stage(after) > stage:
                yield from walk(after, frozenset([goal]))
            before = library.facts_after(facts, plan[:-1])
            facts = library.facts_after(before, plan[-1:], succeeds=False)
            if not facts - before:
                return
            failure_facts |= facts - before

    return walk(apply_literals(frozenset(), library.domain.initial), frozenset())


def augment(examples: Sequence[GoalExample], count: int, rng: random.Random) -> list[GoalExample]:
    """Draws `count` examples, each with a random state of 1 to 19 atoms.

    A state keeps its deciding facts. It is filled up with other facts that held, and with
    distractors: facts from the other examples that name none of this sentence's objects.
    """
    all_facts = sorted({fact for example in examples for fact in example.facts})
    result, relevant = [], defaultdict[str, set[Call]](set)
    for example in examples:
        relevant[example.command.sentence] |= {*example.deciding, *example.command.goals}
    for example in rng.choices(examples, k=count):
        named = {*example.command.values.values()}
        own = relevant[example.command.sentence]
        distractors = [f for f in all_facts if f not in own and not named & {*f.arguments}]
        distractors = rng.sample(distractors, min(len(distractors), MAX_ATOMS))
        pool = sorted((example.facts | {*distractors}) - example.deciding)
        wanted = rng.randint(1, MAX_ATOMS) - len(example.deciding)
        added = rng.sample(pool, min(max(wanted, 0), len(pool)))
        result.append(example._replace(facts=example.deciding | {*added}))
    return result


def examples_from_runs(library: PlanLibrary, runs: Iterable[GoalRun]) -> list[GoalExample]:
    """Pairs each logged state in which a goal was chosen with the next goal that was reached.

    So a state in which the robot looked in the wrong place teaches it the right one.
    """
    examples, waiting = [], dict[str, list[GoalRun]]()
    for run in runs:
        waiting.setdefault(run.task_id, []).append(run)
        if run.succeeded:
            for earlier in waiting.pop(run.task_id):
                try:
                    command, goal = library.understand(run.sentence), parse_call(run.goal)
                    facts = frozenset(map(parse_call, earlier.facts))
                except DomainError:  # The domain has changed since.
                    continue
                if goal in command.goals:
                    examples.append(GoalExample(command, facts, goal))
    return examples


def accuracy(
    predictor: GoalPredictor, examples: Sequence[GoalExample], goals: Sequence[Call] | None = None
) -> tuple[float, float]:
    """Returns the top-1 and top-3 accuracy among `goals`, or among each sentence's own goals."""
    ranks = [
        [goal for goal, _ in predictor.rank(e.command, e.facts, goals or e.command.goals)].index(
            e.goal
        )
        for e in examples
    ]
    return sum(p < 1 for p in ranks) / len(ranks), sum(p < 3 for p in ranks) / len(ranks)
