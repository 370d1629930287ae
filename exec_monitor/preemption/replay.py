"""Replays recorded attempts through a model, to show which ones it would have aborted."""

from typing import NamedTuple

from exec_monitor.preemption.model import PreemptionModel
from exec_monitor.preemption.policy import AbortDecision
from exec_monitor.preemption.signals import Signal

# A rate that is off by more than this factor usually means that the time unit is wrong.
_MAX_RATE_FACTOR = 10


class ReplayResult(NamedTuple):
    """The decision for one attempt, and a warning if its signal does not suit the model."""

    decision: AbortDecision
    warning: str = ""


def replay_attempt(
    model: PreemptionModel, signal: Signal, *, allow_unproven: bool = False
) -> ReplayResult:
    """Replays one attempt. A model whose saving is not proven aborts nothing unless allowed to."""
    result = _classify(model, signal)
    if allow_unproven or model.description.evidence.is_proven:
        return result
    return ReplayResult(AbortDecision(), result.warning)


def _classify(model: PreemptionModel, signal: Signal) -> ReplayResult:
    classifier = model.description.classifier
    if classifier and signal.frame and classifier.frame not in ("", signal.frame):
        warning = f"Attempts in a frame other than {classifier.frame!r} are not classified."
        return ReplayResult(AbortDecision(), warning)
    curve, decision = model.replay(signal)
    if classifier and not len(curve.times):
        return ReplayResult(decision, "Some attempts are too short to classify, or lack values.")
    if classifier and not 1 / _MAX_RATE_FACTOR < signal.rate / classifier.rate < _MAX_RATE_FACTOR:
        warning = f"Some attempts' rate is far from {classifier.rate:.0f} Hz. Check --time-unit."
        return ReplayResult(decision, warning)
    return ReplayResult(decision)
