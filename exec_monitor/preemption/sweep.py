"""The makespan as one figure changes and the rest stay, as in figure 6 of Watson and Correll."""

from typing import NamedTuple

import numpy as np

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.makespan import Shares
from exec_monitor.preemption.trials import Trials

_POINTS = 60


class Setting(NamedTuple):
    """`caught` is the share of failures that are preempted; `kept`, of successes that are not."""

    failure_rate: float
    caught: float
    kept: float
    mts: float
    mtf: float
    mtn: float

    @classmethod
    def of(cls, trials: Trials) -> "Setting":
        """As measured."""
        judged, plain = trials.shares(), trials.reactive().shares()
        caught, kept = judged.tn / (plain.ncf or 1.0), 1 - judged.fn / (plain.ncs or 1.0)
        return cls(plain.ncf / plain.total, caught, kept, plain.mts, plain.mtf, judged.mtn)

    def shares(self) -> Shares:
        """A verdict that is later than the attempt's usual end comes too late to preempt it."""
        failures, successes = self.failure_rate, 1 - self.failure_rate
        tn = failures * self.caught * (self.mtn < self.mtf)
        fn = successes * (1 - self.kept) * (self.mtn < self.mts)
        times = {"mts": self.mts, "mtf": self.mtf, "mtn": self.mtn}
        return Shares(tp=successes - fn, fn=fn, tn=tn, fp=failures - tn, **times)


def sweep(setting: Setting, name: str, reset: float) -> tuple[Floats, Floats, Floats]:
    """Values of one field, and the reactive and the preemptive makespan at each."""
    longest = max(setting.mts, setting.mtf)
    low, high = {"failure_rate": (0, 0.9), "caught": (0, 1), "kept": (0.2, 1)}.get(
        name, (0, longest * (1 if name == "mtn" else 2))
    )
    values = np.linspace(low, high, _POINTS)
    settings = [setting._replace(**{name: value}) for value in values]
    reactive = [s._replace(caught=0, kept=1).shares().makespan(reset) for s in settings]
    return values, np.array(reactive), np.array([s.shares().makespan(reset) for s in settings])
