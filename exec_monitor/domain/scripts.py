"""A robot's actions and scripts, as a domain file declares them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import ALWAYS, Condition, Conjunction
from exec_monitor.domain.goals import TaskGoal
from exec_monitor.domain.pddl import Pddl
from exec_monitor.domain.perception_config import PerceptionConfig
from exec_monitor.domain.sensors import ContextField, Sensor
from exec_monitor.domain.sentences import SentenceTask
from exec_monitor.domain.trees.nodes import TreeNode


@dataclass(frozen=True)
class Prior:
    """What the user believes about an action before there is any experience.

    `weight` is how many attempts the belief is worth; an infinite weight is never revised. `spread`
    is the standard deviation of the duration.
    """

    success: float | None = None
    duration: float | None = None
    spread: float | None = None
    weight: float = 5.0


@dataclass(frozen=True)
class Effect:
    """An independent group of effects. One of its disjuncts happens, or silently none does."""

    condition: Condition
    probability: float | None = None


@dataclass(frozen=True)
class Binding:
    """The link from an action to the ROS action server that runs it.

    With no `server`, the server has the action's name. `label_only` lists the parameters that are
    not meant to reach any field of the goal.
    """

    server: str = ""
    type_name: str = ""
    goal: Mapping[str, Any] = field(default_factory=dict)
    timeout: float | None = None
    label_only: tuple[str, ...] = ()
    starts_later: bool = False


@dataclass(frozen=True)
class StatedChiSquare:
    """A duration for the chi-square model of plans, which applies while a condition holds."""

    t0: float
    dof: float
    condition: Condition = ALWAYS


@dataclass(frozen=True)
class Action:
    """An action: something that the robot does in one attempt, with its conditions and effects."""

    name: str
    parameters: tuple[str, ...] = ()
    pre: Condition = ALWAYS
    operating: Condition = ALWAYS
    success: tuple[Effect, ...] = ()
    failure: tuple[Effect, ...] = ()
    prior: Prior = Prior()
    chi_square: tuple[StatedChiSquare, ...] = ()
    binding: Binding = field(default_factory=Binding)
    is_interruptible: bool = True
    is_in_tree: bool = False  # It is asked about as the leaf of a tree.


@dataclass(frozen=True)
class Label:
    """A step that marks a place for `Goto` to jump to."""

    name: str


@dataclass(frozen=True)
class Goto:
    """A step that jumps if its condition holds: to a label, or to a step's number in its list."""

    target: str | int
    condition: Condition = ALWAYS


@dataclass(frozen=True)
class If:
    """A step that runs one of two lists of steps."""

    condition: Condition
    then: "Steps"
    otherwise: "Steps" = ()


@dataclass(frozen=True)
class While:
    """A step that repeats its steps for as long as the condition holds."""

    condition: Condition
    steps: "Steps"


@dataclass(frozen=True)
class Retry:
    """A step that runs its steps until they succeed, at most `attempts` times (None: no limit)."""

    steps: "Steps"
    attempts: int | None


@dataclass(frozen=True)
class Fallback:
    """A step that runs each option in turn until one succeeds."""

    options: tuple["Steps", ...]


@dataclass(frozen=True)
class Preempt:
    """A retry that may give up early on an attempt, and runs `retreat` between attempts.

    `name` is the name under which the force-torque classifier watches the attempts.
    """

    steps: "Steps"
    retreat: "Steps"
    attempts: int
    name: str


@dataclass(frozen=True)
class Wait:
    """A step that does nothing for a time, and then succeeds."""

    seconds: float


@dataclass(frozen=True)
class Repeat:
    """A step that runs its steps `times` times (None: no limit), and fails if they ever do."""

    steps: "Steps"
    times: int | None


@dataclass(frozen=True)
class Parallel:
    """A step that runs its branches at once, until `successes` of them have succeeded or cannot."""

    branches: tuple["Steps", ...]
    successes: int


@dataclass(frozen=True)
class Timeout:
    """A step that is halted, and fails, if it has not ended in time."""

    step: "Step"
    seconds: float


Step = (
    Call
    | Label
    | Goto
    | If
    | While
    | Retry
    | Fallback
    | Preempt
    | Wait
    | Repeat
    | Parallel
    | Timeout
    | TreeNode
)
Steps = tuple[Step, ...]


@dataclass(frozen=True)
class Script:
    """A named list of steps, with the conditions that apply to all of it.

    A script that was read from a tree has one step, and the `defaults` of its ports.
    """

    name: str
    parameters: tuple[str, ...]
    steps: Steps
    pre: Condition = ALWAYS
    operating: Condition = ALWAYS
    success: Condition = ALWAYS
    failure: Conjunction = ()
    is_interruptible: bool = True
    label_only: tuple[str, ...] = ()
    defaults: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Domain:
    """Everything that a domain file declares.

    The empty domain is enough for tasks that only name actions. `sight` is the file's `perception`
    section.
    """

    actions: Mapping[str, Action] = field(default_factory=dict)
    scripts: Mapping[str, Script] = field(default_factory=dict)
    initial: Conjunction = ()
    goals: Mapping[str, TaskGoal] = field(default_factory=dict)
    values: Mapping[str, Any] = field(default_factory=dict)
    sight: PerceptionConfig = field(default_factory=PerceptionConfig)
    sensors: tuple[Sensor, ...] = ()
    pddl: Pddl | None = None
    tasks: tuple[SentenceTask, ...] = ()
    files: tuple[Path, ...] = ()  # The other files that it was read from, such as its PDDL.
    context: tuple[ContextField, ...] = ()

    @property
    def has_trees(self) -> bool:
        """Whether any script was read from a tree file."""
        return any(
            isinstance(step, TreeNode) for x in self.scripts.values() for step in x.steps[:1]
        )

    def made_by_actions(self) -> set[str]:
        """Returns the names of the facts that any action has an effect on."""
        return {
            fact.name
            for action in self.actions.values()
            for effect in action.success + action.failure
            for disjunct in effect.condition.disjuncts
            for fact, _ in disjunct
        }


def steps_in(steps: Steps) -> Iterator[Step]:
    """Yields every step, including the nested ones."""
    for step in steps:
        yield step
        match step:
            case If():
                yield from steps_in(step.then + step.otherwise)
            case While() | Retry() | Repeat():
                yield from steps_in(step.steps)
            case Preempt():
                yield from steps_in(step.steps + step.retreat)
            case Fallback():
                yield from steps_in(sum(step.options, ()))
            case Parallel():
                yield from steps_in(sum(step.branches, ()))
            case Timeout():
                yield from steps_in((step.step,))


def calls_in(steps: Steps) -> Iterator[Call]:
    """Yields every call among the steps, including the nested ones."""
    return (step for step in steps_in(steps) if isinstance(step, Call))
