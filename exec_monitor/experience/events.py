"""What the executor did in a task. Each record has a message of the same name and fields."""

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
    """A way on after a failure, and how it went."""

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
        """What failed, what was chosen, and how that went."""
        verdict = f" That {'worked' if self.succeeded else 'failed'}."
        return f"{self.failure} {self.reason}{verdict * (not self.reason.endswith(NO_ANSWER))}"


@dataclass(frozen=True, kw_only=True)
class GoalRun:
    """One goal of a sentence, and the facts in which it was chosen."""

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
