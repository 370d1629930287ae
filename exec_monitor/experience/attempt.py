"""Defines an attempt, which is the record of one execution of an action."""

import math
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from numbers import Real
from typing import Any, cast

from exec_monitor.domain.calls import clean_text
from exec_monitor.experience.errors import ExperienceError

MAX_TEXT = 500
MAX_ENTRIES = 200
# ROS counts seconds in 32 bits; unsigned, they last until 2106.
MAX_SECONDS = 2.0**32
# Far beyond any length or count on a robot, and small enough for models to square and sum.
MAX_NUMBER = 1e15
# The context that marks the run of a behaviour tree's leaf. It is "action" or "condition".
TREE_LEAF = "tree_leaf"
# The measurement that says how a leaf had ended before, in the same run of its tree: 0 if it had
# not run, 1 after a success, and -n after n failures in a row.
STREAK = "streak"
# The start of 1990. An earlier time was counted from a boot, a simulation's start or a log's top.
FIRST_DATE = 631_152_000.0

_ID_NAMESPACE = uuid.UUID("5d0f6c0e-7a55-4c43-9d5b-0b6a1f3c8e21")


class Outcome(str, Enum):
    """How an attempt ended."""

    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"
    REPLACED = "replaced"
    LOST = "lost"

    @property
    def is_decided(self) -> bool:
        """Whether the attempt ran to its end.

        One that was cut off is no evidence of failure, and its duration is only a lower bound.
        """
        return self in (Outcome.SUCCEEDED, Outcome.FAILED)


def has_date(seconds: float) -> bool:
    """Tells whether a time is a date and a time of day, and does not merely give an order."""
    return seconds >= FIRST_DATE


def streak_after(streak: int, outcome: Outcome) -> int:
    """Returns the `STREAK` that follows an attempt."""
    return {Outcome.SUCCEEDED: 1, Outcome.FAILED: min(streak, 0) - 1}.get(outcome, streak)


def derived_id(*parts: object) -> str:
    """Returns an attempt id that depends only on `parts`, wherever and whenever it is made."""
    return str(uuid.uuid5(_ID_NAMESPACE, "\x1f".join(map(str, parts))))


@dataclass(frozen=True, kw_only=True)
class Attempt:
    """One execution of an action. Times are seconds, rounded to the microsecond.

    `start` is on the robot's clock. Where that is simulated, `wall_start` is the calendar time,
    which keeps attempts in order across restarts of the simulator.

    `features` are what the robot showed of the goal in its first second, such as `path_length`, so
    a prediction may use them. `measurements` are known only by the end, such as `recoveries`.
    `error_name` is the name of the constant whose value is `error_code`.
    """

    action: str
    outcome: Outcome
    start: float
    duration: float | None = None
    id: str = field(default_factory=lambda: str(uuid.uuid4()))
    robot: str = ""
    arguments: Mapping[str, str] = field(default_factory=dict)
    conditions: tuple[str, ...] = ()
    effects: tuple[str, ...] = ()
    context: Mapping[str, str] = field(default_factory=dict)
    wall_start: float | None = None
    error_code: str = ""
    error_msg: str = ""
    feedback: Mapping[str, Any] = field(default_factory=dict)
    error_name: str = ""
    features: Mapping[str, float] = field(default_factory=dict)
    measurements: Mapping[str, float] = field(default_factory=dict)

    @property
    def happened(self) -> float:
        """The calendar time of the start, by which attempts are ordered."""
        return self.start if self.wall_start is None else self.wall_start

    @property
    def is_leaf(self) -> bool:
        """Whether it is from a tree's log. It may then be a second record of a goal."""
        return TREE_LEAF in self.context

    def __post_init__(self) -> None:
        for name in ("arguments", "conditions", "effects", "context", "features", "measurements"):
            if len(getattr(self, name)) > MAX_ENTRIES:
                raise ExperienceError(f"An attempt has at most {MAX_ENTRIES} entries in {name}.")
        normalised = {
            "id": _name(self.id),
            "action": _name(self.action),
            "robot": _name(self.robot),
            "outcome": _outcome(self.outcome),
            "start": _seconds("start", self.start),
            "duration": _seconds("duration", self.duration),
            "wall_start": _seconds("wall_start", self.wall_start),
            "arguments": _texts("arguments", self.arguments),
            "context": _texts("context", self.context),
            "conditions": tuple(map(_name, self.conditions)),
            "effects": tuple(map(_name, self.effects)),
            "error_code": clean_text(self.error_code[:MAX_TEXT]),
            "error_msg": clean_text(self.error_msg[:MAX_TEXT]),
            "error_name": clean_text(self.error_name[:MAX_TEXT]),
            "features": _numbers("feature", self.features),
            "measurements": _numbers("measurement", self.measurements),
        }
        for name in ("id", "action"):
            if not normalised[name]:
                raise ExperienceError(f"The attempt's {name} is empty. Fill it in.")
        for name, value in normalised.items():
            object.__setattr__(self, name, value)


def restored(values: Mapping[str, Any] | Iterable[tuple[str, Any]]) -> Attempt:
    """Rebuilds an attempt from all its stored fields, without the slow checks that it passed."""
    attempt = object.__new__(Attempt)
    fields = vars(attempt)
    fields.update(values)
    fields["outcome"] = Outcome(fields["outcome"])
    fields.update(conditions=tuple(fields["conditions"]), effects=tuple(fields["effects"]))
    return attempt


def _name(text: str) -> str:
    if len(text) > MAX_TEXT:
        raise ExperienceError(f"{text[:40]!r}... is over {MAX_TEXT} characters. Shorten it.")
    return clean_text(text)


def _texts(field_name: str, values: Mapping[str, str]) -> dict[str, str]:
    try:
        return {_name(name): _name(text) for name, text in values.items()}
    except (AttributeError, TypeError):
        raise ExperienceError(
            f"An attempt's {field_name} must map names to text, as {{'door': 'lab'}} does. "
            f"It is {values!r:.60}."
        ) from None


def is_storable(value: object) -> bool:
    """Tells whether a value can be a feature or a measurement."""
    return isinstance(value, Real) and -MAX_NUMBER <= cast(float, value) <= MAX_NUMBER


def _numbers(kind: str, values: Mapping[str, float]) -> dict[str, float]:
    for name, value in values.items():
        if not _name(name):
            raise ExperienceError(f"A {kind} has no name. Give it one.")
        if not is_storable(value):
            raise ExperienceError(
                f"The {kind} {name!r} is {value!r:.40}. Give a number within ±{MAX_NUMBER:g}, or "
                "leave it out."
            )
    return {_name(name): float(value) for name, value in values.items()}


def _outcome(value: str) -> Outcome:
    try:
        return Outcome(value)
    except ValueError:
        known = ", ".join(outcome.value for outcome in Outcome)
        raise ExperienceError(f"{value!r} is not an outcome. Use one of: {known}.") from None


def _seconds(name: str, value: float | None) -> float | None:
    if value is None:
        return None
    if not (math.isfinite(value) and 0 <= value < MAX_SECONDS):
        raise ExperienceError(
            f"The {name} {value!r} is out of range. Give seconds from 0 to {MAX_SECONDS:,.0f}."
        )
    return round(float(value), 6)
