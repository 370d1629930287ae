"""Fits stopping rules to attempts that ran to their end."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sklearn.linear_model import LogisticRegression

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.model import Calibration, log_odds
from exec_monitor.preemption.rules import FailureCurve, Rule
from exec_monitor.preemption.signals import LabelledSignal
from exec_monitor.preemption.trials import Trials

_POINTS = 41
_PATIENCES = 2.0 ** np.arange(0, 7.1, 0.25)
# Neighbouring patiences share their scores, so that one lucky value does not win.
_SMOOTHING = np.array([1, 2, 3, 2, 1]) / 9
_ROUNDS = 2
_LIMIT_MARGIN = 0.02
_MAX_LIMITS = 500


def calibration_for(
    beliefs: Sequence[FailureCurve], examples: Sequence[LabelledSignal]
) -> Calibration | None:
    """Platt scaling of out-of-sample chances. None if only one outcome was ever judged."""
    counts = [len(belief.times) for belief in beliefs]
    labels = np.repeat([bool(example.has_failed) for example in examples], counts)
    if len(set(labels.tolist())) < 2:
        return None
    # An attempt's many judgements are hardly more evidence than one.
    weights = np.repeat([example.weight for example in examples], counts) / np.mean(counts)
    odds = log_odds(np.concatenate([belief.chances for belief in beliefs]))
    line = LogisticRegression().fit(odds[:, None], labels, weights)
    if line.coef_[0, 0] <= 0:
        rate = np.array(np.average(labels, weights=weights))
        return Calibration(slope=0.0, intercept=float(log_odds(rate)))
    return Calibration(slope=float(line.coef_[0, 0]), intercept=float(line.intercept_[0]))


def makespan_rule(
    beliefs: Sequence[FailureCurve], examples: Sequence[LabelledSignal], reset: float
) -> Rule:
    """Gives up when going on is expected to take longer to a success than a fresh start.

    With a chance of failure p, a makespan M, and S and F seconds left to a success or a failure,
    going on costs (1 - p) S + p (F + M), and giving up M. They are equal at odds of (M - S) / F.
    Waiting may also bring better evidence, so those odds are multiplied by the patience that gives
    the least makespan on these attempts.
    """
    reactive = Trials.of(examples)
    times = np.linspace(0, reactive.durations.max(), _POINTS)
    to_success, to_failure = (_seconds_left(reactive, failed, times) for failed in (False, True))
    best, makespan = Rule(), reactive.makespan(reset)
    for _ in range(_ROUNDS):  # M is itself that of the rule.
        even = np.maximum(makespan - to_success, 0.05 * makespan)
        rules = [
            Rule(times=times.tolist(), thresholds=(k * even / (k * even + to_failure)).tolist())
            for k in _PATIENCES
        ]
        trials = [Trials.of(examples, [rule.decide(b) for b in beliefs]) for rule in rules]
        savings = np.array([trial.saving(reset) for trial in trials])
        smooth = np.convolve(np.pad(savings, 2, "edge"), _SMOOTHING, "valid")
        chosen = int(smooth.argmax())
        if min(smooth[chosen], savings[chosen]) <= 0:
            break
        best, makespan = rules[chosen], trials[chosen].makespan(reset)
    return best


def time_limit_rule(examples: Sequence[LabelledSignal], reset: float) -> Rule:
    """The fixed limit with the least makespan, which is just after some success; or none."""
    trials = Trials.of(examples)
    ends = np.unique(trials.durations[~trials.has_failed]) * (1 + _LIMIT_MARGIN)
    limits = ends[ends > 0][:: -max(len(ends) // _MAX_LIMITS, 1)]
    savings = [
        replace(trials, abort_times=np.full(len(examples), limit)).saving(reset) for limit in limits
    ]
    if max(savings, default=0.0) <= 0:
        return Rule()
    return Rule(time_limit=float(limits[np.argmax(savings)]))


def _seconds_left(trials: Trials, has_failed: bool, times: Floats) -> Floats:
    """The mean over the attempts of one outcome that are still running at each time."""
    chosen = trials.has_failed == has_failed
    left = trials.durations[chosen] - times[:, None]
    weights = trials.weights[chosen] * (left > 0)
    return np.asarray((left * weights).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-12))
