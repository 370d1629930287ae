"""What a rule would have done to attempts that really ran to their end."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.makespan import Shares
from exec_monitor.preemption.rules import Decision
from exec_monitor.preemption.signals import LabelledSignal

_DRAWS = 4_000


@dataclass(frozen=True)
class Trials:
    """One entry an attempt. `abort_times` is infinite where it would have run on."""

    durations: Floats
    has_failed: NDArray[np.bool_]
    weights: Floats
    abort_times: Floats
    is_cleared: NDArray[np.bool_]

    @classmethod
    def of(cls, examples: Sequence[LabelledSignal], decisions: Sequence[Decision] = ()) -> "Trials":
        """With no decisions, nothing is preempted."""
        decisions = decisions or [Decision()] * len(examples)
        return cls(
            np.array([example.duration for example in examples]),
            np.array([bool(example.has_failed) for example in examples]),
            np.array([example.weight for example in examples]),
            np.array([decision.abort_time for decision in decisions]),
            np.array([decision.is_cleared for decision in decisions]),
        )

    @property
    def is_aborted(self) -> NDArray[np.bool_]:
        """A verdict that comes as the attempt ends is too late."""
        return self.abort_times < self.durations

    def reactive(self) -> "Trials":
        """The same attempts with no classifier."""
        never = np.full(len(self.durations), np.inf)
        return replace(self, abort_times=never, is_cleared=np.zeros_like(self.is_cleared))

    def shares(self) -> Shares:
        """Weighted counts, and mean times."""
        failed, aborted = self.has_failed, self.is_aborted
        cleared, unjudged = self.is_cleared & ~aborted, ~self.is_cleared & ~aborted

        def count(chosen: NDArray[np.bool_]) -> float:
            return float(self.weights[chosen].sum())

        def mean(seconds: Floats, chosen: NDArray[np.bool_]) -> float:
            return float(seconds[chosen] @ self.weights[chosen]) / (count(chosen) or 1.0)

        return Shares(
            tp=count(cleared & ~failed),
            fn=count(aborted & ~failed),
            tn=count(aborted & failed),
            fp=count(cleared & failed),
            ncs=count(unjudged & ~failed),
            ncf=count(unjudged & failed),
            mts=mean(self.durations, ~aborted & ~failed),
            mtf=mean(self.durations, ~aborted & failed),
            mtn=mean(self.abort_times, aborted),
        )

    def makespan(self, reset: float) -> float:
        """Total time over successes kept."""
        return self.shares().makespan(reset)

    def saving(self, reset: float) -> float:
        """The share of the makespan that preemption saves. Losing every success gives -1."""
        return max(1 - self.makespan(reset) / self.reactive().makespan(reset), -1.0)

    def saving_bounds(self, reset: float, doubt: float) -> tuple[float, float]:
        """The saving is under the first, or over the second, each with a chance of `doubt`.

        By a Bayesian bootstrap. The lower bound allows for one more attempt of the worst kind, a
        success lost late: without it, a few lucky aborts and no wrong one would look like proof.
        """
        spent = np.minimum(self.durations, self.abort_times) + reset
        is_kept = ~self.has_failed & ~self.is_aborted
        columns = np.column_stack([spent, is_kept, self.durations + reset, ~self.has_failed])
        columns *= self.weights[:, None]
        random = np.random.default_rng(0)
        totals = np.array([random.exponential(size=len(columns)) @ columns for _ in range(_DRAWS)])
        late = float(np.average(self.durations, weights=self.weights)) + reset
        worst = random.exponential(self.weights.max(), (_DRAWS, 1)) * [late, 0, late, 1]

        def quantile(totals: Floats, share: float) -> float:
            seconds, kept, reactive_seconds, successes = totals.T
            savings = 1 - seconds / np.maximum(kept, 1e-12) * successes / reactive_seconds
            return max(float(np.quantile(savings, share)), -1.0)

        return quantile(totals + worst, doubt), quantile(totals, 1 - doubt)
