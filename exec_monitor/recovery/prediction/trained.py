"""A trained goal network: its input encoding, its files, and the predictor that runs it.

A network is stored as a folder with `goals.json` and an ONNX file. Nothing here needs PyTorch.
"""

from collections.abc import Collection, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from exec_monitor.common.extras import require_extra
from exec_monitor.common.model_files import (
    ModelError,
    Sha256,
    Stored,
    onnx_name,
    parse_document,
    read_checked,
    read_whole,
    save_model,
)
from exec_monitor.common.onnx_model import OnnxModel
from exec_monitor.domain.calls import Call
from exec_monitor.domain.sentences import SLOT, ParsedCommand, words_of
from exec_monitor.recovery.library import PlanLibrary
from exec_monitor.recovery.prediction.examples import MAX_ATOMS

DESCRIPTION = "goals.json"
NOTHING, UNKNOWN, END_OF_TASK = range(3)
_RESERVED = 3

Tokens = NDArray[np.int64]


def folder_beside(store: Path) -> Path:
    """Returns the folder of the goal network that belongs to a store."""
    return store.with_name(f"{store.stem}-goals")


class Vocabulary(Stored):
    """Encodes sentences, states and goals as the numbers that the network reads.

    An *item* is a word or an atom. It is encoded as `width` pairs of a token and the number of the
    sentence's slot that holds that word, or 0 if none does.
    """

    words: tuple[str, ...]
    width: int = Field(ge=1, le=32)
    sentence_length: int = Field(ge=1, le=200)
    slots: int = Field(ge=0, le=32)

    @classmethod
    def of(cls, library: PlanLibrary) -> "Vocabulary":
        """Builds the vocabulary of a library's sentences, predicates and objects."""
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

    def inputs(self, command: ParsedCommand, facts: Collection[Call]) -> Tokens:
        """Encodes the sentence and the 19 most relevant atoms, in the shape (items, width, 2)."""
        words = [
            command.values.get(word[1:-1], word) if word[0] == "{" else word
            for word in words_of(command.pattern)
        ]
        goals, named = {*command.goals}, {*command.values.values()}
        known = (fact for fact in facts if fact.name in self._tokens)
        atoms = sorted(known, key=lambda f: (f not in goals, not named & {*f.arguments}, f))
        items = np.zeros((self.sentence_length + MAX_ATOMS, self.width, 2), np.int64)
        words = words[: self.sentence_length - 1]
        items[: len(words)] = self.goals(command, [Call(word) for word in words])
        items[self.sentence_length - 1, 0, 0] = END_OF_TASK
        # The most relevant come last, nearest to the encoder's end.
        atoms = atoms[:MAX_ATOMS][::-1]
        items[len(items) - len(atoms) :] = self.goals(command, atoms)
        return items

    def goals(self, command: ParsedCommand, atoms: Sequence[Call]) -> Tokens:
        """Encodes atoms as items."""
        slots = {name: n for n, name in enumerate([*command.values.values()][: self.slots], 1)}
        items = np.zeros((len(atoms), self.width, 2), np.int64)
        for item, atom in zip(items, atoms, strict=True):
            for place, word in enumerate((atom.name, *atom.arguments)[: self.width]):
                item[place] = self._tokens.get(word, UNKNOWN), slots.get(word, 0)
        return items


class PredictorComparison(Stored):
    """The top-1 accuracy of both predictors, on logged goals that neither was trained on."""

    goals: int
    network: float
    counting: float
    network_wins: bool


class NetworkDescription(Stored):
    """The content of `goals.json`."""

    version: int = 1
    sha256: Sha256
    vocabulary: Vocabulary
    contest: PredictorComparison | None


class NetworkPredictor:
    """Predicts the next goal with a trained network. It needs only `onnxruntime`."""

    def __init__(self, description: NetworkDescription, onnx: bytes) -> None:
        require_extra("onnx")
        self.description, self.onnx = description, onnx
        self._model = OnnxModel(onnx)

    @classmethod
    def load(cls, folder: Path) -> "NetworkPredictor":
        """Reads a network, and checks that it runs."""
        path = folder / DESCRIPTION
        description = parse_document(NetworkDescription, read_whole(path), path)
        file = folder / onnx_name(description.sha256)
        try:
            predictor = cls(description, read_checked(file, description.sha256))
            words = description.vocabulary.words
            predictor.rank(ParsedCommand("", {}, ()), (), [Call(word) for word in words])
        except ValueError as error:
            raise ModelError(f"{file}: The network does not run: {error}") from None
        return predictor

    def save(self, folder: Path) -> None:
        """Writes the network to a folder, atomically replacing any that is there."""
        save_model(folder / DESCRIPTION, self.description, self.onnx)

    def rank(
        self, order: ParsedCommand, facts: Collection[Call], goals: Sequence[Call]
    ) -> list[tuple[Call, float]]:
        """Returns the goals with their probabilities, most probable first."""
        vocabulary = self.description.vocabulary
        (scores,) = self._model.run(
            vocabulary.inputs(order, facts)[None], vocabulary.goals(order, goals)
        )
        weights = np.exp(scores - scores.max())
        pairs = zip(goals, (weights / weights.sum()).tolist(), strict=True)
        return sorted(pairs, key=lambda pair: -pair[1])
