"""Cross-validates each method of preemption, and trains the best one on all attempts."""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, Protocol

import numpy as np

from exec_monitor.common.extras import require_extra
from exec_monitor.common.wording import counted
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.features import EXTRACTORS, ClassifierKind, Features
from exec_monitor.preemption.model import (
    ClassifierDescription,
    ModelDescription,
    PlattScaling,
    PreemptionModel,
    SavingEstimate,
)
from exec_monitor.preemption.policy import (
    EMPTY_CURVE,
    PAPER_RULE,
    AbortDecision,
    FailureCurve,
    StoppingRule,
)
from exec_monitor.preemption.resampling import PAPER_PERIOD, choose_grid, resample
from exec_monitor.preemption.signals import LabelledSignal
from exec_monitor.preemption.trials import Trials

# Each method's classifier. `paper` has the 0.90 rule, and the others minimise the makespan.
METHODS: dict[str, ClassifierKind | None] = {
    "time_limit": None,
    "light": "light",
    "network": "network",
    "paper": "network",
}
DEFAULT_METHODS = ("time_limit", "light")
FOLDS = 5
ALPHA = 0.05  # The accepted risk of calling a saving proven that is not real.
_BATCH_ATTEMPTS = 8

ShowProgress = Callable[[str], None]


class MethodResult(NamedTuple):
    """One method's result in cross-validation.

    `curves` has the predicted probability of failure over time for each attempt, and `trials` has
    the decisions. Both come from a classifier and a rule that were fitted without that attempt.
    """

    method: str
    curves: Sequence[FailureCurve]
    trials: Trials
    evidence: SavingEstimate


@dataclass(frozen=True)
class Training:
    """The result of `train`.

    `candidates` has each method's result, best first. `model` is the best method, trained on all
    the `examples`. `notes` are remarks for the user.
    """

    model: PreemptionModel
    examples: Sequence[LabelledSignal]
    candidates: Sequence[MethodResult]
    notes: Sequence[str]


def train(
    examples: Sequence[LabelledSignal],
    channels: Sequence[str],
    *,
    methods: Sequence[str] = DEFAULT_METHODS,
    reset: float = 0.0,
    seed: int = 0,
    progress: ShowProgress = lambda _: None,
) -> Training:
    """Compares the methods by cross-validation, and trains the one that saves the most time.

    A method whose saving is proven beats one whose saving is not. `reset` is the number of seconds
    between two attempts. Attempts with no outcome are left out.
    """
    return train_for_resets(examples, channels, [reset], methods, seed, progress)[0]


def train_for_resets(
    examples: Sequence[LabelledSignal],
    channels: Sequence[str],
    resets: Sequence[float],
    methods: Sequence[str] = DEFAULT_METHODS,
    seed: int = 0,
    progress: ShowProgress = lambda _: None,
) -> list[Training]:
    """Does what `train` does for each reset. Only the rules depend on it, so it fits less."""
    require_extra("train")
    examples = [example for example in examples if example.has_failed is not None]
    folds = assign_folds(examples, seed)

    @cache
    def trainer(kind: ClassifierKind) -> _ClassifierTrainer:
        return _ClassifierTrainer(kind, examples, channels, folds, seed, progress)

    return [_best_method(methods, trainer, examples, folds, reset) for reset in resets]


