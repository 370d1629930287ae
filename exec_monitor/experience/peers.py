"""How the other robots of a fleet do at one action."""

import math
from typing import NamedTuple

# Robots always differ a little, however alike their records are.
_MOST_ALIKE = 100.0
_FEWEST_PEERS_FOR_SPREAD, _LIKENESS_OF_FEW = 3, 20.0
_FEWEST_ATTEMPTS, _LEAST_GAP, _DOUBT = 5, 0.05, 0.001


class PeerRecord(NamedTuple):
    """Sums over robots, so that each counts once however busy it is.

    With a robot's successes and failures as n, and its share of successes as r, the last three are
    the sums of r, of r squared, and of 1 / n.
    """

    robots: int
    attempts: int
    shares: float
    squares: float
    inverses: float

    @property
    def mean(self) -> float:
        """The usual robot's chance of success."""
        certainty = self.robots**2 / self.inverses
        return (self.shares / self.robots * certainty + 0.5) / (certainty + 1)

    @property
    def weight(self) -> float:
        """How many of another robot's own attempts this record is worth."""
        robots, mean = self.robots, self.mean
        likeness = _LIKENESS_OF_FEW
        if robots >= _FEWEST_PEERS_FOR_SPREAD:
            variance = (self.squares - self.shares**2 / robots) / (robots - 1)
            # Less what luck alone would give.
            between = variance / (mean * (1 - mean)) - self.inverses / robots
            likeness = max(1 / max(between, 1 / _MOST_ALIKE) - 1, 1.0)
        return 1 / (1 / likeness + self.inverses / robots**2)

    def without(self, successes: int, failures: int) -> "PeerRecord | None":
        """Less one of its robots; None if that was the only one."""
        if not (count := successes + failures):
            return self
        own = (1, count, successes / count, (successes / count) ** 2, 1 / count)
        rest = PeerRecord._make(total - part for total, part in zip(self, own, strict=True))
        return rest if rest.robots else None

    def outdoes(self, successes: int, failures: int) -> bool:
        """Whether under one in a thousand robots like these would do as badly, by a clear gap."""
        count = successes + failures
        if count < _FEWEST_ATTEMPTS or successes / count > self.mean - _LEAST_GAP:
            return False
        from scipy.special import betainc  # Slow to import, and seldom needed.

        # The beta-binomial's tail, by the beta distribution with its variance.
        weight = 1 / (1 / self.weight + 1 / count)
        share = (successes + 0.5) / count
        tail = betainc(self.mean * weight, (1 - self.mean) * weight, min(share, 1.0))
        return bool(math.isfinite(tail) and tail < _DOUBT)

    def warning(self, action: str, successes: int, failures: int) -> str:
        """Empty unless a robot with this record is worse than its peers."""
        if not self.outdoes(successes, failures):
            return ""
        return (
            f"This robot is worse at {action} than its peers: "
            f"{successes / (successes + failures):.0%} succeed, against {self.mean:.0%}."
        )
