"""Where a task stands, and what a model of plans must be able to say about it."""

from dataclasses import dataclass
from typing import Protocol

from exec_monitor.domain.calls import Call
from exec_monitor.models.time_left import TimeLeft


@dataclass(frozen=True)
class RunningPlan:
    """`entry` is the path of indexes to the running step, in the plan's ground tree.

    `time_left` is for a caller that knows more of that step than the time spent.
    """

    index: int
    entry: tuple[int, ...] = ()
    step_elapsed: float = 0.0
    time_left: TimeLeft | None = None


@dataclass(frozen=True, kw_only=True)
class TaskSituation:
    """`elapsed` is seconds since the task began. `excluded` are plans that may not be chosen."""

    facts: frozenset[Call]
    elapsed: float
    running: RunningPlan | None = None
    excluded: frozenset[int] = frozenset()


class Outlook(Protocol):
    """What is expected of a plan from some point on."""

    def chance_within(self, seconds: float) -> float:
        """The chance of succeeding in that time."""


class PlanModel(Protocol):
    """Gives outlooks. For a plan with an unknown action, it raises `AssessmentError`."""

    def begin_tick(self) -> None:
        """Called before each round of questions."""

    def outlook(
        self, task: str, facts: frozenset[Call], running: RunningPlan | None = None
    ) -> Outlook | None:
        """From the plan's beginning, or from its running step. None if it cannot run now."""
