"""Loads, saves and runs a trained model, which is a classifier with its stopping rule.

On disk a model is a folder that holds `model.json` and an ONNX file. The fields of the `Stored`
classes here are the keys of `model.json`.
"""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from exec_monitor.common.extras import require_extra
from exec_monitor.common.model_files import (
    Sha256,
    Stored,
    onnx_name,
    parse_document,
    read_checked,
    read_whole,
    save_model,
)
from exec_monitor.common.onnx_model import OnnxModel
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.channels import is_topic_channel
from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.features import EXTRACTORS, WINDOW, ClassifierKind
from exec_monitor.preemption.policy import EMPTY_CURVE, AbortDecision, FailureCurve, StoppingRule
from exec_monitor.preemption.resampling import (
    Positive,
    ResampledSignal,
    ResamplingGrid,
    Steps,
    resample,
)
from exec_monitor.preemption.signals import Signal

DESCRIPTION_FILE = "model.json"
_MIN_PROBABILITY = 1e-3
_BATCH_STEPS = 1_000


def log_odds(probabilities: Floats) -> Floats:
    """Returns the log odds of probabilities, clipped so that 0 and 1 give finite values."""
    probabilities = np.clip(probabilities, _MIN_PROBABILITY, 1 - _MIN_PROBABILITY)
    return np.asarray(np.log(probabilities / (1 - probabilities)))


class PlattScaling(Stored):
    """Calibrates a classifier's probabilities by a straight line in log odds."""

    slope: float
    intercept: float

    def apply(self, probabilities: Floats) -> Floats:
        """Returns the calibrated probabilities."""
        calibrated = self.slope * log_odds(probabilities) + self.intercept
        return np.asarray((1 + np.tanh(calibrated / 2)) / 2)  # A sigmoid that cannot overflow.


class ClassifierDescription(Stored):
    """Describes a trained classifier and the sensor that it was trained on."""

    kind: ClassifierKind
    sha256: Sha256  # Of the ONNX file.
    grid: ResamplingGrid
    frame: str  # The sensor's frame. Empty if it is unknown.
    rate: Positive  # The sensor's samples per second.
    calibration: PlattScaling | None


class SavingEstimate(Stored):
    """The share of the makespan that a method saved in cross-validation, with its bounds.

    `warnings` give reasons why the saving may not carry over to new attempts.
    """

    attempts: int
    failures: int
    reactive_makespan: Positive
    saving: float
    saving_low: float
    saving_high: float
    warnings: tuple[str, ...] = ()

    @property
    def is_proven(self) -> bool:
        """Whether the saving is positive with 95% confidence, and there is no warning."""
        return self.saving_low > 0 and not self.warnings

    @model_serializer(mode="wrap")
    def _without_empty_warnings(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        # A model's id is a hash of its JSON, and must not change for models that are stored.
        fields: dict[str, Any] = serialize(self)
        if not self.warnings:
            fields.pop("warnings", None)
        return fields


class ModelDescription(Stored):
    """The content of `model.json`."""

    version: int = 1
    method: str
    reset: float = Field(ge=0)  # Seconds between two attempts.
    evidence: SavingEstimate
    classifier: ClassifierDescription | None
    rule: StoppingRule

    @model_validator(mode="after")
    def _has_a_classifier_or_a_time_limit(self) -> "ModelDescription":
        if self.classifier and self.rule.time_limit:
            raise ValueError("a model has a classifier or a time limit, and not both")
        return self


@dataclass
class PreemptionModel:
    """A trained classifier with its stopping rule. Running it needs only `onnxruntime`."""

    description: ModelDescription
    onnx: bytes = b""
    _runner: OnnxModel | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        if self.description.classifier:
            require_extra("onnx")
            self._runner = OnnxModel(self.onnx)

    @property
    def id(self) -> str:
        """A short hash that changes when any part of the model does."""
        return hashlib.sha256(self.description.model_dump_json().encode()).hexdigest()[:12]

    @property
    def topic_channels(self) -> tuple[str, ...]:
        """The channels, if the model reads them from topics and not from the force sensor."""
        classifier = self.description.classifier
        channels = classifier.grid.channels if classifier else ()
        return channels if all(map(is_topic_channel, channels)) else ()

    @classmethod
    def load(cls, folder: Path) -> "PreemptionModel":
        """Reads a model from its folder, and checks that it runs."""
        path = folder if folder.name == DESCRIPTION_FILE else folder / DESCRIPTION_FILE
        if not path.exists():
            raise PreemptionError(
                f"{folder}: There is no {DESCRIPTION_FILE} here. Make one with 'preempt train'."
            )
        description = parse_document(ModelDescription, read_whole(path), path)
        if (classifier := description.classifier) is None:
            return cls(description)
        file = path.with_name(onnx_name(classifier.sha256))
        content = read_checked(file, classifier.sha256)
        zeros = ResampledSignal(classifier.grid)
        zeros.values = np.zeros((WINDOW, len(classifier.grid.channels)))
        try:
            model = cls(description, content)
            model._probabilities(zeros, np.array([WINDOW - 1]))
        except (ValueError, IndexError) as error:
            raise PreemptionError(f"{file}: The classifier does not run: {error}") from None
        return model

    def save(self, folder: Path) -> None:
        """Replaces the model in a folder atomically, so that a running node can load it."""
        save_model(folder / DESCRIPTION_FILE, self.description, self.onnx)

    def predict(self, signal: ResampledSignal, since: int = 0) -> FailureCurve:
        """Returns the probability of failure at each step to classify, from step `since` on."""
        assert self.description.classifier
        steps = EXTRACTORS[self.description.classifier.kind].steps(signal, since)
        batches = [
            self._probabilities(signal, steps[first : first + _BATCH_STEPS])
            for first in range(0, len(steps), _BATCH_STEPS)
        ]
        return FailureCurve(signal.times[steps], np.concatenate([np.zeros(0), *batches]))

    def replay(self, signal: Signal) -> tuple[FailureCurve, AbortDecision]:
        """Returns the predictions and the decision that the live node would make for a signal."""
        classifier = self.description.classifier
        curve = self.predict(resample(signal, classifier.grid)) if classifier else EMPTY_CURVE
        return curve, self.description.rule.decide(curve)

    def _probabilities(self, signal: ResampledSignal, steps: Steps) -> Floats:
        classifier = self.description.classifier
        assert classifier
        assert self._runner
        *_, outputs = self._runner.run(EXTRACTORS[classifier.kind].features(signal, steps))
        raw = np.clip(outputs[:, -1].astype(float), 0, 1)
        return classifier.calibration.apply(raw) if classifier.calibration else raw
