"""Summarises how the other robots of a fleet do at one action."""

import math
from typing import NamedTuple

# Similarity is the strength, in attempts, of the beta distribution of the robots' success rates.
# Robots always differ a little, however alike their records are.
_MAX_SIMILARITY = 100.0
# With fewer peers than this, their spread cannot be measured, and the default is used.
_MIN_PEERS_FOR_SPREAD, _DEFAULT_SIMILARITY = 3, 20.0
# What it takes to call a robot worse than its peers.
_MIN_ATTEMPTS, _MIN_GAP, _SIGNIFICANCE = 5, 0.05, 0.001


class PeerRecord(NamedTuple):
    """The success rates of several robots at one action, as sums over the robots.

    Each robot counts once, however busy it is. If n is a robot's number of successes and failures,
    and r its success rate, then `shares` is the sum of r, `squares` of r², and `inverses` of 1 / n.
    """

    robots: int
    attempts: int
    shares: float
    squares: float
    inverses: float

    @property
    def mean(self) -> float:
        """A typical robot's chance of success."""
        effective_count = self.robots**2 / self.inverses
        return (self.shares / self.robots * effective_count + 0.5) / (effective_count + 1)

    @property
    def weight(self) -> float:
        """How many of another robot's own attempts this record is worth."""
        robots, mean = self.robots, self.mean
        similarity = _DEFAULT_SIMILARITY
        if robots >= _MIN_PEERS_FOR_SPREAD:
            variance = (self.squares - self.shares**2 / robots) / (robots - 1)
            # The variance between robots, less what sampling alone would give.
            between = variance / (mean * (1 - mean)) - self.inverses / robots
            similarity = max(1 / max(between, 1 / _MAX_SIMILARITY) - 1, 1.0)
        return 1 / (1 / similarity + self.inverses / robots**2)

    def without(self, successes: int, failures: int) -> "PeerRecord | None":
        """Returns the record without one of its robots, or None if that was the only one."""
        if not (count := successes + failures):
            return self
        own = (1, count, successes / count, (successes / count) ** 2, 1 / count)
        rest = PeerRecord._make(total - part for total, part in zip(self, own, strict=True))
        return rest if rest.robots else None

    def outdoes(self, successes: int, failures: int) -> bool:
        """Tells whether a robot is clearly worse, and under 0.1% of peers would do as badly."""
        count = successes + failures
        if count < _MIN_ATTEMPTS or successes / count > self.mean - _MIN_GAP:
            return False
        from scipy.special import betainc  # Slow to import, and seldom needed.

        # A beta distribution with the same variance approximates the beta-binomial's tail.
        weight = 1 / (1 / self.weight + 1 / count)
        share = (successes + 0.5) / count
        tail = betainc(self.mean * weight, (1 - self.mean) * weight, min(share, 1.0))
        return bool(math.isfinite(tail) and tail < _SIGNIFICANCE)

    def warning(self, action: str, successes: int, failures: int) -> str:
        """Returns a warning if a robot is worse than its peers, and an empty string if not."""
        if not self.outdoes(successes, failures):
            return ""
        return (
            f"This robot is worse at {action} than its peers: "
            f"{successes / (successes + failures):.0%} succeed, against {self.mean:.0%}."
        )
