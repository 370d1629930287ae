"""Turns preemption on and off for one action, by sequential tests on the robot's own attempts."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from exec_monitor.common.model_files import Stored

Positive = Annotated[float, Field(gt=0)]
DEFAULT_HOLDOUT_SHARE = 0.1

# Preemption turns on when the evidence that it saves time reaches 40 to 1. A model that passed
# cross-validation starts at 20 to 1. It is 40 because a useless model can get there in two ways,
# with or without passing, and each way gets half of the 5% risk.
ON_ODDS, PROVEN_ODDS = 40.0, 20.0
OFF_ODDS = 20.0
_STAKES = np.array([0.15, 0.3, 0.5, 0.7, 0.9])  # The share of its wealth that each bet risks.
_MAKESPAN_MEMORY = 100.0  # The makespan follows about this many latest attempts.
_PRIOR_SUCCESSES = 20.0  # The makespan from training has the weight of this many successes.
_SMOOTHING = 0.2  # The weight of the latest value in `won` and `lost`.


class ActivationTest(Stored):
    """Tests whether aborting a model's predicted failures saves time, and so whether to do it.

    It learns from each attempt that was predicted to fail and still ran to its end. Aborting that
    attempt would have gained the time that was left, less one makespan if it succeeded.
    Preemption saves time exactly if the mean of this gain is positive.

    In shadow mode, a test by betting looks for a positive mean. Without one, the probability that
    the bets' wealth ever grows n-fold is under 1/n, however often one looks. Once preemption is on,
    Page's CUSUM test watches for so many wrong predictions that the gain is gone.

    The fields are the keys of `gate.json`.
    """

    version: int = 1
    model: str  # The model's id.
    is_on: bool = False
    # The wealth of the bet at each of the stakes. Their mean is the evidence, as odds.
    wealth: Annotated[tuple[float, ...], Field(min_length=5, max_length=5)] = (1.0,) * len(_STAKES)
    doubt: float = Field(default=0.0, ge=0)  # The CUSUM statistic, in log odds.
    won: Positive = 0.5  # The mean gain of a right prediction, in makespans.
    lost: Positive = 0.5  # The mean loss of a wrong prediction, in makespans.
    seconds: Positive  # The time that recent attempts took, with older ones fading out.
    successes: Positive  # The successes among those attempts.
    checked: int = 0  # The predicted failures that ran to their end.
    wrong: int = 0  # Those of them that succeeded.
    gained: float = 0.0  # The seconds that aborting all of them would have saved.
    preempted: int = 0  # The attempts that were aborted.

    @classmethod
    def after_training(cls, model: str, makespan: float, *, is_proven: bool) -> "ActivationTest":
        """Returns the test for a newly trained model, which starts in shadow mode."""
        return cls(
            model=model,
            wealth=(PROVEN_ODDS if is_proven else 1.0,) * len(_STAKES),
            seconds=_PRIOR_SUCCESSES * makespan,
            successes=_PRIOR_SUCCESSES,
        )

    @property
    def makespan(self) -> float:
        """The recent makespan, as it would be without preemption."""
        return self.seconds / self.successes

    @property
    def seconds_saved(self) -> float | None:
        """The estimated time that the aborts have saved, or None if no prediction was checked."""
        return self.preempted * self.gained / self.checked if self.checked else None

    def holdout_share(self, base_share: float) -> float:
        """Returns the share of predicted failures to let finish, so that they can be checked.

        It rises from `base_share` to 1 as the CUSUM nears its limit, to settle the question sooner.
        """
        return base_share + (1 - base_share) * min(self.doubt / math.log(OFF_ODDS), 1.0)

    def after_abort(self) -> "ActivationTest":
        """Returns the test after an attempt that was aborted, whose outcome is unknown."""
        return self.model_copy(update={"preempted": self.preempted + 1})

    def after_attempt(
        self, *, seconds: float, has_failed: bool, weight: float, seconds_left: float | None
    ) -> "ActivationTest":
        """Returns the test after an attempt that ran to its end, and took `seconds` with its reset.

        `seconds_left` is how long it ran after it was predicted to fail, or None if it never was.
        """
        decay = (1 - 1 / _MAKESPAN_MEMORY) ** weight
        changes: dict[str, object] = {
            "seconds": decay * self.seconds + weight * seconds,
            "successes": max(decay * self.successes + weight * (not has_failed), 1e-3),
        }
        if seconds_left is not None:
            gain = seconds_left / self.makespan - (not has_failed)  # In makespans.
            changes["checked"] = self.checked + 1
            changes["gained"] = self.gained + gain * self.makespan
            if has_failed:
                changes["won"] = _smoothed(self.won, gain)
            else:
                changes["wrong"] = self.wrong + 1
                changes["lost"] = _smoothed(self.lost, -gain)
            changes |= self._cusum_step(has_failed) if self.is_on else self._betting_step(gain)
        return self.model_copy(update=changes)

    def _betting_step(self, gain: float) -> dict[str, object]:
        # The gain is capped, so that one attempt that hung cannot turn preemption on by itself.
        wealth = np.array(self.wealth) * (1 + _STAKES * min(gain, 1.0))
        return {"wealth": tuple(wealth.tolist()), "is_on": bool(wealth.mean() >= ON_ODDS)}

    def _cusum_step(self, was_right: bool) -> dict[str, object]:
        # The test compares the share of wrong predictions that cancels the gain with half of it.
        break_even = self.won / (self.won + self.lost)
        likelihood_ratio = (1 - break_even) / (1 - break_even / 2) if was_right else 2
        cusum = max(self.doubt + math.log(likelihood_ratio), 0.0)
        if cusum < math.log(OFF_ODDS):
            return {"doubt": cusum}
        return {"is_on": False, "doubt": 0.0, "wealth": (1.0,) * len(_STAKES)}


def _smoothed(mean: float, value: float) -> float:
    return mean + _SMOOTHING * (max(value, 1e-3) - mean)
