"""Defines the answer about a task. Each class has a ROS message with the same name and fields."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class DurationEstimate:
    """Gives the seconds that a successful run takes. `percentiles` are the 1st to the 99th."""

    mean: float
    q05: float
    q25: float
    q50: float
    q75: float
    q95: float
    percentiles: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class FailureCause:
    """Names a step that makes a run stop, at that step or at a later one."""

    step: str
    position: str
    probability: float
    reason: str


@dataclass(frozen=True, kw_only=True)
class StepRisk:
    """Gives the chance that a run stops at one step, its share of all failures, and the causes."""

    step: str
    position: str
    within: tuple[str, ...]
    probability: float
    share: float
    attempts: int
    causes: tuple[FailureCause, ...]


@dataclass(frozen=True, kw_only=True)
class Improvement:
    """Gives what the chance of success would gain if an action failed half as often."""

    action: str
    gain: float


@dataclass(frozen=True, kw_only=True)
class EndState:
    """Lists the facts that hold when a run ends, with the chance of that ending."""

    facts: tuple[str, ...]
    succeeded: bool
    probability: float


@dataclass(frozen=True, kw_only=True)
class TraceStep:
    """Describes one call, of an action or a script, in a sampled run."""

    step: str
    position: str
    succeeded: bool
    duration: float | None
    remark: str


@dataclass(frozen=True, kw_only=True)
class Trace:
    """Describes one sampled run. A script comes before the steps inside it."""

    succeeded: bool
    steps: tuple[TraceStep, ...]


@dataclass(frozen=True, kw_only=True)
class TreeNode:
    """Gives the figures of one node of a task's tree, in that task. Unknowns are None."""

    position: str
    depth: int
    name: str
    kind: str
    step: str
    runs: float | None
    success_probability: float | None
    halted_probability: float | None
    median_seconds: float | None
    slow_seconds: float | None
    share: float
    assumed: str


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """Answers a `Question`, with the fields of the reply of `Assess.srv`. Unknowns are None."""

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
    tree: tuple[TreeNode, ...] = ()
