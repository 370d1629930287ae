"""A trained goal network as a folder: `goals.json` and an ONNX file."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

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
from exec_monitor.domain.sentences import ParsedCommand
from exec_monitor.recovery.prediction.encoding import Vocabulary

DESCRIPTION = "goals.json"


def folder_beside(store: Path) -> Path:
    """Where a robot keeps its goal network."""
    return store.with_name(f"{store.stem}-goals")


class PredictorComparison(Stored):
    """Each predictor's share of right first proposals, on logged runs that neither had seen."""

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
    """Scores the goals that it is given, and can propose no other. It needs `onnxruntime` only."""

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
        """Replaces the network in a folder in one step."""
        save_model(folder / DESCRIPTION, self.description, self.onnx)

    def rank(
        self, order: ParsedCommand, facts: Collection[Call], goals: Sequence[Call]
    ) -> list[tuple[Call, float]]:
        """The goals with their chances, likeliest first."""
        vocabulary = self.description.vocabulary
        (scores,) = self._model.run(
            vocabulary.inputs(order, facts)[None], vocabulary.goals(order, goals)
        )
        chances = np.exp(scores - scores.max())
        pairs = zip(goals, (chances / chances.sum()).tolist(), strict=True)
        return sorted(pairs, key=lambda pair: -pair[1])
