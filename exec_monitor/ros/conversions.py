"""Converts between the core's dataclasses and ROS messages. In a message, NaN stands for None."""

import math
import types
import uuid
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from builtin_interfaces.msg import Time

import exec_monitor.msg as msg
from exec_monitor.experience import Attempt
from exec_monitor.experience.attempt import derived_id
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.goal_log import named_values

T = TypeVar("T")
_LAST_ROS_SECOND = 2**31 - 1


def fill_message(message: Any, record: Any) -> Any:
    """Sets the message's fields from the record's, and returns the message."""
    for field in fields(record):
        value, default = getattr(record, field.name), getattr(message, field.name)
        if value is None and not isinstance(default, float):
            for name in default.get_fields_and_field_types():
                if isinstance(getattr(default, name), float):
                    setattr(default, name, math.nan)
        elif isinstance(default, float) and value is not None:
            setattr(message, field.name, float(value))
        else:
            setattr(message, field.name, _message_value(value))
    return message


def read_message(kind: type[T], message: Any) -> T:
    """Makes a dataclass from a message that has its fields."""
    hints = get_type_hints(kind)
    return kind(
        **{name: _record_value(hint, getattr(message, name)) for name, hint in hints.items()}
    )


def _message_value(value: Any) -> Any:
    if is_dataclass(value):
        return fill_message(getattr(msg, type(value).__name__)(), value)
    if isinstance(value, Mapping):
        return named_value_messages(value)
    if isinstance(value, tuple | list):
        return [_message_value(item) for item in value]
    return math.nan if value is None else value


def _record_value(hint: Any, value: Any) -> Any:
    if isinstance(hint, types.UnionType):
        present = _record_value(get_args(hint)[0], value)
        first = getattr(present, fields(present)[0].name) if is_dataclass(present) else present
        return None if math.isnan(first) else present
    if get_origin(hint) is Mapping:
        return {entry.name: entry.value for entry in value}
    if get_origin(hint):
        return tuple(_record_value(get_args(hint)[0], item) for item in value)
    return read_message(hint, value) if isinstance(hint, type) and is_dataclass(hint) else value


def attempt_message(attempt: Attempt) -> Any:
    """An attempt, for the `experience` topic."""
    seconds, microseconds = divmod(round(attempt.start * 1e6), 10**6)
    return msg.Attempt(
        id=attempt.id,
        robot=attempt.robot,
        action=attempt.action,
        arguments=named_value_messages(attempt.arguments),
        conditions=attempt.conditions,
        effects=attempt.effects,
        context=named_value_messages(attempt.context),
        start=Time(sec=min(seconds, _LAST_ROS_SECOND), nanosec=microseconds * 1000),
        duration=-1.0 if attempt.duration is None else attempt.duration,
        outcome=attempt.outcome.value,
        error_code=attempt.error_code,
        error_msg=attempt.error_msg,
        error_name=attempt.error_name,
        features=_named_number_messages(attempt.features),
        measurements=_named_number_messages(attempt.measurements),
    )


def recorded_attempt(message: Any, robot: str, now: Moment) -> Attempt:
    """The attempt in a `record` request, with what the caller left out filled in."""
    robot = message.robot or robot
    duration = message.duration if message.duration >= 0 else None
    start = message.start.sec + message.start.nanosec * 1e-9
    return Attempt(
        id=_global_id(message.id, robot),
        robot=robot,
        action=message.action,
        arguments=named_values(message.arguments),
        conditions=tuple(message.conditions),
        effects=tuple(message.effects),
        context=named_values(message.context),
        start=start or max((now.ros or 0.0) - (duration or 0.0), 0.0),
        wall_start=now.wall if now.simulated else None,
        duration=duration,
        outcome=message.outcome.strip().lower(),
        error_code=message.error_code,
        error_msg=message.error_msg,
        error_name=message.error_name,
        features={entry.name: entry.value for entry in message.features},
        measurements={entry.name: entry.value for entry in message.measurements},
    )


def named_value_messages(values: Mapping[str, str]) -> list[Any]:
    """Arguments or context, for a message."""
    return [msg.NamedValue(name=name, value=value) for name, value in values.items()]


def _named_number_messages(values: Mapping[str, float]) -> list[Any]:
    return [msg.NamedNumber(name=name, value=value) for name, value in values.items()]


def _global_id(given: str, robot: str) -> str:
    try:
        return str(uuid.UUID(given) if given else uuid.uuid4())
    except ValueError:
        # A caller's own id, such as a counter, is unique only on its robot.
        return derived_id("recorded", robot, given)