def _best_method(
    methods: Sequence[str],
    make_trainer: Callable[[ClassifierKind], "_ClassifierTrainer"],
    examples: Sequence[LabelledSignal],
    folds: Sequence[int],
    reset: float,
) -> Training:
    # The best of several methods looks better than it is, so they share the risk (Bonferroni).
    alpha = ALPHA / max(len(set(methods)), 1)
    trainers: dict[ClassifierKind | None, _ClassifierTrainer] = {}
    results, notes = [], []
    for method in dict.fromkeys(methods):
        kind = METHODS[method]
        try:
            if kind:
                trainers[kind] = make_trainer(kind)
        except PreemptionError as error:
            notes.append(f"The method {method} was left out. {error}")
            continue
        raw_curves = trainers[kind].curves if kind else [EMPTY_CURVE] * len(examples)
        curves, trials = _cross_validate_rule(method, raw_curves, examples, folds, reset)
        estimate = _estimate_saving(trials, reset, alpha, trainers[kind].warnings if kind else ())
        results.append(MethodResult(method, curves, trials, estimate))
    if not results:
        raise PreemptionError(" ".join(notes))
    results.sort(key=lambda each: (each.evidence.is_proven, each.evidence.saving), reverse=True)
    notes += dict.fromkeys(warning for result in results for warning in result.evidence.warnings)

    best = results[0]
    trainer = trainers.get(METHODS[best.method])
    calibration, rule = _fit_rule(best.method, trainer.curves if trainer else [], examples, reset)
    classifier, onnx = trainer.export(calibration) if trainer else (None, b"")
    description = ModelDescription(
        method=best.method, reset=reset, evidence=best.evidence, classifier=classifier, rule=rule
    )
    return Training(PreemptionModel(description, onnx), examples, results, notes)


def assign_folds(examples: Sequence[LabelledSignal], seed: int) -> list[int]:
    """Returns each attempt's fold. Successes and failures are spread evenly over the folds."""
    failures = sum(bool(example.has_failed) for example in examples)
    if min(failures, len(examples) - failures) < FOLDS:
        raise PreemptionError(
            f"Of {counted(len(examples), 'attempt')} that ran to the end, {failures} failed. "
            f"Training needs at least {FOLDS} successes and {FOLDS} failures, and does well from "
            "about 50 of each."
        )
    if not any(example.duration for example in examples):
        raise PreemptionError("Every attempt takes no time. Check the files' time column.")
    shuffled = np.random.default_rng(seed).permutation(len(examples)).tolist()
    order = sorted(shuffled, key=lambda index: bool(examples[index].has_failed))
    return [int(position) % FOLDS for position in np.argsort(order)]


class _FittedClassifier(Protocol):
    def failure_probabilities(self, features: Features) -> Floats: ...

    def to_onnx(self) -> bytes: ...


class _ClassifierTrainer:
    """Trains one kind of classifier.

    `curves` has its uncalibrated prediction for each attempt, made by training on the other folds.
    """

    def __init__(
        self,
        kind: ClassifierKind,
        examples: Sequence[LabelledSignal],
        channels: Sequence[str],
        folds: Sequence[int],
        seed: int,
        progress: ShowProgress,
    ) -> None:
        from exec_monitor.preemption.learning.confounding import confounding_warnings

        self._kind, self._examples, self._seed, self._progress = kind, examples, seed, progress
        self._extractor = EXTRACTORS[kind]
        self._signals = [example.signal for example in examples if example.signal.rate]
        if not channels or not self._signals:
            raise PreemptionError("The attempts have no signal.")
        period = PAPER_PERIOD if kind == "network" else None
        self._grid = choose_grid(self._signals, channels, period)
        self._resampled = [resample(example.signal, self._grid) for example in examples]
        self._steps = [self._extractor.steps(signal) for signal in self._resampled]
        self._usable = [index for index, steps in enumerate(self._steps) if len(steps)]
        if len({folds[index] for index in self._usable}) < FOLDS:
            need = "7 s of signal after contact" if kind == "network" else "several samples"
            raise PreemptionError(f"Too few attempts have the {need} that it needs.")
        self.warnings = confounding_warnings(examples, self._resampled, seed)
        self.curves = [EMPTY_CURVE] * len(examples)
        for fold in range(FOLDS):
            progress(f"Training the {kind} model: {fold + 1} of {FOLDS + 1}")
            classifier = self._fit([index for index in self._usable if folds[index] != fold])
            held_out = [index for index in self._usable if folds[index] == fold]
            for first in range(0, len(held_out), _BATCH_ATTEMPTS):
                self._predict(classifier, held_out[first : first + _BATCH_ATTEMPTS])

    def export(self, calibration: PlattScaling | None) -> tuple[ClassifierDescription, bytes]:
        """Trains on every attempt, and returns the classifier's description and its ONNX file."""
        onnx = self._onnx
        frames = Counter(signal.frame for signal in self._signals if signal.frame)
        description = ClassifierDescription(
            kind=self._kind,
            sha256=hashlib.sha256(onnx).hexdigest(),
            grid=self._grid,
            frame=max(frames, key=frames.__getitem__, default=""),
            rate=float(np.median([signal.rate for signal in self._signals])),
            calibration=calibration,
        )
        return description, onnx

    @cached_property
    def _onnx(self) -> bytes:
        self._progress(f"Training the {self._kind} model: {FOLDS + 1} of {FOLDS + 1}")
        return self._fit(self._usable).to_onnx()

    def _predict(self, classifier: _FittedClassifier, indices: Sequence[int]) -> None:
        features = [self._extractor.features(self._resampled[i], self._steps[i]) for i in indices]
        ends = np.cumsum([len(part) for part in features])[:-1]
        parts = np.split(classifier.failure_probabilities(np.concatenate(features)), ends)
        for i, probabilities in zip(indices, parts, strict=True):
            self.curves[i] = FailureCurve(self._resampled[i].times[self._steps[i]], probabilities)

    def _fit(self, indices: Sequence[int]) -> _FittedClassifier:
        signals = [self._resampled[index] for index in indices]
        examples = [self._examples[index] for index in indices]
        if self._kind == "light":
            from exec_monitor.preemption.learning.lightweight import LightweightClassifier

            return LightweightClassifier(signals, examples, self._seed)
        require_extra("network")
        from exec_monitor.preemption.learning.network import NetworkClassifier

        return NetworkClassifier(signals, examples, self._seed)


