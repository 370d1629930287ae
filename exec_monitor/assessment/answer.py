"""The answer about a task."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DurationEstimate:
    """Seconds that a task takes, given that it succeeds."""

    mean: float
    q05: float
    q25: float
    q50: float
    q75: float
    q95: float


@dataclass(frozen=True, kw_only=True)
class StepRisk:
    """The chance that a task fails at one step, and that step's share of all failure."""

    step: str
    position: str
    within: tuple[str, ...]
    probability: float
    share: float
    attempts: int


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """The fields of `Assess.srv`. What is not known is None."""

    summary: str
    success_probability: float
    success_interval: tuple[float, float]
    duration: DurationEstimate | None
    deadline_probability: float | None
    failures: tuple[StepRisk, ...]
    attempts: int
    notes: tuple[str, ...]
