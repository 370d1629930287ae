"""The schema of a domain file, with one pydantic model for each kind of section."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from exec_monitor.domain.calls import clean_text
from exec_monitor.domain.comparison import Comparison, OneOrMany
from exec_monitor.domain.conditions import (
    ALWAYS,
    Condition,
    Conjunction,
    check_effect,
    parse_condition,
    parse_literals,
)
from exec_monitor.domain.errors import DomainError
from exec_monitor.domain.perception_config import SEARCH_TIME
from exec_monitor.domain.yaml_file import Section

FORMAT_VERSION = 1
MAX_EFFECTS = 32
MAX_PREEMPTED_ATTEMPTS = 20
MAX_SECONDS = 1e7
ROS_NAME = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
ACTION_TYPE = re.compile(r"([a-z][a-z0-9_]*)/action/([A-Z]\w*)", re.ASCII)

# The keys that may stand together in one step, and those of them that may be left out. Any step
# that takes time may also have a `timeout`.
_STEP_FORMS: tuple[tuple[set[str], set[str]], ...] = (
    ({"call"}, set()),
    ({"label"}, set()),
    ({"goto", "if_"}, {"if_"}),
    ({"if_", "then", "else_"}, {"else_"}),
    ({"while_", "do"}, set()),
    ({"retry", "attempts"}, set()),
    ({"fallback"}, set()),
    ({"preempt", "attempts", "retreat", "name"}, {"retreat", "name"}),
    ({"wait"}, set()),
    ({"repeat", "times"}, set()),
    ({"parallel", "successes"}, {"successes"}),
)


def _from_text(parse: Callable[[str], object]) -> PlainValidator:
    """Makes a validator that parses text, or a list of texts that must all hold."""

    def read(value: Any) -> object:
        parts = value if isinstance(value, list) else [value]
        if not all(isinstance(part, str) for part in parts):
            raise ValueError("write facts as text, as in 'at(table) and not holding(*)'")
        if unbalanced := next((part for part in parts if part.count("(") != part.count(")")), None):
            raise ValueError(
                f"{unbalanced!r} lacks a bracket. Between [ and ], a fact with a comma needs quotes"
            )
        try:
            text = parts[0] if len(parts) == 1 else " and ".join(f"({part})" for part in parts)
            return parse(text)
        except DomainError as error:
            raise ValueError(str(error)) from None

    return PlainValidator(read)


def _effect(text: str) -> Condition:
    return Condition(tuple(map(check_effect, parse_condition(text).disjuncts)))


def _distinct(names: list[str]) -> list[str]:
    names = [clean_text(name) for name in names]
    if len(set(names)) < len(names):
        raise ValueError("a name is repeated. Give each parameter its own")
    return names


def _ros_name(name: str) -> str:
    if not ROS_NAME.fullmatch(name):
        raise ValueError("give a ROS name, such as arm_controller/follow_joint_trajectory")
    return name


def _action_type(name: str) -> str:
    if not ACTION_TYPE.fullmatch(name):
        raise ValueError("give an action type, such as nav2_msgs/action/NavigateToPose")
    return name


def _context_name(name: str) -> str:
    if not 0 < len(name := clean_text(name)) <= 100:
        raise ValueError("give a name of 1 to 100 characters, such as battery")
    return name


def _count(value: Any) -> float:
    if value == "unlimited":
        return math.inf
    if not re.fullmatch(r"[1-9]\d{0,17}", str(value), re.ASCII):
        raise ValueError("give a whole number from 1, or 'unlimited'")
    return int(value)


def _seconds(value: Any) -> float:
    with suppress(ValueError):
        if 0 <= (seconds := float(str(value))) <= MAX_SECONDS:
            return seconds
    raise ValueError(f"give a number of seconds from 0 to {MAX_SECONDS:,.0f}, with no unit")


_Parameters = Annotated[list[str], AfterValidator(_distinct)]
_Condition = Annotated[
    Condition, _from_text(lambda text: parse_condition(text) if text else ALWAYS)
]
_Literals = Annotated[Conjunction, _from_text(lambda text: check_effect(parse_literals(text)))]
_ContextName = Annotated[str, AfterValidator(_context_name)]
_Chance = Annotated[float, Field(ge=0, le=1)]
_Count = Annotated[float, PlainValidator(_count)]
_Seconds = Annotated[float, PlainValidator(_seconds)]


class EffectSection(Section):
    """One entry of an action's `success` or `failure`: an independent group of effects."""

    effect: Annotated[Condition, _from_text(_effect)]
    probability: _Chance | None = None

    @model_validator(mode="before")
    @classmethod
    def _plain_text_is_the_effect(cls, value: Any) -> Any:
        return {"effect": value} if isinstance(value, str) else value


