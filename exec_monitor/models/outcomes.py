"""The chance that an action succeeds."""

from collections.abc import Sequence
from dataclasses import dataclass

from exec_monitor.experience import Attempt, Outcome

MEMORY = 0.99
BORROWED_ATTEMPTS = 2.0


@dataclass(frozen=True)
class Rate:
    """A beta distribution over a chance of success."""

    successes: float = 0.5
    failures: float = 0.5

    @property
    def mean(self) -> float:
        """The chance that the next attempt succeeds."""
        return self.successes / (self.successes + self.failures)

    def after(self, attempts: Sequence[Attempt]) -> "Rate":
        """The rate once these decided attempts are seen. Older ones count for less."""
        successes, failures = self.successes, self.failures
        for age, attempt in enumerate(reversed(attempts)):
            successes += MEMORY**age * (attempt.outcome is Outcome.SUCCEEDED)
            failures += MEMORY**age * (attempt.outcome is Outcome.FAILED)
        return Rate(successes, failures)


def success_rate(same: Sequence[Attempt], others: Sequence[Attempt]) -> Rate:
    """From attempts with the same arguments, starting from what the action's others show."""
    if not others:
        return Rate().after(same)
    mean = Rate().after(others).mean
    return Rate(BORROWED_ATTEMPTS * mean, BORROWED_ATTEMPTS * (1 - mean)).after(same)
