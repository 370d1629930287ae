"""Warns when a classifier could tell outcomes apart by when they were recorded.

If successes and failures were recorded on different days, anything that changed in between, such
as the sensor's noise, predicts the outcome. Cross-validation cannot reveal that.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.stats import mannwhitneyu
from sklearn.ensemble import RandomForestClassifier

from exec_monitor.common.wording import counted
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.resampling import ResampledSignal
from exec_monitor.preemption.signals import LabelledSignal

# Outcomes are in blocks if they change at most this share as often as in a random order.
_MAX_CHANGES = 0.25
# The start of the signal predicts the outcome if it reaches this area under the ROC curve, at this
# level of significance.
_MIN_AUC, _SIGNIFICANCE = 0.7, 0.001
_FEWEST_STEPS, _TREES = 3, 100
_NUMBER = re.compile(r"[0-9]{1,30}")
_RISK = "The classifier may have learned the day of recording"


def confounding_warnings(
    examples: Sequence[LabelledSignal], signals: Sequence[ResampledSignal], seed: int
) -> tuple[str, ...]:
    """Runs two checks, and returns a warning for each one that finds something.

    `examples` are in the order in which the user gave them, and `signals` has one entry for each.
    """
    failed = np.array([bool(example.has_failed) for example in examples])
    warnings = []
    if seconds := _predictive_start_seconds(signals, failed, seed):
        warnings.append(
            f"{_RISK}: the first {seconds:.2g} s, before contact, already tell failures from "
            "successes. Record both outcomes in the same sessions, with the tool at rest at first."
        )
    orders = {"as listed": failed, "by the files' numbers": failed[_by_number(examples)]}
    for name, outcomes in orders.items():
        changes = int((outcomes[1:] != outcomes[:-1]).sum())
        if changes <= _MAX_CHANGES * 2 * len(failed) * failed.var():
            warnings.append(
                f"{_RISK}: {name}, the outcome changes only {counted(changes, 'time')} in "
                f"{len(failed)} attempts. Record both outcomes in the same sessions, and keep "
                "the attempts in the order in which they ran."
            )
            break
    return tuple(warnings)


def _by_number(examples: Sequence[LabelledSignal]) -> list[int]:
    """Returns the indices by the numbers in the names, if that is all that the names differ in."""
    names = [example.name for example in examples]
    order = list(range(len(names)))
    if len({_NUMBER.sub("0", name) for name in names}) == 1:
        order.sort(key=lambda index: [int(number) for number in _NUMBER.findall(names[index])])
    return order


def _predictive_start_seconds(
    signals: Sequence[ResampledSignal], failed: NDArray[np.bool_], seed: int
) -> float | None:
    """Returns the length of the time before contact, if the signal in it predicts the outcome."""
    grid = signals[0].grid
    contacts = [signal.contact for signal in signals if signal.contact is not None]
    # Contact is found a little late, and an early one may be a true sign of failure.
    before_contact = int(np.quantile(contacts, 0.05) / 2) if grid.latest_contact else 0
    steps = max(grid.rest_steps, before_contact)
    usable = [index for index, signal in enumerate(signals) if len(signal) >= steps]
    failed = failed[usable]
    if steps < _FEWEST_STEPS or failed.all() or not failed.any():
        return None
    features = _features(np.array([signals[index].values[:steps] for index in usable]))
    forest = RandomForestClassifier(_TREES, min_samples_leaf=2, oob_score=True, random_state=seed)
    probabilities = forest.fit(features, failed).oob_decision_function_[:, 1]
    test = mannwhitneyu(probabilities[failed], probabilities[~failed], alternative="greater")
    auc = test.statistic / (failed.sum() * (~failed).sum())
    return steps * grid.period if auc >= _MIN_AUC and test.pvalue < _SIGNIFICANCE else None


def _features(starts: Floats) -> Floats:
    """Returns each channel's spread, roughness and drift. `starts` is (attempt, step, channel).

    The sensor's offset is left out, as no classifier sees it.
    """
    half = starts.shape[1] // 2
    sizes = np.hstack([starts.std(axis=1), np.abs(np.diff(starts, axis=1)).mean(axis=1)])
    noise = np.log(sizes + 1e-12)
    drift = starts[:, half:].mean(axis=1) - starts[:, :half].mean(axis=1)
    features = np.column_stack([noise, noise.mean(axis=1), np.arcsinh(drift)])
    return np.asarray(np.nan_to_num(features))