_Effects = Annotated[list[EffectSection], Field(max_length=MAX_EFFECTS), OneOrMany]


class PriorSection(Section):
    """An action's `prior`: what the user believes before there is any experience."""

    success: _Chance | None = None
    duration: float | None = Field(default=None, gt=0, le=MAX_SECONDS)
    spread: float | None = Field(default=None, ge=0, le=MAX_SECONDS)
    weight: float = Field(default=5.0, ge=0.1, le=1e6)
    fixed: bool = False


class ChiSquareSection(Section):
    """One case of an action's `chi_square`: a stated duration for the chi-square model."""

    if_: _Condition = Field(ALWAYS, alias="if")
    t0: float = Field(ge=0)
    dof: float = Field(gt=0)


class ActionSection(Section):
    """One entry of `actions`."""

    parameters: _Parameters = Field(default_factory=list)
    pre: _Condition = ALWAYS
    operating: _Condition = ALWAYS
    success: _Effects = Field(default_factory=list)
    failure: _Effects = Field(default_factory=list)
    prior: PriorSection = PriorSection()
    chi_square: Annotated[list[ChiSquareSection], OneOrMany] = Field(default_factory=list)
    server: Annotated[str, AfterValidator(_ros_name)] = ""
    type: Annotated[str, AfterValidator(_action_type)] = ""
    goal: dict[str, Any] = Field(default_factory=dict)
    timeout: float | None = Field(default=None, gt=0)
    interruptible: bool = True
    label_only: Annotated[_Parameters, OneOrMany] = Field(default_factory=list)
    starts_later: bool = False


