"""Makes a ROS message from nested plain values, checking each against its field's type."""

import importlib
import math
import re
from collections.abc import Mapping
from typing import Any

from exec_monitor.domain.errors import DomainError, suggestion
from exec_monitor.domain.goal_template import UNKNOWN

_SEQUENCE = re.compile(r"sequence<(.+?)(?:, (\d+))?>")
_ARRAY = re.compile(r"(.+)\[(\d+)\]")
_INTEGER = re.compile(r"(u?)int(\d+)")
_DURATION, _TIME = "builtin_interfaces/Duration", "builtin_interfaces/Time"
_WITH_BASE = re.compile(r"[-+]?0[xob][0-9a-f_]+", re.IGNORECASE)
# Only YAML's own spellings, since a bare "nan" is likelier a fault upstream than a wish.
_NOT_FINITE = {".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf, ".nan": math.nan}


def build_message(kind: Any, values: object, path: str = "goal", now: float = 0.0) -> Any:
    """Builds a message of type `kind` from nested values. Raises `DomainError` for a bad field.

    Text becomes a number where the field is one, and seconds may stand for a duration.
    As for `ros2 action send_goal`, a time may be `now` and a header `auto`.
    """
    if not isinstance(values, Mapping):
        raise DomainError(f"{path} needs the fields of a {kind.__name__}, and has {values!r}.")
    message, types = kind(), kind.get_fields_and_field_types()
    for name, value in values.items():
        if name not in types:
            hint = suggestion(name, types) or f" Its fields are: {', '.join(types)}."
            raise DomainError(f"{path} has no field {name!r}.{hint}")
        if (field := _field(types[name], value, f"{path}.{name}", now)) is not UNKNOWN:
            setattr(message, name, field)
    return message


def _field(kind: str, value: Any, path: str, now: float) -> Any:
    if value is UNKNOWN:
        return value
    if many := _SEQUENCE.fullmatch(kind) or _ARRAY.fullmatch(kind):
        items = value if isinstance(value, list) else [value]
        if many[2] and (
            len(items) > int(many[2]) or (many.re is _ARRAY and len(items) < int(many[2]))
        ):
            raise DomainError(f"{path} is a {kind}, and has {len(items)} items.")
        fields = [_field(many[1], item, f"{path}[{i}]", now) for i, item in enumerate(items)]
        return UNKNOWN if any(field is UNKNOWN for field in fields) else fields
    if "/" in kind:
        if (kind, value) == ("std_msgs/Header", "auto"):
            value = {"stamp": "now"}
        if kind in (_DURATION, _TIME) and not isinstance(value, Mapping):
            value = _time_fields(now if (kind, value) == (_TIME, "now") else value, path)
        package, _, name = kind.partition("/")
        inner = getattr(importlib.import_module(f"{package}.msg"), name)
        return build_message(inner, value, path, now)
    try:
        return _primitive(kind, value)
    except (ValueError, KeyError, OverflowError):
        raise DomainError(f"{path} is a {kind}, and cannot hold {value!r}.") from None


def _time_fields(value: object, path: str) -> dict[str, int]:
    try:
        seconds, nanoseconds = divmod(round(_primitive("double", value) * 1e9), 10**9)
    except (ValueError, OverflowError):
        raise DomainError(f"{path} is in seconds, and cannot hold {value!r}.") from None
    return {"sec": seconds, "nanosec": nanoseconds}


def _primitive(kind: str, value: object) -> Any:
    if not isinstance(value, str | int | float):
        raise ValueError
    if "string" in kind:
        text, bound = (
            str(value).lower() if isinstance(value, bool) else str(value),
            re.search(r"\d+", kind),
        )
        if bound and len(text) > int(bound[0]):
            raise ValueError
        return text
    if kind == "boolean":
        return {"true": True, "false": False}[str(value).lower()]
    if isinstance(value, bool):
        raise ValueError
    if isinstance(value, str) and _WITH_BASE.fullmatch(value):
        value = int(value, 0)
    if kind in ("float", "double"):
        if str(value).lower() in _NOT_FINITE:
            return _NOT_FINITE[str(value).lower()]
        if not math.isfinite(number := float(value)) or (kind == "float" and abs(number) > 3.4e38):
            raise ValueError
        return number
    whole = int(value) if str(value).lstrip("+-").isdecimal() or float(value).is_integer() else None
    unsigned, bits = (match[1], int(match[2])) if (match := _INTEGER.fullmatch(kind)) else ("u", 8)
    low = 0 if unsigned else -(2 ** (bits - 1))
    if whole is None or not low <= whole < low + 2**bits:
        raise ValueError
    return bytes([whole]) if kind == "octet" else whole
