"""Predicts the outcome and the time left of an attempt that is still running."""

from typing import NamedTuple

import numpy as np

from exec_monitor.models.distribution import Distribution, even_shares

# An attempt is overdue once fewer than this share of successes would have taken as long.
OVERDUE_SHARE = 0.02
# A few attempts are outliers, unlike any seen before. The action's success rate says nothing about
# them, so they are as likely to fail as not. Their durations have Pareto tails.
_OUTLIER_SHARE = 0.004
_SUCCESS_EXPONENT, _FAILURE_EXPONENT = 2.0, 1.0
_TAIL_POINTS = 40


class TimeLeft(NamedTuple):
    """A running attempt's chance of success, and its seconds left if it succeeds or fails."""

    chance: float
    if_success: Distribution
    if_failure: Distribution
    is_overdue: bool = False

    @property
    def mean(self) -> float:
        """The expected seconds until it ends, either way."""
        return self.chance * self.if_success.mean + (1 - self.chance) * self.if_failure.mean

    @property
    def median(self) -> float:
        """The median seconds left in a success."""
        return float(self.if_success.quantiles([0.5])[0])

    def with_timeout(self, timeout: float | None, elapsed: float) -> "TimeLeft":
        """Returns the prediction for a step that fails when its timeout runs out."""
        if timeout is None:
            return self
        left = max(timeout - elapsed, 0.0)
        times_out = self.chance * (1 - self.if_success.share_within(left))
        failing = Distribution(np.minimum(self.if_failure.seconds, left), self.if_failure.weights)
        if times_out:
            failing = failing.mixed(1 - self.chance, Distribution.exactly(left), times_out)
        return TimeLeft(
            self.chance - times_out, self.if_success.within(left), failing, self.is_overdue
        )


def after_waiting(start: TimeLeft, seconds: float) -> TimeLeft:
    """Updates a prediction, given that the attempt is still running `seconds` later."""
    if seconds <= 0:
        return start
    chance, usual = start.chance, max(start.if_success.mean, 1e-3)
    outliers = _OUTLIER_SHARE * min(chance, 0.5) if chance else _OUTLIER_SHARE
    succeeds, if_success = _still_running(
        start.if_success, chance, outliers, usual, _SUCCESS_EXPONENT, seconds
    )
    fails, if_failure = _still_running(
        start.if_failure, 1 - chance, outliers, usual, _FAILURE_EXPONENT, seconds
    )
    is_overdue = succeeds < OVERDUE_SHARE * chance
    # A chance that is stated to be exactly 0 or 1 stays so.
    return TimeLeft(
        succeeds / (succeeds + fails) if 0 < chance < 1 else chance,
        if_success,
        if_failure,
        is_overdue,
    )


def _still_running(
    durations: Distribution,
    share: float,
    outliers: float,
    usual: float,
    exponent: float,
    spent: float,
) -> tuple[float, Distribution]:
    """Returns the share of all attempts that reach one outcome after `spent`, and their time left.

    `share` of all attempts have that outcome, with the given `durations`. A Pareto tail is added
    for the `outliers`, which begins at the `usual` duration or at `spent`, whichever is later.
    """
    first = int(np.searchsorted(durations.seconds, spent, "right"))
    tail_share = outliers * min(usual / spent, 1.0) ** exponent
    tail = max(spent, usual) * even_shares(_TAIL_POINTS) ** (-1 / exponent)
    weights = np.append(
        share * durations.weights[first:], np.full(_TAIL_POINTS, tail_share / _TAIL_POINTS)
    )
    left = np.append(durations.seconds[first:], tail) - spent
    return float(weights.sum()), Distribution.of(left, weights)
