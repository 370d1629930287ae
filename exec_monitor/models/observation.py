"""An attempt as the models see it."""

from typing import NamedTuple

from exec_monitor.domain.scripts import Action
from exec_monitor.experience import Attempt, Outcome
from exec_monitor.experience.failures import Failure, failure_of, server_outcome, timeout_in

# What tells an action's attempts apart: its arguments, and which precondition held.
ContextKey = tuple[tuple[str, str], ...]

_SAME_TIMEOUT = 1.001  # Messages round it.


class Observation(NamedTuple):
    """An attempt, read as a step of the action as it is declared now.

    `outcome` says whether the step worked, and `failure` why not. `reported` is how the server
    ended it, which decides what its duration teaches. `start` and `end` are calendar seconds, also
    where the robot's clock is simulated; `sim_start` is then the start on that clock.
    """

    action: str
    traits: ContextKey
    outcome: Outcome
    duration: float | None
    start: float
    end: float
    robot: str
    failure: Failure | None
    reported: Outcome | None
    sim_start: float | None = None

    @classmethod
    def of(cls, attempt: Attempt, traits: ContextKey, action: Action | None) -> "Observation":
        """An attempt, with the traits that were read from it."""
        start = end = attempt.happened
        if attempt.wall_start is None:
            end += attempt.duration or 0.0
        failure = failure_of(attempt, action.binding.timeout if action else None)
        outcome = Outcome.FAILED if failure else attempt.outcome
        if action and _had_less_time(attempt, action):
            outcome = Outcome.CANCELLED
        known = attempt.duration, start, end, attempt.robot, failure, server_outcome(attempt)
        sim_start = None if attempt.wall_start is None else attempt.start
        return cls(attempt.action, traits, outcome, *known, sim_start)


def _had_less_time(attempt: Attempt, action: Action) -> bool:
    """Whether it ran into a timeout that has since been raised, and so might work now."""
    then, now = timeout_in(attempt), action.binding.timeout
    return then is not None and (now is None or now > then * _SAME_TIMEOUT)
