"""Tasks that are given as a sentence, and the goals that they break down into.

Here a *goal* is a fact to make true, and not the goal of a ROS action. A *stage* is a set of
alternative goals: it is passed when any one of them holds.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.domain.errors import DomainError, suggestion

SLOT = re.compile(r"\{(\w+)\}")
_MAX_SUGGESTIONS = 2_000


def words_of(text: str) -> list[str]:
    """Splits text into words. `Bring the spray_bottle.` equals `bring the spray bottle`."""
    return re.findall(r"\{\w+\}|[^\W_]+", text.casefold())


class ParsedCommand(NamedTuple):
    """A parsed sentence: its pattern, the object in each slot, and its stages of goals."""

    pattern: str
    values: Mapping[str, str]
    stages: tuple[tuple[Call, ...], ...]

    @property
    def sentence(self) -> str:
        """The sentence in the task's first wording."""
        return SLOT.sub(lambda slot: self.values[slot[1]], self.pattern)

    @property
    def goals(self) -> list[Call]:
        """The goals of all stages."""
        return list(dict.fromkeys(goal for stage in self.stages for goal in stage))

    def next_stage(self, facts: Collection[Call]) -> int:
        """Returns the index of the stage that follows the last one that is passed."""
        passed = (n for n, stage in enumerate(self.stages, 1) if any(g in facts for g in stage))
        return max(passed, default=0)

    def due(self, facts: Collection[Call]) -> tuple[Call, ...]:
        """Returns the goals of the next stage, or none once the last stage is passed."""
        return (*self.stages, ())[self.next_stage(facts)]


@dataclass(frozen=True)
class SentenceTask:
    """An entry of the domain file's `tasks`.

    `patterns` are its wordings with `{slots}`, and `choices` has the objects that fit each slot.
    """

    patterns: tuple[str, ...]
    choices: Mapping[str, tuple[str, ...]]
    stages: tuple[tuple[Call, ...], ...]

    def order(self, values: Mapping[str, str]) -> ParsedCommand:
        """Returns the command that has these objects in its slots."""
        stages = tuple(tuple(goal.bind(values) for goal in stage) for stage in self.stages)
        return ParsedCommand(self.patterns[0], values, stages)

    def orders(self) -> Iterator[ParsedCommand]:
        """Yields the command for every choice of objects."""
        for objects in product(*self.choices.values()):
            yield self.order(dict(zip(self.choices, objects, strict=True)))

    def understand(self, words: Sequence[str]) -> ParsedCommand | None:
        """Parses the words, or returns None if they are none of this task's wordings."""
        spellings = {
            s: {" ".join(words_of(o)): o for o in each} for s, each in self.choices.items()
        }
        for pattern in self.patterns:
            slots = SLOT.findall(pattern)
            parts = [
                f"({'|'.join(map(re.escape, spellings[word[1:-1]]))})" if word[0] == "{" else word
                for word in words_of(pattern)
            ]
            if match := re.fullmatch(" ".join(parts), " ".join(words)):
                named = zip(slots, match.groups(), strict=True)
                return self.order({slot: spellings[slot][text] for slot, text in named})
        return None


def understand(sentence: str, tasks: Sequence[SentenceTask]) -> ParsedCommand:
    """Parses a sentence. Raises `DomainError` if it matches none of the tasks."""
    words = words_of(sentence)
    for task in tasks:
        if command := task.understand(words):
            return command
    known = [each.sentence for task in tasks for each in islice(task.orders(), _MAX_SUGGESTIONS)]
    patterns = "; ".join(task.patterns[0] for task in tasks)
    hint = suggestion(sentence[:200], known) or f" Its tasks are: {patterns or 'none'}."
    raise DomainError(f"The domain file has no task {sentence[:200]!r}.{hint}")
