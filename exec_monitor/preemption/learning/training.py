"""Tries each method on attempts that it was not trained on, and keeps the best."""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from exec_monitor.common.extras import require_extra
from exec_monitor.common.wording import counted
from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.inputs import VIEWS, WINDOW_PERIOD, Kind
from exec_monitor.preemption.learning.grids import grid_for, traces_of
from exec_monitor.preemption.model import Calibration, Classifier, Evidence, Model, ModelDescription
from exec_monitor.preemption.rules import PAPER_RULE, Decision, FailureCurve, Rule
from exec_monitor.preemption.signals import LabelledSignal
from exec_monitor.preemption.trials import Trials

# Each method's classifier. `paper` has the 0.90 rule, and the others minimise the makespan.
METHODS: dict[str, Kind | None] = {
    "time_limit": None,
    "light": "light",
    "network": "network",
    "paper": "network",
}
DEFAULT_METHODS = ("time_limit", "light")
FOLDS = 5
DOUBT = 0.05
_BATCH = 8  # Attempts.
_NONE = FailureCurve(np.zeros(0), np.zeros(0))

Progress = Callable[[str], None]


class Candidate(NamedTuple):
    """A method's beliefs and decisions on each attempt, made without that attempt."""

    method: str
    beliefs: Sequence[FailureCurve]
    trials: Trials
    evidence: Evidence


@dataclass(frozen=True)
class Training:
    """`candidates` are sorted, best first. The model is the first one's, trained on all."""

    model: Model
    examples: Sequence[LabelledSignal]
    candidates: Sequence[Candidate]
    notes: Sequence[str]


def train(
    examples: Sequence[LabelledSignal],
    channels: Sequence[str],
    *,
    methods: Sequence[str] = DEFAULT_METHODS,
    reset: float = 0.0,
    seed: int = 0,
    progress: Progress = lambda _: None,
) -> Training:
    """`reset` is the seconds between attempts. Attempts with no outcome are left out."""
    require_extra("train")
    examples = [example for example in examples if example.has_failed is not None]
    folds = folds_of(examples, seed)
    learners: dict[Kind | None, _Learner] = {}
    candidates, notes = [], []
    for method in dict.fromkeys(methods):
        kind = METHODS[method]
        try:
            if kind and kind not in learners:
                learners[kind] = _Learner(kind, examples, channels, folds, seed, progress)
        except PreemptionError as error:
            notes.append(f"The method {method} was left out. {error}")
            continue
        raw = learners[kind].beliefs if kind else [_NONE] * len(examples)
        beliefs, trials = _cross_validate(method, raw, examples, folds, reset)
        warnings = learners[kind].warnings if kind else ()
        # The best of several looks better than it is, so each is held to a stricter bound.
        evidence = _evidence(trials, reset, DOUBT / len(set(methods)), warnings)
        candidates.append(Candidate(method, beliefs, trials, evidence))
    if not candidates:
        raise PreemptionError(" ".join(notes))
    candidates.sort(key=lambda c: (c.evidence.is_proven, c.evidence.saving), reverse=True)
    notes += dict.fromkeys(warning for c in candidates for warning in c.evidence.warnings)

    best = candidates[0]
    learner = learners.get(METHODS[best.method])
    calibration, rule = _fit_rule(best.method, learner.beliefs if learner else [], examples, reset)
    classifier, onnx = learner.export(calibration) if learner else (None, b"")
    description = ModelDescription(
        method=best.method, reset=reset, evidence=best.evidence, classifier=classifier, rule=rule
    )
    return Training(Model(description, onnx), examples, candidates, notes)


def folds_of(examples: Sequence[LabelledSignal], seed: int) -> list[int]:
    """Each attempt's fold. Successes and failures are spread evenly."""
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
    return [int(place) % FOLDS for place in np.argsort(order)]


