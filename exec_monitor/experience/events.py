"""What the executor decided in a task. Each record has a message of the same name and fields."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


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
        return f"{self.failure} {self.reason} That {'worked' if self.succeeded else 'failed'}."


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


Event = Switch | Recovery | GoalRun
