"""Decides when to abort an attempt, given its probability of failure over time.

`preemptive_policy` is the policy of Watson and Correll. `StoppingRule` runs it with their
thresholds or with learned ones, and adds a plain time limit.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, model_validator

from exec_monitor.common.model_files import Stored
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.resampling import Positive

Probability = Annotated[float, Field(ge=0, le=1)]


class FailureCurve(NamedTuple):
    """The predicted probability of failure at each time at which an attempt was classified."""

    times: Floats
    probabilities: Floats


EMPTY_CURVE = FailureCurve(np.zeros(0), np.zeros(0))


class AbortDecision(NamedTuple):
    """What the policy decided about one attempt.

    `abort_time` is infinite unless the attempt is to be aborted. `predicts_success` tells an
    attempt that was classified as a success from one that was never classified.
    """

    abort_time: float = math.inf
    predicts_success: bool = False


def preemptive_policy(
    curve: FailureCurve, abort_above: Floats | float, success_below: float
) -> AbortDecision:
    """Applies the paper's policy: the first confident class counts, and that of failure aborts."""
    predicts_failure = curve.probabilities > abort_above
    predicts_success = curve.probabilities < success_below
    confident = np.flatnonzero(predicts_failure | predicts_success)
    if not len(confident):
        return AbortDecision()  # Not classified, so the attempt runs to its end.
    first = confident[0]
    if predicts_failure[first]:
        return AbortDecision(abort_time=float(curve.times[first]))
    return AbortDecision(predicts_success=True)


class StoppingRule(Stored):
    """The thresholds that a model gives to `preemptive_policy`, or else a fixed time limit.

    The abort threshold is interpolated between the points (`times`, `thresholds`). A probability
    under `settled_below` classifies the attempt as a success for good. Learned rules leave that
    out, so they may abort at any later time. The default rule never aborts.
    """

    times: tuple[float, ...] = Field(default=(0.0,), min_length=1)
    thresholds: tuple[Probability, ...] = (1.0,)
    settled_below: Probability | None = None
    time_limit: Positive | None = None

    @model_validator(mode="after")
    def _has_a_threshold_for_each_time(self) -> "StoppingRule":
        if len(self.times) != len(self.thresholds):
            raise ValueError("each time needs one threshold")
        return self

    def threshold(self, times: Floats) -> Floats:
        """Returns the probability of failure above which an attempt is aborted, at these times."""
        return np.interp(times, self.times, self.thresholds)

    def decide(self, curve: FailureCurve) -> AbortDecision:
        """Returns the decision for an attempt with this curve."""
        if self.time_limit is not None:
            return AbortDecision(self.time_limit)
        decision = preemptive_policy(curve, self.threshold(curve.times), self.settled_below or 0.0)
        if self.settled_below is None and decision.abort_time == math.inf:
            # With one threshold, whatever was classified and not aborted is a predicted success.
            return AbortDecision(predicts_success=len(curve.times) > 0)
        return decision

    def is_final(self, decision: AbortDecision) -> bool:
        """Returns whether no later prediction can change the decision."""
        is_settled = decision.predicts_success and self.settled_below is not None
        return is_settled or (self.time_limit is None and decision.abort_time < math.inf)


# The paper's classifier concludes when its confidence in either class exceeds 0.90.
PAPER_RULE = StoppingRule(thresholds=(0.9,), settled_below=0.1)
