"""Trains the classifier of the method `light`, which reads summary statistics of the signal."""

import warnings
from collections.abc import Sequence

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier, VotingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.features import EXTRACTORS, Features
from exec_monitor.preemption.resampling import ResampledSignal
from exec_monitor.preemption.signals import LabelledSignal

TREES = 60
ROWS_PER_ATTEMPT, MAX_ROWS = 50, 40_000
# The rows of one attempt are much alike, so both models are regularised by attempts, not by rows.
_ATTEMPTS_PER_LEAF, _INVERSE_PENALTY = 0.35, 0.15


class LightweightClassifier:
    """Averages the predictions of extra trees and of a logistic regression."""

    def __init__(
        self, signals: Sequence[ResampledSignal], examples: Sequence[LabelledSignal], seed: int
    ) -> None:
        rows = _training_rows(signals, np.random.default_rng(seed))
        counts = [len(part) for part in rows]
        labels = np.repeat([int(bool(example.has_failed)) for example in examples], counts)
        if labels.min() == labels.max():
            raise PreemptionError("Too few attempts of one outcome have a signal.")
        trees = ExtraTreesClassifier(
            TREES,
            min_samples_leaf=max(round(_ATTEMPTS_PER_LEAF * float(np.mean(counts))), 2),
            max_features=0.15,
            n_jobs=-1,
            random_state=seed,
        )
        regression = LogisticRegression(C=_INVERSE_PENALTY / np.mean(counts))
        vote = VotingClassifier(
            [("a", trees), ("b", regression)], voting="soft", flatten_transform=False
        )
        self._pipeline = Pipeline([("scale", StandardScaler()), ("vote", vote)])
        weights = np.repeat([example.weight for example in examples], counts)
        with warnings.catch_warnings():
            # A regression that has nearly converged will do, as it is calibrated later.
            warnings.simplefilter("ignore", ConvergenceWarning)
            self._pipeline.fit(np.vstack(rows), labels, vote__sample_weight=weights)
        vote.estimators_[0].n_jobs = 1

    def failure_probabilities(self, features: Features) -> Floats:
        """Returns the probability of failure for each row of features."""
        return np.asarray(self._pipeline.predict_proba(features)[:, 1])

    def to_onnx(self) -> bytes:
        """Exports it as ONNX. The last column of the last output is the probability of failure."""
        from skl2onnx import to_onnx

        model = to_onnx(
            self._pipeline,
            np.zeros((1, self._pipeline.n_features_in_), np.float32),
            name="light",
            options={"zipmap": False},
            target_opset={"": 15, "ai.onnx.ml": 2},
        )
        return bytes(model.SerializeToString())


def _training_rows(signals: Sequence[ResampledSignal], rng: np.random.Generator) -> list[Features]:
    """Samples features from each attempt, most densely early on, where an abort saves the most.

    The density does not depend on an attempt's own length, since that would favour short attempts.
    """
    extractor, rows = EXTRACTORS["light"], []
    count = int(np.clip(MAX_ROWS // len(signals), 5, ROWS_PER_ATTEMPT))
    typical_length = np.median([len(extractor.steps(signal)) for signal in signals])
    for signal in signals:
        steps = extractor.steps(signal)
        positions = ((np.arange(3 * count) + rng.random()) / count) ** 2 * typical_length
        positions[0] = min(positions[0], len(steps) - 1)
        chosen = np.unique(positions[positions < len(steps)].astype(int))
        rows.append(extractor.features(signal, steps[chosen]))
    return rows
