"""The inputs of the plan monitor: the state of the task, and a model that predicts plans."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from exec_monitor.domain.bookmarks import Bookmark
from exec_monitor.domain.calls import Call
from exec_monitor.models.time_left import TimeLeft

NO_PLAN = -1  # Stands in for a plan's index, as in the ROS messages.

Entry = tuple[int, ...]  # The path of indexes to a step in a plan's ground tree.


class FailedStep(NamedTuple):
    """A step at which a plan failed, or a route's `leg` from a `place` that failed or was left."""

    plan_index: int
    entry: Entry = ()
    leg: Call | None = None
    place: str = ""
    elapsed: float = 0.0


@dataclass(frozen=True)
class RunningPlan:
    """The plan that is running, and how far it has come.

    `entry` is the path of indexes to the running step in the plan's ground tree. Give `time_left`
    if more is known about that step than the time spent, for example from its feedback. `bookmarks`
    say how far its repeats, timeouts and parallel branches have come.
    """

    index: int
    entry: tuple[int, ...] = ()
    step_elapsed: float = 0.0
    time_left: TimeLeft | None = None
    bookmarks: tuple[Bookmark, ...] = ()


@dataclass(frozen=True, kw_only=True)
class TaskSituation:
    """The state of a task at one moment, which the paper calls the execution state.

    `elapsed` is the seconds since the task began. The `excluded` plans may not be chosen, except
    to retry the last of the `failed_steps`. On a route, `place` is the last one reached, `leg` is
    the call that leads on from it, and it `needs_retreat` if the last leg failed or was left.
    """

    facts: frozenset[Call]
    elapsed: float
    running: RunningPlan | None = None
    excluded: frozenset[int] = frozenset()
    failed_steps: tuple[FailedStep, ...] = ()
    place: str = ""
    leg: Call | None = None
    needs_retreat: bool = False


class Outlook(Protocol):
    """A prediction for a plan, from some point in it to its end."""

    def chance_within(self, seconds: float) -> float:
        """Returns the probability that the plan succeeds within that time."""


class PlanModel(Protocol):
    """A model that predicts whether plans will succeed, and when."""

    def begin_tick(self) -> None:
        """Prepares for a round of predictions, for example by reading new attempts."""

    def outlook(
        self, task: str, facts: frozenset[Call], running: RunningPlan | None = None
    ) -> Outlook | None:
        """Predicts a plan from its beginning, or from its running step.

        Returns None if the plan cannot start now. Raises `AssessmentError` if one of its actions
        is unknown.
        """