def _cross_validate_rule(
    method: str,
    raw_curves: Sequence[FailureCurve],
    examples: Sequence[LabelledSignal],
    folds: Sequence[int],
    reset: float,
) -> tuple[list[FailureCurve], Trials]:
    """Decides on each attempt with a calibration and a rule that were fitted on the other folds."""
    curves, decisions = list(raw_curves), [AbortDecision()] * len(examples)
    for fold in range(FOLDS):
        others = [index for index, own in enumerate(folds) if own != fold]
        calibration, rule = _fit_rule(
            method, [raw_curves[i] for i in others], [examples[i] for i in others], reset
        )
        for index in (index for index, own in enumerate(folds) if own == fold):
            curves[index] = _calibrated(raw_curves[index], calibration)
            decisions[index] = rule.decide(curves[index])
    return curves, Trials.of(examples, decisions)


def _fit_rule(
    method: str,
    raw_curves: Sequence[FailureCurve],
    examples: Sequence[LabelledSignal],
    reset: float,
) -> tuple[PlattScaling | None, StoppingRule]:
    from exec_monitor.preemption.learning import stopping

    if method == "paper":
        return None, PAPER_RULE
    if method == "time_limit":
        return None, stopping.fit_time_limit(examples, reset)
    calibration = stopping.fit_calibration(raw_curves, examples)
    curves = [_calibrated(curve, calibration) for curve in raw_curves]
    return calibration, stopping.fit_thresholds(curves, examples, reset)


def _calibrated(curve: FailureCurve, calibration: PlattScaling | None) -> FailureCurve:
    if calibration is None:
        return curve
    return FailureCurve(curve.times, calibration.apply(curve.probabilities))


def _estimate_saving(
    trials: Trials, reset: float, alpha: float, warnings: tuple[str, ...]
) -> SavingEstimate:
    low, high = trials.saving_bounds(reset, alpha)
    return SavingEstimate(
        attempts=len(trials.durations),
        failures=int(trials.has_failed.sum()),
        reactive_makespan=trials.reactive_makespan(reset),
        saving=trials.saving(reset),
        saving_low=low,
        saving_high=high,
        warnings=warnings,
    )
