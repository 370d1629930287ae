"""The light classifier: extremely randomised trees over a summary of the attempt so far."""

from collections.abc import Sequence

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.signals import Example
from exec_monitor.preemption.trace import Trace
from exec_monitor.preemption.views import VIEWS, Inputs

TREES = 100
MOMENTS = 50  # Of each attempt.
MAX_ROWS = 40_000


class Trees:
    """Fitted to the mean of a 0 or 1, which is the chance of failure."""

    def __init__(self, traces: Sequence[Trace], examples: Sequence[Example], seed: int) -> None:
        random, view = np.random.default_rng(seed), VIEWS["trees"]
        moments = int(np.clip(MAX_ROWS // len(traces), 5, MOMENTS))
        rows, weights = [], []
        usual = np.median([len(view.steps(trace)) for trace in traces])
        for trace, example in zip(traces, examples, strict=True):
            steps = view.steps(trace)
            # Most come early, where a verdict is worth the most. The density must not depend on
            # the attempt's own length, or the chances would be biased towards short attempts.
            places = ((np.arange(3 * moments) + random.random()) / moments) ** 2 * usual
            chosen = steps[np.unique(places[places < len(steps)].astype(int))]
            rows.append(view.inputs(trace, chosen))
            weights.append(np.full(len(chosen), example.weight))
        labels = np.repeat([e.has_failed for e in examples], [len(part) for part in rows])
        self._forest = ExtraTreesRegressor(
            TREES,
            min_samples_leaf=max(round(0.4 * len(labels) / len(traces)), 2),
            max_features=0.15,
            n_jobs=-1,
            random_state=seed,
        ).fit(np.vstack(rows), labels.astype(float), np.concatenate(weights))
        self._forest.n_jobs = 1

    def chances(self, inputs: Inputs) -> Floats:
        """Of failure."""
        return np.asarray(self._forest.predict(inputs))

    def to_onnx(self) -> bytes:
        """A model whose output's last column is the chance of failure."""
        from skl2onnx import to_onnx

        sample = np.zeros((1, self._forest.n_features_in_), np.float32)
        model = to_onnx(self._forest, sample, name="trees", target_opset={"": 15, "ai.onnx.ml": 2})
        return bytes(model.SerializeToString())
