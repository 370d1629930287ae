"""Decides, from the robot's own attempts, whether preemption is on."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from exec_monitor.common.model_files import Stored
from exec_monitor.preemption.model import Model
from exec_monitor.preemption.resampling import Positive

# The odds that it takes to turn preemption on and off. Training's proof counts for odds of 20, and
# each of the two ways to turn on has half of the 5% of doubt.
ON_ODDS, PROVEN_ODDS, OFF_ODDS = 40.0, 20.0, 20.0
_STAKES = np.array([0.15, 0.3, 0.5, 0.7, 0.9])
_MEMORY = 100.0  # Attempts, for the makespan.
_PRIOR = 20.0
_RECENT = 0.2  # The latest verdict's share in a mean.


class ActivationTest(Stored):
    """Learns from each doomed attempt that ran to its end what aborting it would have gained.

    That gain is the time that was left, less one makespan if it succeeded. Preemption saves time
    exactly if its mean is positive. In shadow mode, `wealth` bets on that at several stakes: with
    no real gain, the chance that it ever grows n-fold is under 1 in n, however often one looks.

    Once on, `doubt` is Page's cumulative sum of log odds that as many verdicts are wrong as would
    cancel the gain, and not half as many. Its ratio needs the mean makespans `won` by a right
    verdict and `lost` by a wrong one.
    """

    version: int = 1
    model: str
    is_on: bool = False
    wealth: Annotated[tuple[float, ...], Field(min_length=5, max_length=5)] = (1.0,) * len(_STAKES)
    doubt: float = Field(default=0.0, ge=0)
    won: Positive = 0.5
    lost: Positive = 0.5
    seconds: Positive
    successes: Positive
    checked: int = 0  # Doomed attempts that ran to their end,
    wrong: int = 0  # and those of them that succeeded.
    gained: float = 0.0  # The seconds that aborting them would have saved.
    preempted: int = 0

    @classmethod
    def for_model(cls, model: Model) -> "ActivationTest":
        """Every new model starts in shadow mode."""
        evidence = model.description.evidence
        return cls(
            model=model.id,
            wealth=(PROVEN_ODDS if evidence.is_proven else 1.0,) * len(_STAKES),
            seconds=_PRIOR * evidence.reactive_makespan,
            successes=_PRIOR,
        )

    @property
    def makespan(self) -> float:
        """With no preemption, lately."""
        return self.seconds / self.successes

    @property
    def seconds_saved(self) -> float | None:
        """By the preemptions, if they were like the verdicts that were checked."""
        return self.preempted * self.gained / self.checked if self.checked else None

    def spared_share(self, usual: float) -> float:
        """The share of doomed attempts to let run on. Doubt raises it, to be settled soon."""
        return usual + (1 - usual) * min(self.doubt / math.log(OFF_ODDS), 1.0)

    def after(
        self, *, seconds: float, has_failed: bool, weight: float, seconds_left: float | None
    ) -> "ActivationTest":
        """After an attempt that ran to its end. `seconds_left` is from its verdict of doom."""
        kept = (1 - 1 / _MEMORY) ** weight
        changes: dict[str, object] = {
            "seconds": kept * self.seconds + weight * seconds,
            "successes": max(kept * self.successes + weight * (not has_failed), 1e-3),
        }
        if seconds_left is not None:
            gain = seconds_left / self.makespan - (not has_failed)
            changes |= {"checked": self.checked + 1, "wrong": self.wrong + (not has_failed)}
            changes["gained"] = self.gained + gain * self.makespan
            name, mean = ("won", self.won) if has_failed else ("lost", self.lost)
            changes[name] = mean + _RECENT * (max(gain if has_failed else -gain, 1e-3) - mean)
            changes |= self._watched(has_failed) if self.is_on else self._bet(gain)
        return self.model_copy(update=changes)

    def _bet(self, gain: float) -> dict[str, object]:
        # One attempt that hung must not decide alone.
        wealth = np.array(self.wealth) * (1 + _STAKES * min(gain, 1.0))
        return {
            "wealth": tuple(wealth.tolist()),
            "is_on": bool(wealth.mean() >= ON_ODDS),
        }

    def _watched(self, is_right: bool) -> dict[str, object]:
        even = self.won / (self.won + self.lost)  # The share of wrong verdicts that leaves no gain.
        doubt = max(self.doubt + math.log((1 - even) / (1 - even / 2) if is_right else 2), 0.0)
        if doubt < math.log(OFF_ODDS):
            return {"doubt": doubt}
        return {"is_on": False, "doubt": 0.0, "wealth": (1.0,) * len(_STAKES)}
