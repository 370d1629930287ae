"""The answer about a task. Each record has a message of the same name and fields."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class DurationEstimate:
    """Seconds that a task takes, given that it succeeds. `percentiles` are the 1st to the 99th."""

    mean: float
    q05: float
    q25: float
    q50: float
    q75: float
    q95: float
    percentiles: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class FailureCause:
    """A step that makes a run stop, at itself or later."""

    step: str
    position: str
    probability: float
    reason: str


@dataclass(frozen=True, kw_only=True)
class StepRisk:
    """The chance that a run stops at one step, that step's share of all failure, and the causes."""

    step: str
    position: str
    within: tuple[str, ...]
    probability: float
    share: float
    attempts: int
    causes: tuple[FailureCause, ...]


@dataclass(frozen=True, kw_only=True)
class Improvement:
    """What the chance of success would gain if an action failed half as often."""

    action: str
    gain: float


@dataclass(frozen=True, kw_only=True)
class EndState:
    """The facts that hold when a run ends."""

    facts: tuple[str, ...]
    succeeded: bool
    probability: float


@dataclass(frozen=True, kw_only=True)
class TraceStep:
    """One call, of an action or a script, in a sampled run."""

    step: str
    position: str
    succeeded: bool
    duration: float | None
    remark: str


@dataclass(frozen=True, kw_only=True)
class Trace:
    """One run of Algorithm 1. A script comes before the steps inside it."""

    succeeded: bool
    steps: tuple[TraceStep, ...]


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """The fields of the reply of `Assess.srv`. What is not known is None."""

    summary: str
    success_probability: float
    success_interval: tuple[float, float]
    duration: DurationEstimate | None
    deadline_probability: float | None
    failures: tuple[StepRisk, ...]
    endless_probability: float
    improvements: tuple[Improvement, ...]
    end_states: tuple[EndState, ...]
    attempts: int
    method: str
    notes: tuple[str, ...]
    traces: tuple[Trace, ...]
    assumed: tuple[str, ...] = ()
