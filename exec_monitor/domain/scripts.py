"""A robot's actions and scripts, as a domain file declares them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import ALWAYS, Condition, Conjunction
from exec_monitor.domain.errors import DomainError
from exec_monitor.domain.goals import TaskGoal
from exec_monitor.domain.pddl import Pddl
from exec_monitor.domain.perception_config import PerceptionConfig
from exec_monitor.domain.sensors import Sensor
from exec_monitor.domain.sentences import SentenceTask


@dataclass(frozen=True)
class Prior:
    """What the user believes of an action, and how many attempts that is worth.

    An infinite `weight` is never revised. `spread` is the duration's standard deviation.
    """

    success: float | None = None
    duration: float | None = None
    spread: float | None = None
    weight: float = 5.0


@dataclass(frozen=True)
class Effect:
    """An independent group of effects: one of its disjuncts comes about, or silently none."""

    condition: Condition
    probability: float | None = None


@dataclass(frozen=True)
class Binding:
    """How to run an action. With no `server`, that has the action's name.

    `label_only` are the parameters that are meant to reach no field of the goal.
    """

    server: str = ""
    type_name: str = ""
    goal: Mapping[str, Any] = field(default_factory=dict)
    timeout: float | None = None
    label_only: tuple[str, ...] = ()
    starts_later: bool = False


@dataclass(frozen=True)
class StatedChiSquare:
    """A duration for the model of Ziparo et al., while a condition holds."""

    t0: float
    dof: float
    condition: Condition = ALWAYS


@dataclass(frozen=True)
class Action:
    """Something that the robot does as one attempt."""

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


@dataclass(frozen=True)
class Label:
    """A place to jump to."""

    name: str


@dataclass(frozen=True)
class Goto:
    """Jumps to a label, or to the step of that number in its own list, if the condition holds."""

    target: str | int
    condition: Condition = ALWAYS


@dataclass(frozen=True)
class If:
    """Runs one of two lists of steps."""

    condition: Condition
    then: "Steps"
    otherwise: "Steps" = ()


@dataclass(frozen=True)
class While:
    """Runs its steps again for as long as the condition holds."""

    condition: Condition
    steps: "Steps"


@dataclass(frozen=True)
class Retry:
    """Runs its steps until they succeed, at most `attempts` times; None for no limit."""

    steps: "Steps"
    attempts: int | None


@dataclass(frozen=True)
class Fallback:
    """Runs each option in turn until one succeeds."""

    options: tuple["Steps", ...]


@dataclass(frozen=True)
class Preempt:
    """A retry whose attempts are judged under `name`, with a retreat between them."""

    steps: "Steps"
    retreat: "Steps"
    attempts: int
    name: str


Step = Call | Label | Goto | If | While | Retry | Fallback | Preempt
Steps = tuple[Step, ...]


@dataclass(frozen=True)
class Script:
    """Steps, with the conditions of the whole."""

    name: str
    parameters: tuple[str, ...]
    steps: Steps
    pre: Condition = ALWAYS
    operating: Condition = ALWAYS
    success: Condition = ALWAYS
    failure: Conjunction = ()
    is_interruptible: bool = True
    label_only: tuple[str, ...] = ()


@dataclass(frozen=True)
class Domain:
    """What a domain file declares. The empty domain serves tasks that only name actions."""

    actions: Mapping[str, Action] = field(default_factory=dict)
    scripts: Mapping[str, Script] = field(default_factory=dict)
    initial: Conjunction = ()
    goals: Mapping[str, TaskGoal] = field(default_factory=dict)
    values: Mapping[str, Any] = field(default_factory=dict)
    sight: PerceptionConfig = field(default_factory=PerceptionConfig)
    sensors: tuple[Sensor, ...] = ()
    pddl: Pddl | None = None
    tasks: tuple[SentenceTask, ...] = ()
    files: tuple[Path, ...] = ()  # Others that it was read from.

    def made_by_actions(self) -> set[str]:
        """The names of the facts that any action has an effect on."""
        return {
            fact.name
            for action in self.actions.values()
            for effect in action.success + action.failure
            for disjunct in effect.condition.disjuncts
            for fact, _ in disjunct
        }


def check_arguments(call: Call, parameters: tuple[str, ...]) -> None:
    """Raises unless the call has one argument for each parameter."""
    if len(parameters) != len(call.arguments):
        raise DomainError(
            f"'{call}' has the wrong number of arguments. "
            f"Call it as '{Call(call.name, parameters)}'."
        )


def steps_in(steps: Steps) -> Iterator[Step]:
    """Every step, however deep."""
    for step in steps:
        yield step
        match step:
            case If():
                yield from steps_in(step.then + step.otherwise)
            case While() | Retry():
                yield from steps_in(step.steps)
            case Preempt():
                yield from steps_in(step.steps + step.retreat)
            case Fallback():
                yield from steps_in(sum(step.options, ()))


def calls_in(steps: Steps) -> Iterator[Call]:
    """Every call among the steps, however deep."""
    return (step for step in steps_in(steps) if isinstance(step, Call))
