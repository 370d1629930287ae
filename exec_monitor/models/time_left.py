"""What to expect of an attempt that is still running."""

from typing import NamedTuple

import numpy as np

from exec_monitor.models.distribution import Distribution, even_shares

# An attempt is overdue once fewer than this share of successes would have taken as long.
OVERDUE_SHARE = 0.02
# A few attempts are unlike all that were seen, and the action's rate says nothing about them: they
# are as likely to fail as not. They have Pareto tails, and a failure's is the longer.
_UNLIKE_SHARE = 0.004
_SUCCESS_TAIL, _FAILURE_TAIL = 2.0, 1.0
_TAIL_POINTS = 40


class TimeLeft(NamedTuple):
    """The chance of success given the time spent, and the seconds left either way."""

    chance: float
    if_success: Distribution
    if_failure: Distribution
    is_overdue: bool = False

    def with_timeout(self, timeout: float | None, elapsed: float) -> "TimeLeft":
        """The same for a step, which fails when its timeout has run out."""
        if timeout is None:
            return self
        left = max(timeout - elapsed, 0.0)
        late = self.chance * (1 - self.if_success.share_within(left))
        failing = Distribution(np.minimum(self.if_failure.seconds, left), self.if_failure.weights)
        if late:
            failing = failing.mixed(1 - self.chance, Distribution.exactly(left), late)
        return TimeLeft(self.chance - late, self.if_success.within(left), failing, self.is_overdue)


def after_waiting(start: TimeLeft, seconds: float) -> TimeLeft:
    """What was expected at the start, given that `seconds` have passed with no end."""
    if seconds <= 0:
        return start
    chance, usual = start.chance, max(start.if_success.mean, 1e-3)
    unlike = _UNLIKE_SHARE * min(chance, 0.5) if chance else _UNLIKE_SHARE
    succeeds, if_success = _beyond(start.if_success, chance, unlike, usual, _SUCCESS_TAIL, seconds)
    fails, if_failure = _beyond(start.if_failure, 1 - chance, unlike, usual, _FAILURE_TAIL, seconds)
    is_overdue = succeeds < OVERDUE_SHARE * chance
    # A chance that is stated to be exactly 0 or 1 stays so.
    return TimeLeft(
        succeeds / (succeeds + fails) if 0 < chance < 1 else chance,
        if_success,
        if_failure,
        is_overdue,
    )


def _beyond(
    whole: Distribution, share: float, unlike: float, usual: float, exponent: float, spent: float
) -> tuple[float, Distribution]:
    """The share of all attempts that end this way after `spent`, and how much later."""
    first = int(np.searchsorted(whole.seconds, spent, "right"))
    tail_share = unlike * min(usual / spent, 1.0) ** exponent
    tail = max(spent, usual) * even_shares(_TAIL_POINTS) ** (-1 / exponent)
    weights = np.append(
        share * whole.weights[first:], np.full(_TAIL_POINTS, tail_share / _TAIL_POINTS)
    )
    left = np.append(whole.seconds[first:], tail) - spent
    return float(weights.sum()), Distribution.of(left, weights)
