"""Turns sentences, states and goals into the numbers that the network reads."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from exec_monitor.common.model_files import Stored
from exec_monitor.domain.calls import Call
from exec_monitor.domain.sentences import SLOT, ParsedCommand, words_of
from exec_monitor.recovery.library import PlanLibrary
from exec_monitor.recovery.prediction.examples import MAX_ATOMS

Tokens = NDArray[np.int64]
NOTHING, UNKNOWN, END_OF_TASK = range(3)
_RESERVED = 3


class Vocabulary(Stored):
    """An item is a word or an atom, as `width` tokens, each with the slot that names it, or 0."""

    words: tuple[str, ...]
    width: int = Field(ge=1, le=32)
    sentence_length: int = Field(ge=1, le=200)
    slots: int = Field(ge=0, le=32)

    @classmethod
    def of(cls, library: PlanLibrary) -> "Vocabulary":
        """Of all that a library can say."""
        pddl, tasks = library.domain.pddl, library.domain.tasks
        assert pddl
        sentences = [words_of(task.patterns[0]) for task in tasks]
        words = {word for sentence in sentences for word in sentence if not SLOT.fullmatch(word)}
        return cls(
            words=tuple(sorted(words | {*pddl.predicates, *pddl.objects})),
            width=1 + max(map(len, pddl.predicates.values())),
            sentence_length=max(map(len, sentences)) + 1,
            slots=max(len(task.choices) for task in tasks),
        )

    @property
    def size(self) -> int:
        """The number of tokens."""
        return _RESERVED + len(self.words)

    @cached_property
    def _tokens(self) -> dict[str, int]:
        return {word: token for token, word in enumerate(self.words, _RESERVED)}

    def inputs(self, order: ParsedCommand, facts: Collection[Call]) -> Tokens:
        """The sentence, and the 19 atoms that have most to do with it: (item, width, 2)."""
        words = [
            order.values.get(word[1:-1], word) if word[0] == "{" else word
            for word in words_of(order.pattern)
        ]
        goals, named = {*order.goals}, {*order.values.values()}
        known = (fact for fact in facts if fact.name in self._tokens)
        atoms = sorted(known, key=lambda f: (f not in goals, not named & {*f.arguments}, f))
        items = np.zeros((self.sentence_length + MAX_ATOMS, self.width, 2), np.int64)
        words = words[: self.sentence_length - 1]
        items[: len(words)] = self.goals(order, [Call(word) for word in words])
        items[self.sentence_length - 1, 0, 0] = END_OF_TASK
        # The most telling come last, nearest to the encoder's end.
        atoms = atoms[:MAX_ATOMS][::-1]
        items[len(items) - len(atoms) :] = self.goals(order, atoms)
        return items

    def goals(self, order: ParsedCommand, atoms: Sequence[Call]) -> Tokens:
        """Atoms as items."""
        slots = {name: n for n, name in enumerate([*order.values.values()][: self.slots], 1)}
        items = np.zeros((len(atoms), self.width, 2), np.int64)
        for item, atom in zip(items, atoms, strict=True):
            for place, word in enumerate((atom.name, *atom.arguments)[: self.width]):
                item[place] = self._tokens.get(word, UNKNOWN), slots.get(word, 0)
        return items