class _Learner:
    """One kind of classifier, with its beliefs about each attempt from the other folds."""

    def __init__(
        self,
        kind: Kind,
        examples: Sequence[LabelledSignal],
        channels: Sequence[str],
        folds: Sequence[int],
        seed: int,
        progress: Progress,
    ) -> None:
        from exec_monitor.preemption.learning.confounding import confounding_warnings

        self._kind, self._examples, self._seed, self._progress = kind, examples, seed, progress
        self._signals = [e.signal for e in examples if e.signal.rate]
        if not channels or not self._signals:
            raise PreemptionError("The attempts have no signal.")
        self._grid = grid_for(self._signals, channels, WINDOW_PERIOD if kind == "network" else None)
        self._traces = traces_of([example.signal for example in examples], self._grid)
        self._judged = [i for i, trace in enumerate(self._traces) if len(VIEWS[kind].steps(trace))]
        if len({folds[index] for index in self._judged}) < FOLDS:
            need = "7 s of signal after contact" if kind == "network" else "several samples"
            raise PreemptionError(f"Too few attempts have the {need} that it needs.")
        self.warnings = confounding_warnings(examples, self._traces, seed)
        self.beliefs = [_NONE] * len(examples)
        for fold in range(FOLDS):
            progress(f"Training the {kind} model: {fold + 1} of {FOLDS + 1}")
            fitted = self._fit([index for index in self._judged if folds[index] != fold])
            held = [index for index in self._judged if folds[index] == fold]
            for first in range(0, len(held), _BATCH):
                self._believe(fitted, held[first : first + _BATCH])

    def export(self, calibration: Calibration | None) -> tuple[Classifier, bytes]:
        """Trained on every attempt."""
        self._progress(f"Training the {self._kind} model: {FOLDS + 1} of {FOLDS + 1}")
        onnx = self._fit(self._judged).to_onnx()
        frames = Counter(signal.frame for signal in self._signals if signal.frame)
        classifier = Classifier(
            kind=self._kind,
            sha256=hashlib.sha256(onnx).hexdigest(),
            grid=self._grid,
            frame=max(frames, key=frames.__getitem__, default=""),
            rate=float(np.median([signal.rate for signal in self._signals])),
            calibration=calibration,
        )
        return classifier, onnx

    def _believe(self, fitted: Any, chosen: Sequence[int]) -> None:
        view, traces = VIEWS[self._kind], [self._traces[index] for index in chosen]
        inputs = [view.inputs(trace, view.steps(trace)) for trace in traces]
        ends = np.cumsum([len(part) for part in inputs])[:-1]
        parts = np.split(fitted.chances(np.concatenate(inputs)), ends)
        for index, trace, chances in zip(chosen, traces, parts, strict=True):
            self.beliefs[index] = FailureCurve(trace.times[view.steps(trace)], chances)

    def _fit(self, chosen: Sequence[int]) -> Any:
        data = [self._traces[i] for i in chosen], [self._examples[i] for i in chosen], self._seed
        if self._kind == "light":
            from exec_monitor.preemption.learning.light import LightClassifier

            return LightClassifier(*data)
        require_extra("network")
        from exec_monitor.preemption.learning.network import Network

        return Network(*data)


def _cross_validate(
    method: str,
    raw: Sequence[FailureCurve],
    examples: Sequence[LabelledSignal],
    folds: Sequence[int],
    reset: float,
) -> tuple[list[FailureCurve], Trials]:
    """The rule, too, is fitted without the attempts that it is scored on."""
    beliefs, decisions = list(raw), [Decision()] * len(examples)
    for fold in range(FOLDS):
        others = [index for index, own in enumerate(folds) if own != fold]
        calibration, rule = _fit_rule(
            method, [raw[i] for i in others], [examples[i] for i in others], reset
        )
        for index in (index for index, own in enumerate(folds) if own == fold):
            beliefs[index] = _calibrated(raw[index], calibration)
            decisions[index] = rule.decide(beliefs[index])
    return beliefs, Trials.of(examples, decisions)


def _fit_rule(
    method: str, raw: Sequence[FailureCurve], examples: Sequence[LabelledSignal], reset: float
) -> tuple[Calibration | None, Rule]:
    from exec_monitor.preemption.learning import stopping

    if method == "paper":
        return None, PAPER_RULE
    if method == "time_limit":
        return None, stopping.time_limit_rule(examples, reset)
    calibration = stopping.calibration_for(raw, examples)
    beliefs = [_calibrated(belief, calibration) for belief in raw]
    return calibration, stopping.makespan_rule(beliefs, examples, reset)


def _calibrated(beliefs: FailureCurve, calibration: Calibration | None) -> FailureCurve:
    return beliefs._replace(chances=calibration.apply(beliefs.chances)) if calibration else beliefs


def _evidence(trials: Trials, reset: float, doubt: float, warnings: tuple[str, ...]) -> Evidence:
    low, high = trials.saving_bounds(reset, doubt)
    return Evidence(
        attempts=len(trials.durations),
        failures=int(trials.has_failed.sum()),
        reactive_makespan=trials.reactive().makespan(reset),
        saving=trials.saving(reset),
        saving_low=low,
        saving_high=high,
        warnings=warnings,
    )
