"""An attempt as the models see it."""

from typing import NamedTuple

from exec_monitor.experience import Attempt, Outcome

# What tells an action's attempts apart: its arguments, and which precondition held.
Traits = tuple[tuple[str, str], ...]


class Observation(NamedTuple):
    """`start` and `end` are calendar seconds, also where the robot's clock is simulated."""

    action: str
    traits: Traits
    outcome: Outcome
    duration: float | None
    start: float
    end: float
    robot: str

    @classmethod
    def of(cls, attempt: Attempt, traits: Traits) -> "Observation":
        """An attempt, with the traits that were read from it."""
        start = end = attempt.happened
        if attempt.wall_start is None:
            end += attempt.duration or 0.0
        return cls(
            attempt.action, traits, attempt.outcome, attempt.duration, start, end, attempt.robot
        )
