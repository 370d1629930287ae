"""When to give up, given the chance of failure so far."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, model_validator

from exec_monitor.common.model_files import Stored
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.resampling import Positive

Chance = Annotated[float, Field(ge=0, le=1)]


class FailureCurve(NamedTuple):
    """The chance of failure at each time that an attempt was judged."""

    times: Floats
    chances: Floats


class Decision(NamedTuple):
    """`abort_time` is infinite for an attempt that may run on. A cleared one was judged fine."""

    abort_time: float = math.inf
    is_cleared: bool = False


class Rule(Stored):
    """Aborts once the chance of failure passes a threshold, which is a line through given points.

    A chance under `settled_below` ends the judging for good. A `time_limit` needs no chances.
    """

    times: tuple[float, ...] = Field(default=(0.0,), min_length=1)
    thresholds: tuple[Chance, ...] = (1.0,)
    settled_below: Chance | None = None
    time_limit: Positive | None = None

    @model_validator(mode="after")
    def _has_a_threshold_for_each_time(self) -> "Rule":
        if len(self.times) != len(self.thresholds):
            raise ValueError("each time needs one threshold")
        return self

    def threshold(self, times: Floats) -> Floats:
        """The chance of failure that is too much at these times."""
        return np.interp(times, self.times, self.thresholds)

    def is_final(self, decision: Decision) -> bool:
        """Whether no later chance can change the decision."""
        is_settled = decision.is_cleared and self.settled_below is not None
        return is_settled or (self.time_limit is None and decision.abort_time < math.inf)

    def decide(self, beliefs: FailureCurve) -> Decision:
        """The first conclusion that the beliefs lead to."""
        if self.time_limit is not None:
            return Decision(self.time_limit)
        is_doomed = beliefs.chances > self.threshold(beliefs.times)
        concluded = np.flatnonzero(is_doomed | (beliefs.chances < (self.settled_below or 0.0)))
        if not len(concluded):
            return Decision(is_cleared=self.settled_below is None and len(is_doomed) > 0)
        first = concluded[0]
        return (
            Decision(float(beliefs.times[first])) if is_doomed[first] else Decision(math.inf, True)
        )


# Watson and Correll conclude when either class passes 0.90.
PAPER_RULE = Rule(thresholds=(0.9,), settled_below=0.1)