class StepSection(Section):
    """One step of a script, in any of its forms."""

    call: str | None = None
    label: str | None = None
    goto: str | None = None
    if_: _Condition = Field(ALWAYS, alias="if")
    then: "StepSections" = Field(default_factory=list)
    else_: "StepSections" = Field(default_factory=list, alias="else")
    while_: _Condition = Field(ALWAYS, alias="while")
    do: "StepSections" = Field(default_factory=list)
    retry: "StepSections" = Field(default_factory=list)
    attempts: _Count = 1
    fallback: list["StepSections"] = Field(default_factory=list, min_length=1)
    preempt: "StepSections" = Field(default_factory=list)
    retreat: "StepSections" = Field(default_factory=list)
    name: str = Field("", max_length=200)
    wait: _Seconds | None = None
    repeat: "StepSections" = Field(default_factory=list)
    times: _Count = 1
    parallel: list["StepSections"] = Field(default_factory=list, min_length=1)
    successes: int | None = Field(default=None, ge=1)
    timeout: _Seconds | None = None

    @model_validator(mode="before")
    @classmethod
    def _plain_text_is_a_call(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {"call": value}

    @model_validator(mode="after")
    def _check_form(self) -> "StepSection":
        given = self.model_fields_set - {"timeout"}
        if not any(keys - optional <= given <= keys for keys, optional in _STEP_FORMS):
            raise ValueError(
                "a step is a call, or has 'label', 'goto' (with 'if'), 'if' with 'then' (and "
                "'else'), 'while' with 'do', 'retry' with 'attempts', 'fallback', 'preempt' "
                "with 'attempts' (and 'retreat' and 'name'), 'wait', 'repeat' with 'times', or "
                "'parallel' (with 'successes'). A 'timeout' stands beside those keys, as in "
                "{call: dock, timeout: 20}"
            )
        if self.timeout is not None and given & {"label", "goto"}:
            raise ValueError("a 'label' or a 'goto' takes no time. Remove its 'timeout'")
        if self.timeout == 0:
            raise ValueError("give a 'timeout' above 0, or leave it out for no limit")
        if self.successes and self.successes > len(self.parallel):
            raise ValueError(
                f"'successes' is more than the number of branches. Give 1 to {len(self.parallel)}"
            )
        if self.preempt and self.attempts > MAX_PREEMPTED_ATTEMPTS:
            raise ValueError(f"give 'preempt' at most {MAX_PREEMPTED_ATTEMPTS} attempts")
        return self


StepSections = Annotated[list[StepSection], Field(min_length=1), OneOrMany]
StepSection.model_rebuild()


class ScriptSection(Section):
    """One entry of `scripts`."""

    parameters: _Parameters = Field(default_factory=list)
    pre: _Condition = ALWAYS
    operating: _Condition = ALWAYS
    success: _Condition = ALWAYS
    failure: _Literals = ()
    interruptible: bool = True
    label_only: Annotated[_Parameters, OneOrMany] = Field(default_factory=list)
    steps: StepSections


class CaseSection(Section):
    """One case of a goal's `value`, `deadline` or `switch_cost`."""

    if_: _Condition = Field(ALWAYS, alias="if")
    after: float = Field(default=0.0, ge=0)
    then: float = Field(ge=0)
    per_second: float = 0.0

    @model_validator(mode="before")
    @classmethod
    def _plain_number_always_applies(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {"then": value}


_Cases = Annotated[list[CaseSection], OneOrMany]


class RouteSection(Section):
    """The `route` of a goal."""

    by: str
    to: str
    from_: str = Field(default="", alias="from")
    legs: list[str] = Field(default_factory=list)
    retreat: str = ""


class GoalSection(Section):
    """One entry of `goals`."""

    parameters: _Parameters = Field(default_factory=list)
    value: _Cases = Field(default_factory=lambda: [CaseSection.model_validate(1.0)])
    deadline: _Cases = Field(default_factory=list)
    switch_cost: _Cases = Field(default_factory=list)
    retries: int = Field(default=0, ge=0, le=10)
    plans: Annotated[list[str], Field(min_length=1), OneOrMany] = Field(default_factory=list)
    route: RouteSection | None = None


class PerceptionSection(Section):
    """The `perception` section, which says which facts the camera observes."""

    facts: dict[str, str] = Field(default_factory=dict)
    labels: dict[str, str] = Field(default_factory=dict)
    search: str = ""
    search_time: float = Field(default=SEARCH_TIME, gt=0, le=3600)


class SensorSection(Comparison):
    """One entry of `sensors`: a fact that is read from a topic.

    With no comparison, the fact holds when the field is true or not zero.
    """

    topic: Annotated[str, AfterValidator(_ros_name)]
    field: str = "data"
    lifetime: float | None = Field(default=None, gt=0)


class ContextSection(Section):
    """One entry of `context`: a value that is read from a topic as each goal starts."""

    topic: Annotated[str, AfterValidator(_ros_name)]
    field: str = "data"
    lifetime: float | None = Field(default=None, gt=0)


class PddlSection(Section):
    """The `pddl` section: the planning domain, and the problem with its objects and first facts."""

    domain: str
    problem: str = ""


class TaskSection(Section):
    """One entry of `tasks`: a task that can be requested with a sentence."""

    say: Annotated[list[str], Field(min_length=1), OneOrMany]
    types: dict[str, str] = Field(default_factory=dict)
    goals: Annotated[list[str], Field(min_length=1), OneOrMany]


class DomainSection(Section):
    """The top level of a domain file."""

    version: int = FORMAT_VERSION
    initial: _Literals = ()
    actions: dict[str, ActionSection] = Field(default_factory=dict)
    scripts: dict[str, ScriptSection] = Field(default_factory=dict)
    trees: list[str] = Field(default_factory=list)
    goals: dict[str, GoalSection] = Field(default_factory=dict)
    values: dict[str, Any] = Field(default_factory=dict)
    perception: PerceptionSection = PerceptionSection()
    sensors: dict[str, SensorSection] = Field(default_factory=dict)
    context: dict[_ContextName, ContextSection] = Field(default_factory=dict, max_length=50)
    pddl: PddlSection | None = None
    tasks: list[TaskSection] = Field(default_factory=list)
