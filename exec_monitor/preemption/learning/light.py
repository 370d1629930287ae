"""The light classifier: extra trees and a logistic regression, on a summary of the attempt."""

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
from exec_monitor.preemption.inputs import VIEWS, Inputs
from exec_monitor.preemption.resampling import ResampledSignal
from exec_monitor.preemption.signals import LabelledSignal

TREES = 60
MOMENTS = 50  # Of a usual attempt.
MAX_ROWS = 40_000
# An attempt's moments are much alike, so both models are held back by their number.
_ATTEMPTS_A_LEAF, _INVERSE_PENALTY = 0.35, 0.15


class LightClassifier:
    """The mean of the two models' chances."""

    def __init__(
        self, traces: Sequence[ResampledSignal], examples: Sequence[LabelledSignal], seed: int
    ) -> None:
        rows = _moments(traces, np.random.default_rng(seed))
        counts = [len(part) for part in rows]
        labels = np.repeat([int(bool(example.has_failed)) for example in examples], counts)
        if labels.min() == labels.max():
            raise PreemptionError("Too few attempts of one outcome have a signal.")
        trees = ExtraTreesClassifier(
            TREES,
            min_samples_leaf=max(round(_ATTEMPTS_A_LEAF * float(np.mean(counts))), 2),
            max_features=0.15,
            n_jobs=-1,
            random_state=seed,
        )
        line = LogisticRegression(C=_INVERSE_PENALTY / np.mean(counts))
        vote = VotingClassifier([("a", trees), ("b", line)], voting="soft", flatten_transform=False)
        self._pipeline = Pipeline([("scale", StandardScaler()), ("vote", vote)])
        weights = np.repeat([example.weight for example in examples], counts)
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore", ConvergenceWarning
            )  # Near enough, and calibrated later.
            self._pipeline.fit(np.vstack(rows), labels, vote__sample_weight=weights)
        vote.estimators_[0].n_jobs = 1

    def chances(self, inputs: Inputs) -> Floats:
        """Of failure."""
        return np.asarray(self._pipeline.predict_proba(inputs)[:, 1])

    def to_onnx(self) -> bytes:
        """A model whose last output's last column is the chance of failure."""
        from skl2onnx import to_onnx

        model = to_onnx(
            self._pipeline,
            np.zeros((1, self._pipeline.n_features_in_), np.float32),
            name="light",
            options={"zipmap": False},
            target_opset={"": 15, "ai.onnx.ml": 2},
        )
        return bytes(model.SerializeToString())


def _moments(traces: Sequence[ResampledSignal], random: np.random.Generator) -> list[Inputs]:
    """Most come early, where a verdict is worth the most.

    Their density does not depend on an attempt's own length, which would favour short attempts.
    """
    view, rows = VIEWS["light"], []
    moments = int(np.clip(MAX_ROWS // len(traces), 5, MOMENTS))
    usual = np.median([len(view.steps(trace)) for trace in traces])
    for trace in traces:
        steps = view.steps(trace)
        places = ((np.arange(3 * moments) + random.random()) / moments) ** 2 * usual
        places[0] = min(places[0], len(steps) - 1)
        rows.append(view.inputs(trace, steps[np.unique(places[places < len(steps)].astype(int))]))
    return rows
