"""Fits the stopping rules that minimise the makespan, and the calibration that they rely on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sklearn.linear_model import LogisticRegression

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.model import PlattScaling, log_odds
from exec_monitor.preemption.policy import FailureCurve, StoppingRule
from exec_monitor.preemption.signals import LabelledSignal
from exec_monitor.preemption.trials import Trials

_THRESHOLD_POINTS = 41
_VALUES_OF_WAITING = 2.0 ** np.arange(0, 7.1, 0.25)
# Neighbouring values of waiting share their scores, so that one lucky value does not win.
_SMOOTHING = np.array([1, 2, 3, 2, 1]) / 9
_ITERATIONS = 2
_LIMIT_MARGIN = 0.02
_MAX_LIMITS = 500


def abort_threshold(
    makespan: float, to_success: Floats, to_failure: Floats, value_of_waiting: float
) -> Floats:
    """Returns the probability of failure above which a fresh attempt should succeed sooner.

    Let p be that probability, M the makespan, and S and F the seconds left to a success and to a
    failure. Continuing costs (1 - p) S + p (F + M), and aborting costs M. They are equal at odds
    p / (1 - p) = (M - S) / F. Waiting may also bring a better prediction, so those odds are
    multiplied by `value_of_waiting`.
    """
    lost_by_aborting = value_of_waiting * np.maximum(makespan - to_success, 0.05 * makespan)
    return lost_by_aborting / (lost_by_aborting + to_failure)


def fit_thresholds(
    curves: Sequence[FailureCurve], examples: Sequence[LabelledSignal], reset: float
) -> StoppingRule:
    """Returns the `abort_threshold` rule with the value of waiting that saves the most time.

    If none saves time on these attempts, the rule never aborts.
    """
    reactive = Trials.of(examples)
    times = np.linspace(0, reactive.durations.max(), _THRESHOLD_POINTS)
    to_success = _mean_seconds_left(reactive, times, has_failed=False)
    to_failure = _mean_seconds_left(reactive, times, has_failed=True)
    best, makespan = StoppingRule(), reactive.reactive_makespan(reset)
    for _ in range(_ITERATIONS):  # The rule needs the makespan, which depends on the rule.
        rules = [
            StoppingRule(
                times=times.tolist(),
                thresholds=abort_threshold(makespan, to_success, to_failure, value).tolist(),
            )
            for value in _VALUES_OF_WAITING
        ]
        trials = [Trials.of(examples, [rule.decide(curve) for curve in curves]) for rule in rules]
        savings = np.array([each.saving(reset) for each in trials])
        smoothed = np.convolve(np.pad(savings, 2, "edge"), _SMOOTHING, "valid")
        chosen = int(smoothed.argmax())
        if min(smoothed[chosen], savings[chosen]) <= 0:
            break
        best, makespan = rules[chosen], trials[chosen].makespan(reset)
    return best


def fit_time_limit(examples: Sequence[LabelledSignal], reset: float) -> StoppingRule:
    """Returns the fixed time limit that saves the most time, or a rule that never aborts.

    The best limit always lies just after the end of some success, so only those are tried.
    """
    trials = Trials.of(examples)
    ends = np.unique(trials.durations[~trials.has_failed]) * (1 + _LIMIT_MARGIN)
    limits = ends[ends > 0][:: -max(len(ends) // _MAX_LIMITS, 1)]
    savings = [
        replace(trials, abort_times=np.full(len(examples), limit)).saving(reset) for limit in limits
    ]
    if max(savings, default=0.0) <= 0:
        return StoppingRule()
    return StoppingRule(time_limit=float(limits[np.argmax(savings)]))


def fit_calibration(
    curves: Sequence[FailureCurve], examples: Sequence[LabelledSignal]
) -> PlattScaling | None:
    """Fits Platt scaling to held-out predictions. Returns None if they cover only one outcome."""
    counts = [len(curve.times) for curve in curves]
    labels = np.repeat([bool(example.has_failed) for example in examples], counts)
    if len(set(labels.tolist())) < 2:
        return None
    # The many predictions for one attempt are hardly more evidence than a single one.
    weights = np.repeat([example.weight for example in examples], counts) / np.mean(counts)
    odds = log_odds(np.concatenate([curve.probabilities for curve in curves]))
    line = LogisticRegression().fit(odds[:, None], labels, weights)
    if line.coef_[0, 0] <= 0:  # The classifier is no better than chance, so use the base rate.
        failure_rate = np.array(np.average(labels, weights=weights))
        return PlattScaling(slope=0.0, intercept=float(log_odds(failure_rate)))
    return PlattScaling(slope=float(line.coef_[0, 0]), intercept=float(line.intercept_[0]))


def _mean_seconds_left(trials: Trials, times: Floats, *, has_failed: bool) -> Floats:
    """Returns the mean time left at each time, over the running attempts with this outcome."""
    chosen = trials.has_failed == has_failed
    left = trials.durations[chosen] - times[:, None]
    weights = trials.weights[chosen] * (left > 0)
    return np.asarray((left * weights).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-12))
