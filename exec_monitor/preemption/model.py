"""A trained classifier with its stopping rule, as a folder: `model.json` and an ONNX file."""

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
from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.inputs import VIEWS, WINDOW, Kind
from exec_monitor.preemption.resampling import Grid, Positive, ResampledSignal, Steps
from exec_monitor.preemption.rules import Decision, FailureCurve, Rule
from exec_monitor.preemption.signals import Signal

DESCRIPTION = "model.json"
_SUREST = 1e-3
_BATCH = 1_000


def log_odds(chances: Floats) -> Floats:
    """Finite also for 0 and 1."""
    chances = np.clip(chances, _SUREST, 1 - _SUREST)
    return np.asarray(np.log(chances / (1 - chances)))


class Calibration(Stored):
    """A line from the classifier's log odds to those seen out of sample."""

    slope: float
    intercept: float

    def apply(self, chances: Floats) -> Floats:
        """The calibrated chances."""
        return np.asarray((1 + np.tanh((self.slope * log_odds(chances) + self.intercept) / 2)) / 2)


class Classifier(Stored):
    """`frame` and `rate` are those of the sensor that it was trained on; `frame` may be unknown."""

    kind: Kind
    sha256: Sha256
    grid: Grid
    frame: str
    rate: Positive
    calibration: Calibration | None


class Evidence(Stored):
    """What the model did on attempts that it was not trained on. Savings are shares of 1.

    `warnings` say why the saving may not carry over to new attempts.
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
        """A gate knows its model by a hash of this, which must not change for stored models."""
        fields: dict[str, Any] = serialize(self)
        if not self.warnings:
            fields.pop("warnings", None)
        return fields


class ModelDescription(Stored):
    """The content of `model.json`."""

    version: int = 1
    method: str
    reset: float = Field(ge=0)
    evidence: Evidence
    classifier: Classifier | None
    rule: Rule

    @model_validator(mode="after")
    def _has_one_way_to_decide(self) -> "ModelDescription":
        if self.classifier and self.rule.time_limit:
            raise ValueError("a model has a classifier or a time limit, and not both")
        return self


@dataclass
class Model:
    """Running it needs `onnxruntime` only."""

    description: ModelDescription
    onnx: bytes = b""
    _runner: OnnxModel | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        if self.description.classifier:
            require_extra("onnx")
            self._runner = OnnxModel(self.onnx)

    @property
    def id(self) -> str:
        """Changes with any part of the model."""
        return hashlib.sha256(self.description.model_dump_json().encode()).hexdigest()[:12]

    @classmethod
    def load(cls, folder: Path) -> "Model":
        """Reads a model, and checks that it runs."""
        path = folder if folder.name == DESCRIPTION else folder / DESCRIPTION
        if not path.exists():
            raise PreemptionError(
                f"{folder}: There is no {DESCRIPTION} here. Make one with 'preempt train'."
            )
        description = parse_document(ModelDescription, read_whole(path), path)
        if (classifier := description.classifier) is None:
            return cls(description)
        file = path.with_name(onnx_name(classifier.sha256))
        content = read_checked(file, classifier.sha256)
        trace = ResampledSignal(classifier.grid)
        trace.values = np.zeros((WINDOW, len(classifier.grid.channels)))
        try:
            model = cls(description, content)
            model.chances(trace, np.array([WINDOW - 1]))
        except (ValueError, IndexError) as error:
            raise PreemptionError(f"{file}: The classifier does not run: {error}") from None
        return model

    def save(self, folder: Path) -> None:
        """Replaces the model in a folder in one step, so that a running node can load it."""
        save_model(folder / DESCRIPTION, self.description, self.onnx)

    def believe(self, trace: ResampledSignal, since: int = 0) -> FailureCurve:
        """The chance of failure at each step that is due, from `since` on."""
        assert self.description.classifier
        steps = VIEWS[self.description.classifier.kind].steps(trace, since)
        batches = (steps[first : first + _BATCH] for first in range(0, len(steps), _BATCH))
        chances = [self.chances(trace, batch) for batch in batches]
        return FailureCurve(trace.times[steps], np.concatenate([np.zeros(0), *chances]))

    def chances(self, trace: ResampledSignal, steps: Steps) -> Floats:
        """The chance of failure at these steps."""
        classifier = self.description.classifier
        assert classifier
        assert self._runner
        *_, outputs = self._runner.run(VIEWS[classifier.kind].inputs(trace, steps))
        chances = np.clip(outputs[:, -1].astype(float), 0, 1)
        return classifier.calibration.apply(chances) if classifier.calibration else chances

    def replay(self, signal: Signal) -> tuple[FailureCurve, Decision]:
        """What the live node would have made of a signal."""
        beliefs = FailureCurve(np.zeros(0), np.zeros(0))
        if classifier := self.description.classifier:
            grid = classifier.grid
            beliefs = self.believe(
                ResampledSignal(grid).extend(signal.times, signal.columns(grid.channels))
            )
        return beliefs, self.description.rule.decide(beliefs)
