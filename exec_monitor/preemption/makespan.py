"""The expected time to a first success, from the outcome shares of Watson and Correll."""

import math
from dataclasses import dataclass

import numpy as np

from exec_monitor.models.distribution import Floats

STATES = ("run", "succeeding", "failing", "preempting", "done")


@dataclass(frozen=True, kw_only=True)
class Shares:
    """How attempts end, as counts or as shares, and their mean seconds.

    A positive is a verdict of success. `tp` and `fp` are let run, and succeed or fail. `fn` and
    `tn` are preempted, and would have succeeded or failed. `ncs` and `ncf` end with no verdict.
    `mts` and `mtf` are the times of those that run to a success or a failure, and `mtn` is the
    time to a preemption.
    """

    tp: float = 0.0
    fn: float = 0.0
    tn: float = 0.0
    fp: float = 0.0
    ncs: float = 0.0
    ncf: float = 0.0
    mts: float = 0.0
    mtf: float = 0.0
    mtn: float = 0.0

    @property
    def total(self) -> float:
        """All attempts."""
        return self.tp + self.fn + self.tn + self.fp + self.ncs + self.ncf

    def makespan(self, reset: float = 0.0) -> float:
        """The paper's equation 1, with `reset` seconds added to each attempt.

        As printed, its denominator counts an unclassified failure as a success. With nothing
        preempted this is equation 7.
        """
        kept, failed, preempted = self._ways()
        seconds = reset + kept * self.mts + failed * self.mtf + preempted * self.mtn
        return seconds / kept if kept else math.inf

    def chain(self) -> Floats:
        """The absorbing chain's transitions, between `STATES`."""
        transitions = np.zeros((len(STATES), len(STATES)))
        transitions[0, 1:4] = self._ways()
        transitions[[1, 2, 3, 4], [4, 0, 0, 4]] = 1
        return transitions

    def makespan_by_chain(self, reset: float = 0.0) -> float:
        """The same time, from the visits that the chain's fundamental matrix gives."""
        if not self.tp + self.ncs:
            return math.inf
        visits = np.linalg.inv(np.eye(len(STATES) - 1) - self.chain()[:-1, :-1])[0]
        return float(visits @ [reset, self.mts, self.mtf, self.mtn])

    def _ways(self) -> tuple[float, float, float]:
        total = self.total or 1.0
        kept, failed, preempted = self.tp + self.ncs, self.fp + self.ncf, self.fn + self.tn
        return kept / total, failed / total, preempted / total
