"""Copies dataclasses to and from the messages that have their fields. NaN stands for None."""

import math
import types
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import exec_monitor.msg as msg
from exec_monitor.nodes.messages import named_value_messages

T = TypeVar("T")


def fill(message: Any, record: Any) -> Any:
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


def read(kind: type[T], message: Any) -> T:
    """The record in a message."""
    hints = get_type_hints(kind)
    return kind(
        **{name: _record_value(hint, getattr(message, name)) for name, hint in hints.items()}
    )


def _message_value(value: Any) -> Any:
    if is_dataclass(value):
        return fill(getattr(msg, type(value).__name__)(), value)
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
    return read(hint, value) if isinstance(hint, type) and is_dataclass(hint) else value
