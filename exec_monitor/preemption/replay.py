"""Replays recorded attempts through a model, to show which ones it would have aborted."""

from typing import NamedTuple

import numpy as np

from exec_monitor.preemption.model import ClassifierDescription, PreemptionModel
from exec_monitor.preemption.policy import AbortDecision
from exec_monitor.preemption.resampling import resample
from exec_monitor.preemption.signals import Signal

# A rate that is off by more than this factor usually means that the time unit is wrong.
_MAX_RATE_FACTOR = 10
# An attempt that was not aborted is not called healthy if more than this share of it went unseen.
_MAX_UNSEEN = 0.25


class ReplayResult(NamedTuple):
    """The decision for one attempt, and a warning if its signal may not suit the model.

    `not_judged` says why the model could not judge it. That is no prediction of success.
    """

    decision: AbortDecision
    warning: str = ""
    not_judged: str = ""


def replay_attempt(
    model: PreemptionModel, signal: Signal, *, allow_unproven: bool = False
) -> ReplayResult:
    """Replays one attempt. A model whose saving is not proven aborts nothing unless allowed to."""
    result = _classify(model, signal)
    if allow_unproven or model.description.evidence.is_proven:
        return result
    return result._replace(decision=AbortDecision())


def _classify(model: PreemptionModel, signal: Signal) -> ReplayResult:
    classifier = model.description.classifier
    if not classifier:
        return ReplayResult(model.replay(signal)[1], not_judged=_lack_of_samples(signal))
    if reason := _lack_of_samples(signal) or _mismatch(signal, classifier):
        return ReplayResult(AbortDecision(), not_judged=reason)
    curve, decision = model.replay(signal)
    warning = ""
    if not 1 / _MAX_RATE_FACTOR < signal.rate / classifier.rate < _MAX_RATE_FACTOR:
        warning = f"Some attempts' rate is far from {classifier.rate:.0f} Hz. Check --time-unit."
    if model.description.rule.is_final(decision):
        return ReplayResult(decision, warning)
    too_short = "" if len(curve.times) else "It ends before the first prediction."
    return ReplayResult(decision, warning, _gaps(signal, classifier) or too_short)


def _lack_of_samples(signal: Signal) -> str:
    return "" if signal.duration else "The signal has fewer than two samples."


def _mismatch(signal: Signal, classifier: ClassifierDescription) -> str:
    if signal.frame and classifier.frame not in ("", signal.frame):
        return f"Its frame is {signal.frame!r}, and the model's is {classifier.frame!r}."
    blank = [x for x in classifier.grid.channels if not np.isfinite(signal.columns([x])).any()]
    return f"It has no values of {', '.join(blank)}." if blank else ""


def _gaps(signal: Signal, classifier: ClassifierDescription) -> str:
    grid = classifier.grid
    watched = min(signal.duration, grid.horizon * grid.period)
    unseen = watched - resample(signal, grid).is_valid.sum() * grid.period
    if unseen <= max(_MAX_UNSEEN * watched, grid.max_gap):
        return ""
    return f"Values are missing for {unseen:.3g} s of its {watched:.3g} s."
