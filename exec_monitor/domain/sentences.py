"""Tasks that are asked for in a sentence, and the goals that they fall into."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.domain.errors import DomainError, suggestion

SLOT = re.compile(r"\{(\w+)\}")
_SUGGESTED = 2_000


def words_of(text: str) -> list[str]:
    """`Bring the spray_bottle.` has the words of `bring the spray bottle`."""
    return re.findall(r"\{\w+\}|[^\W_]+", text.casefold())


class ParsedCommand(NamedTuple):
    """A sentence that is understood. Each stage is the goals of which any one passes it."""

    pattern: str
    values: Mapping[str, str]
    stages: tuple[tuple[Call, ...], ...]

    @property
    def sentence(self) -> str:
        """In the domain's first wording."""
        return SLOT.sub(lambda slot: self.values[slot[1]], self.pattern)

    @property
    def goals(self) -> list[Call]:
        """Of all stages."""
        return list(dict.fromkeys(goal for stage in self.stages for goal in stage))

    def next_stage(self, facts: Collection[Call]) -> int:
        """The index after the last stage that is passed."""
        passed = (n for n, stage in enumerate(self.stages, 1) if any(g in facts for g in stage))
        return max(passed, default=0)

    def due(self, facts: Collection[Call]) -> tuple[Call, ...]:
        """The goals of the next stage; none once the last is passed."""
        return (*self.stages, ())[self.next_stage(facts)]


@dataclass(frozen=True)
class SentenceTask:
    """`patterns` are wordings with `{slots}`, and `choices` has the objects that fit each slot."""

    patterns: tuple[str, ...]
    choices: Mapping[str, tuple[str, ...]]
    stages: tuple[tuple[Call, ...], ...]

    def order(self, values: Mapping[str, str]) -> ParsedCommand:
        """With an object for each slot."""
        stages = tuple(tuple(goal.bind(values) for goal in stage) for stage in self.stages)
        return ParsedCommand(self.patterns[0], values, stages)

    def orders(self) -> Iterator[ParsedCommand]:
        """With every choice of objects."""
        for objects in product(*self.choices.values()):
            yield self.order(dict(zip(self.choices, objects, strict=True)))

    def understand(self, words: Sequence[str]) -> ParsedCommand | None:
        """None unless the words are one of its wordings."""
        spelt = {s: {" ".join(words_of(o)): o for o in each} for s, each in self.choices.items()}
        for pattern in self.patterns:
            slots = SLOT.findall(pattern)
            parts = [
                f"({'|'.join(map(re.escape, spelt[word[1:-1]]))})" if word[0] == "{" else word
                for word in words_of(pattern)
            ]
            if match := re.fullmatch(" ".join(parts), " ".join(words)):
                named = zip(slots, match.groups(), strict=True)
                return self.order({slot: spelt[slot][text] for slot, text in named})
        return None


def understand(sentence: str, tasks: Sequence[SentenceTask]) -> ParsedCommand:
    """Raises `DomainError` for a sentence that no task has."""
    words = words_of(sentence)
    if order := next(filter(None, (task.understand(words) for task in tasks)), None):
        return order
    known = [
        o.sentence for task in tasks for _, o in zip(range(_SUGGESTED), task.orders(), strict=False)
    ]
    patterns = "; ".join(task.patterns[0] for task in tasks)
    cure = suggestion(sentence[:200], known) or f" Its tasks are: {patterns or 'none'}."
    raise DomainError(f"The domain file has no task {sentence[:200]!r}.{cure}")
