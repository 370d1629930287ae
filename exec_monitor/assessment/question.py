"""Defines a question about a task, and checks its values."""

import math
from dataclasses import dataclass, field

from exec_monitor.common.errors import AssessmentError
from exec_monitor.domain import WhatIf
from exec_monitor.models.model import DEFAULT_MODEL, model_names

METHODS = ("auto", "exact", "sampling")
MAX_RUNS = 100_000
MAX_TRACES = 100


@dataclass(frozen=True)
class Question:
    """Asks about a task, and says how to assess it.

    `deadline` is in seconds from now. `elapsed` is the seconds spent so far in the task or, with
    `what_if.from_step`, in that step. `model` names a model of outcomes and durations. `runs` is
    the number of runs when sampling, and `traces` is the number of sampled runs to return.
    `start_at` names the place where the robot starts; by default that is where it last was.
    `tree` asks for the figures of each node, which takes longer.
    """

    task: str
    deadline: float | None = field(default=None, kw_only=True)
    elapsed: float = field(default=0.0, kw_only=True)
    what_if: WhatIf = field(default_factory=WhatIf, kw_only=True)
    method: str = field(default="auto", kw_only=True)
    model: str = field(default=DEFAULT_MODEL, kw_only=True)
    runs: int = field(default=10_000, kw_only=True)
    seed: int = field(default=0, kw_only=True)
    traces: int = field(default=0, kw_only=True)
    start_at: str = field(default="", kw_only=True)
    tree: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if self.deadline is not None and not (math.isfinite(self.deadline) and self.deadline > 0):
            raise AssessmentError(
                f"The deadline is {self.deadline:g}. Give a number of seconds above 0."
            )
        if not 0 <= self.elapsed < 1e9:
            raise AssessmentError(f"The time elapsed is {self.elapsed:g}. Give seconds, from 0.")
        for name, choices in (("method", METHODS), ("model", model_names())):
            if getattr(self, name) not in choices:
                raise AssessmentError(
                    f"{getattr(self, name)!r} is not a {name}. Use one of: {', '.join(choices)}."
                )
        for name, low, high in (
            ("runs", 1, MAX_RUNS),
            ("traces", 0, MAX_TRACES),
            ("seed", 0, 2**32 - 1),
        ):
            if not low <= getattr(self, name) <= high:
                raise AssessmentError(f"Give {name} from {low} to {high:,}.")
