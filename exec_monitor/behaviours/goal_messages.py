"""Makes a ROS message from nested plain values, checking each against its field's type."""

import importlib
import math
import re
from collections.abc import Mapping
from typing import Any

from exec_monitor.domain.errors import DomainError, suggestion

_SEQUENCE = re.compile(r"sequence<(.+?)(?:, (\d+))?>")
_ARRAY = re.compile(r"(.+)\[(\d+)\]")
_INTEGER = re.compile(r"(u?)int(\d+)")
_TIMES = ("builtin_interfaces/Duration", "builtin_interfaces/Time")


def build_message(kind: Any, values: object, path: str = "goal") -> Any:
    """Text becomes a number where the field is one, and seconds may stand for a duration."""
    if not isinstance(values, Mapping):
        raise DomainError(f"{path} needs the fields of a {kind.__name__}, and has {values!r}.")
    message, types = kind(), kind.get_fields_and_field_types()
    for name, value in values.items():
        if name not in types:
            cure = suggestion(name, types) or f" Its fields are: {', '.join(types)}."
            raise DomainError(f"{path} has no field {name!r}.{cure}")
        setattr(message, name, _field(types[name], value, f"{path}.{name}"))
    return message


def _field(kind: str, value: Any, path: str) -> Any:
    if many := _SEQUENCE.fullmatch(kind) or _ARRAY.fullmatch(kind):
        items = value if isinstance(value, list) else [value]
        if many[2] and (
            len(items) > int(many[2]) or (many.re is _ARRAY and len(items) < int(many[2]))
        ):
            raise DomainError(f"{path} is a {kind}, and has {len(items)} items.")
        return [_field(many[1], item, f"{path}[{index}]") for index, item in enumerate(items)]
    if "/" in kind:
        if kind in _TIMES and not isinstance(value, Mapping):
            seconds, nanoseconds = divmod(round(_field("double", value, path) * 1e9), 10**9)
            value = {"sec": seconds, "nanosec": nanoseconds}
        package, _, name = kind.partition("/")
        return build_message(getattr(importlib.import_module(f"{package}.msg"), name), value, path)
    try:
        return _primitive(kind, value)
    except (ValueError, KeyError, OverflowError):
        raise DomainError(f"{path} is a {kind}, and cannot hold {value!r}.") from None


def _primitive(kind: str, value: object) -> object:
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
    if kind in ("float", "double"):
        if not math.isfinite(number := float(value)) or (kind == "float" and abs(number) > 3.4e38):
            raise ValueError
        return number
    whole = int(value) if str(value).lstrip("+-").isdecimal() or float(value).is_integer() else None
    unsigned, bits = (match[1], int(match[2])) if (match := _INTEGER.fullmatch(kind)) else ("u", 8)
    low = 0 if unsigned else -(2 ** (bits - 1))
    if whole is None or not low <= whole < low + 2**bits:
        raise ValueError
    return bytes([whole]) if kind == "octet" else whole
