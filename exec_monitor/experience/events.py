"""Defines the records of what the executor did. Each has a ROS message with the same fields."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

NO_ANSWER = "Nobody answered."
SUCCEEDED, FAILED, CANCELLED, UNFINISHED = "succeeded", "failed", "cancelled", "unfinished"


@dataclass(frozen=True, kw_only=True)
class Switch:
    """A change of plan. Each of `plans` has the fields of `PlanUtility.msg`."""

    id: str
    time: float
    task_id: str
    elapsed: float
    from_plan: str
    to_plan: str
    reason: str
    plans: tuple[Mapping[str, Any], ...]


@dataclass(frozen=True, kw_only=True)
class Recovery:
    """The recovery option that was chosen after a failure, and its result."""

    id: str
    time: float
    task_id: str
    failure: str
    kind: str
    plan: str
    step: str
    assessed: float
    chance: float
    reason: str
    succeeded: bool
    duration: float

    @property
    def story(self) -> str:
        """A few sentences that say what failed, what was chosen, and whether that worked."""
        if self.reason.endswith(NO_ANSWER):
            return f"{self.failure} {self.reason}"
        return f"{self.failure} {self.reason} That {'worked' if self.succeeded else 'failed'}."


@dataclass(frozen=True, kw_only=True)
class GoalRun:
    """One task goal of a typed command, with the facts that held when it was chosen."""

    id: str
    time: float
    task_id: str
    sentence: str
    facts: tuple[str, ...]
    goal: str
    succeeded: bool


@dataclass(frozen=True, kw_only=True)
class StepRun:
    """One step of a task's run."""

    position: str
    step: str
    elapsed: float = 0.0
    duration: float
    succeeded: bool
    reason: str


@dataclass(frozen=True, kw_only=True)
class TaskRun:
    """One run of a task, with what was predicted before it. A later record replaces an earlier."""

    id: str
    task: str
    start: float
    outcome: str = UNFINISHED
    reason: str = ""
    duration: float | None = None
    switches: int = 0
    recoveries: int = 0
    steps: tuple[StepRun, ...] = ()
    predicted_success: float | None = None
    predicted_q05: float | None = None
    predicted_q50: float | None = None
    predicted_q95: float | None = None
    prediction: str = ""


Event = Switch | Recovery | GoalRun | TaskRun
