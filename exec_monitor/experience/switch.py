"""The record of a change of plan."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Switch:
    """The fields of `Switch.msg`. Each of `plans` has the fields of `PlanUtility.msg`."""

    id: str
    time: float
    task_id: str
    elapsed: float
    from_plan: str
    to_plan: str
    reason: str
    plans: tuple[Mapping[str, Any], ...]
