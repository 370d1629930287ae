"""Fills in the `goal` of an action's binding from the arguments of a call."""

import re
from collections.abc import Mapping
from typing import Any

from exec_monitor.domain.errors import DomainError, suggestion

_LOOKUP = re.compile(r"\$values((?:\.\$?\w+)+)")
_PARAMETER = re.compile(r"\$(\$|\w+)")


def fill_template(
    template: Any, arguments: Mapping[str, str], values: Mapping[str, Any] | None
) -> Any:
    """`$place` is that argument, and `$values.$place.x` looks it up among the domain's values.

    With `values` None, only the parameters' names are checked.
    """

    def argument(name: str) -> str:
        if name not in arguments:
            cure = (
                suggestion(name, arguments) or " Add it to 'parameters', or write $$ for a dollar."
            )
            raise DomainError(f"The goal uses ${name}, which is not a parameter.{cure}")
        return arguments[name]

    if isinstance(template, dict):
        return {key: fill_template(item, arguments, values) for key, item in template.items()}
    if isinstance(template, list):
        return [fill_template(item, arguments, values) for item in template]
    if not isinstance(template, str):
        return template
    if lookup := _LOOKUP.fullmatch(template):
        path = [argument(key[1:]) if key[0] == "$" else key for key in lookup[1].split(".")[1:]]
        return None if values is None else _look_up(values, path)
    return _PARAMETER.sub(lambda match: "$" if match[1] == "$" else argument(match[1]), template)


def _look_up(values: Any, path: list[str]) -> Any:
    for depth, key in enumerate(path, start=1):
        known = values if isinstance(values, Mapping) else {}
        if key not in known:
            cure = suggestion(key, known) or " Add it."
            raise DomainError(f"The domain's 'values' have no {'.'.join(path[:depth])!r}.{cure}")
        values = known[key]
    return values
