"""Evaluates a policy on recorded attempts whose outcomes are known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.makespan import OperatingPoint, Shares, reactive_makespan
from exec_monitor.preemption.policy import AbortDecision
from exec_monitor.preemption.signals import LabelledSignal

_BOOTSTRAP_DRAWS = 4_000


@dataclass(frozen=True)
class Trials:
    """Attempts that ran to their end, each with the decision that a policy would have made.

    Each array has one entry for each attempt. `abort_times` is infinite where there is no abort.
    """

    durations: Floats
    has_failed: NDArray[np.bool_]
    weights: Floats
    abort_times: Floats
    predicts_success: NDArray[np.bool_]

    @classmethod
    def of(
        cls, examples: Sequence[LabelledSignal], decisions: Sequence[AbortDecision] = ()
    ) -> "Trials":
        """Pairs attempts with decisions. Without decisions, nothing is aborted."""
        decisions = decisions or [AbortDecision()] * len(examples)
        return cls(
            np.array([example.duration for example in examples]),
            np.array([bool(example.has_failed) for example in examples]),
            np.array([example.weight for example in examples]),
            np.array([decision.abort_time for decision in decisions]),
            np.array([decision.predicts_success for decision in decisions]),
        )

    @property
    def is_aborted(self) -> NDArray[np.bool_]:
        """Whether each attempt is aborted. An abort at the very end comes too late."""
        return self.abort_times < self.durations

    def reactive(self) -> "Trials":
        """Returns the same attempts with no classifier, so that each runs to its end."""
        never = np.full(len(self.durations), np.inf)
        return replace(self, abort_times=never, predicts_success=np.zeros_like(self.has_failed))

    def shares(self) -> Shares:
        """Returns the weighted confusion matrix and the mean times."""
        failed, aborted = self.has_failed, self.is_aborted
        positive = self.predicts_success & ~aborted
        unclassified = ~self.predicts_success & ~aborted

        def count(chosen: NDArray[np.bool_]) -> float:
            return float(self.weights[chosen].sum())

        def mean(seconds: Floats, chosen: NDArray[np.bool_]) -> float:
            return float(seconds[chosen] @ self.weights[chosen]) / (count(chosen) or 1.0)

        return Shares(
            tp=count(positive & ~failed),
            fn=count(aborted & ~failed),
            tn=count(aborted & failed),
            fp=count(positive & failed),
            ncs=count(unclassified & ~failed),
            ncf=count(unclassified & failed),
            mts=mean(self.durations, ~aborted & ~failed),
            mtf=mean(self.durations, ~aborted & failed),
            mtn=mean(self.abort_times, aborted),
        )

    def operating_point(self) -> OperatingPoint:
        """Returns the measured rates and times, as the starting point of a sweep."""
        preemptive, reactive = self.shares(), self.reactive().shares()
        return OperatingPoint(
            failure_rate=reactive.ncf / reactive.total,
            true_negative_rate=preemptive.tn / (reactive.ncf or 1.0),
            true_positive_rate=1 - preemptive.fn / (reactive.ncs or 1.0),
            mts=reactive.mts,
            mtf=reactive.mtf,
            mtn=preemptive.mtn,
        )

    def makespan(self, reset: float) -> float:
        """Returns the makespan under the policy: the total time over the successes not aborted."""
        return self.shares().makespan(reset)

    def reactive_makespan(self, reset: float) -> float:
        """Returns the makespan if nothing is aborted."""
        s = self.reactive().shares()
        return reactive_makespan(s.ncs, s.ncf, s.mts, s.mtf, reset)

    def saving(self, reset: float) -> float:
        """Returns the share of the makespan that the policy saves. It is never less than -1."""
        return max(1 - self.makespan(reset) / self.reactive_makespan(reset), -1.0)

    def saving_bounds(self, reset: float, alpha: float) -> tuple[float, float]:
        """Returns a lower and an upper bound on the saving, each wrong with probability `alpha`.

        They come from a Bayesian bootstrap. The lower bound adds one attempt of the worst kind, a
        success that is aborted late. Without it, a few lucky aborts and no wrong one would look
        like a certain saving.
        """
        spent = np.minimum(self.durations, self.abort_times) + reset
        succeeds = ~self.has_failed & ~self.is_aborted
        # Seconds and successes with the policy, and then without it.
        columns = np.column_stack([spent, succeeds, self.durations + reset, ~self.has_failed])
        columns *= self.weights[:, None]
        rng = np.random.default_rng(0)
        totals = np.array(
            [rng.exponential(size=len(columns)) @ columns for _ in range(_BOOTSTRAP_DRAWS)]
        )
        late = float(np.average(self.durations, weights=self.weights)) + reset
        worst = rng.exponential(self.weights.max(), (_BOOTSTRAP_DRAWS, 1)) * [late, 0, late, 1]

        def quantile(totals: Floats, level: float) -> float:
            seconds, successes, reactive_seconds, reactive_successes = totals.T
            makespans = seconds / np.maximum(successes, 1e-12)
            savings = 1 - makespans * reactive_successes / reactive_seconds
            return max(float(np.quantile(savings, level)), -1.0)

        return quantile(totals + worst, alpha), quantile(totals, 1 - alpha)
