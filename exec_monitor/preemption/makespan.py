"""Computes the makespan, which is the expected time from the first attempt to the first success.

`preemptive_makespan` is equation 1 of Watson and Correll, `reactive_makespan` is their equation 7,
and `sweep` gives the curves of their figure 6. Where the paper adds one second to each attempt,
these add `reset` seconds.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exec_monitor.models.distribution import Floats

STATES = ("run", "succeeding", "failing", "preempting", "done")
_SWEEP_POINTS = 60


def preemptive_makespan(s: "Shares", reset: float) -> float:
    """Returns the makespan when predicted failures are aborted (equation 1).

    The paper divides by 1 - P_FN - P_FP - P_TN, which counts an unclassified failure as a success.
    Such an attempt is retried too, so this divides by P_TP + P_NCS.
    """
    if not s.tp + s.ncs:
        return math.inf
    p_success = (s.tp + s.ncs) / s.total
    p_failure = (s.fp + s.ncf) / s.total
    p_abort = (s.fn + s.tn) / s.total
    return (reset + s.mts * p_success + s.mtf * p_failure + s.mtn * p_abort) / p_success


def reactive_makespan(
    successes: float, failures: float, mts: float, mtf: float, reset: float
) -> float:
    """Returns the makespan when every attempt runs to its end (equation 7)."""
    if not successes:
        return math.inf
    p_success = successes / (successes + failures)
    p_failure = failures / (successes + failures)
    return (reset + mts * p_success + mtf * p_failure) / p_success


@dataclass(frozen=True, kw_only=True)
class Shares:
    """A classifier's confusion matrix, as counts or as shares, with the attempts' mean times.

    The names are the paper's, in which a positive is a prediction of success.
    """

    tp: float = 0.0  # Predicted to succeed, and succeeded.
    fn: float = 0.0  # Aborted, but would have succeeded.
    tn: float = 0.0  # Aborted, and would have failed.
    fp: float = 0.0  # Predicted to succeed, but failed.
    ncs: float = 0.0  # Not classified, and succeeded.
    ncf: float = 0.0  # Not classified, and failed.
    mts: float = 0.0  # Mean seconds to a success, of the attempts that were not aborted.
    mtf: float = 0.0  # Mean seconds to a failure, of the attempts that were not aborted.
    mtn: float = 0.0  # Mean seconds to an abort.

    @property
    def total(self) -> float:
        """The number of attempts, or 1 if the entries are shares."""
        return self.tp + self.fn + self.tn + self.fp + self.ncs + self.ncf

    def makespan(self, reset: float = 0.0) -> float:
        """Returns the makespan by equation 1, with `reset` seconds added to each attempt."""
        return preemptive_makespan(self, reset)

    def chain(self) -> Floats:
        """Returns the transition matrix of the paper's absorbing Markov chain, over `STATES`."""
        run, succeeding, failing, preempting, done = range(len(STATES))
        total = self.total or 1.0
        transitions = np.zeros((len(STATES), len(STATES)))
        transitions[run, succeeding] = (self.tp + self.ncs) / total
        transitions[run, failing] = (self.fp + self.ncf) / total
        transitions[run, preempting] = (self.fn + self.tn) / total
        transitions[[failing, preempting], run] = 1
        transitions[[succeeding, done], done] = 1
        return transitions

    def makespan_by_chain(self, reset: float = 0.0) -> float:
        """Returns the same makespan from the chain's fundamental matrix (equations 5 and 6)."""
        if not self.tp + self.ncs:
            return math.inf
        visits = np.linalg.inv(np.eye(len(STATES) - 1) - self.chain()[:-1, :-1])[0]
        return float(visits @ [reset, self.mts, self.mtf, self.mtn])


class OperatingPoint(NamedTuple):
    """A task and its classifier, described by six parameters that can be varied one at a time."""

    failure_rate: float
    true_negative_rate: float  # The share of failures that are aborted.
    true_positive_rate: float  # The share of successes that are not aborted.
    mts: float
    mtf: float
    mtn: float

    def shares(self) -> Shares:
        """Returns the confusion matrix. An abort after the attempt's mean end has no effect."""
        failures, successes = self.failure_rate, 1 - self.failure_rate
        tn = failures * self.true_negative_rate * (self.mtn < self.mtf)
        fn = successes * (1 - self.true_positive_rate) * (self.mtn < self.mts)
        times = {"mts": self.mts, "mtf": self.mtf, "mtn": self.mtn}
        return Shares(tp=successes - fn, fn=fn, tn=tn, fp=failures - tn, **times)


def sweep(point: OperatingPoint, parameter: str, reset: float) -> tuple[Floats, Floats, Floats]:
    """Varies one parameter, and returns its values with the reactive and preemptive makespans."""
    longest = max(point.mts, point.mtf)
    low, high = {
        "failure_rate": (0, 0.9),
        "true_negative_rate": (0, 1),
        "true_positive_rate": (0.2, 1),
        "mts": (0, 2 * longest),
        "mtf": (0, 2 * longest),
        "mtn": (0, longest),
    }[parameter]
    values = np.linspace(low, high, _SWEEP_POINTS)
    points = [point._replace(**{parameter: value}) for value in values]
    reactive = [
        reactive_makespan(1 - p.failure_rate, p.failure_rate, p.mts, p.mtf, reset) for p in points
    ]
    preemptive = [preemptive_makespan(p.shares(), reset) for p in points]
    return values, np.array(reactive), np.array(preemptive)
