"""Reads fields of messages, whether `rclpy` or `rosbags` decoded them."""

import math
from collections import deque
from collections.abc import Iterable, Sized
from dataclasses import fields, is_dataclass
from itertools import islice
from numbers import Real
from typing import Any, cast

import numpy as np


def read_field(message: object, path: str) -> Any:
    """Returns the value at a dotted path. An array gives its length, and a missing field None.

    A number in the path picks an array's item.
    """
    value: Any = message
    for name in path.split("."):
        if name.isdecimal() and isinstance(value, Sized) and not isinstance(value, str):
            value = next(islice(cast(Any, value), int(name), None), None)
        else:
            value = getattr(value, name) if name in field_names(value) else None
    return _plain(value)


def numeric_fields(message: object, limit: int) -> dict[str, float | None]:
    """Returns up to `limit` numbers of a message, the least nested first. NaN and inf give None.

    An array gives its length. One of floats also gives its largest magnitude, as `NAME.max_abs`.
    """
    numbers: dict[str, float | None] = {}
    pending = deque([("", message)])
    while pending and len(numbers) < limit:
        path, value = pending.popleft()
        if isinstance(number := _plain(value), Real):
            numbers[path] = float(f"{float(number):.6g}") if math.isfinite(number) else None
            if _is_float_array(value):
                pending.appendleft((f"{path}.max_abs", float(np.abs(np.asarray(value)).max())))
        else:
            names = [name for name in field_names(value) if name not in _NO_INFORMATION]
            pending += ((f"{path}.{name}".lstrip("."), getattr(value, name)) for name in names)
    return numbers


_NO_INFORMATION = ("header", "structure_needs_at_least_one_member")


def _is_float_array(value: Any) -> bool:
    return isinstance(value, Iterable) and isinstance(next(iter(value), None), float | np.floating)


def field_names(value: Any) -> list[str]:
    """Returns the names of a message's fields, or none if the value is no message."""
    if hasattr(value, "get_fields_and_field_types"):
        return list(value.get_fields_and_field_types())
    if is_dataclass(value):
        return [field.name for field in fields(value) if field.name[0].islower()]
    return []


def _plain(value: Any) -> Any:
    if isinstance(value, str | Real):
        return value
    if isinstance(value, Sized):
        return len(value)
    if field_names(value) == ["sec", "nanosec"]:
        return value.sec + value.nanosec * 1e-9
    return None
