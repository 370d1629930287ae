"""The classifier's simple rival: at one moment, compare one feature with one threshold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.policy import AbortDecision
from exec_monitor.preemption.signals import WRENCH, LabelledSignal
from exec_monitor.preemption.trials import Trials

MOMENTS = np.arange(1.0, 10.1, 0.5)
_WINDOW, _REST = 0.5, 0.2  # Seconds.


class Threshold(NamedTuple):
    """Aborts at `MOMENTS[moment]` if that feature is above `level`."""

    moment: int
    feature: int
    level: float

    def decide(self, example: LabelledSignal) -> AbortDecision:
        """Returns the decision for one attempt."""
        aborts = _features(example)[self.moment, self.feature] > self.level
        return AbortDecision(float(MOMENTS[self.moment])) if aborts else AbortDecision()


def fit_threshold(examples: Sequence[LabelledSignal], reset: float) -> Threshold:
    """Tries every moment, feature and level, and returns those with the lowest makespan."""
    trials, values = Trials.of(examples), np.array([_features(each) for each in examples])
    order = np.argsort(-values, axis=0)  # A level aborts the attempts up to some rank.
    saved = np.maximum(trials.durations[order] - MOMENTS[:, None], 0).cumsum(axis=0)
    kept = (~trials.has_failed).sum() - (~trials.has_failed)[order].cumsum(axis=0)
    makespans = ((trials.durations + reset).sum() - saved) / np.maximum(kept, 1e-9)
    rank, moment, feature = np.unravel_index(makespans[:-1].argmin(), makespans[:-1].shape)
    neighbours = values[order[rank : rank + 2, moment, feature], moment, feature]
    return Threshold(int(moment), int(feature), float(neighbours.mean()))


def _features(example: LabelledSignal) -> Floats:
    """Returns, for each moment, the mean and deviation of each axis and norm, with both signs."""
    times, values = example.signal.times, example.signal.columns(WRENCH)
    values = values - np.median(values[times <= _REST], axis=0)
    norms = [np.linalg.norm(values[:, axes], axis=1) for axes in ([0, 1], [0, 1, 2], [3, 4])]
    values = np.column_stack([values, *norms])
    windows = [values[(times > moment - _WINDOW) & (times <= moment)] for moment in MOMENTS]
    features = np.array([[*each.mean(axis=0), *each.std(axis=0)] for each in windows])
    return np.hstack([features, -features])
