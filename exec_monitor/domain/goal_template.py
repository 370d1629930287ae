"""Fills in the `goal` of an action's binding from the arguments of a call."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from exec_monitor.domain.errors import DomainError, suggestion

_LOOKUP = re.compile(r"\$values((?:\.\$?\w+)+)")
_PARAMETER = re.compile(r"\$(\$|\w+)")

# Stands for an argument that is not known yet, and for whatever depends on one.
UNKNOWN: Any = object()


def fill_template(
    template: Any, arguments: Mapping[str, str], values: Mapping[str, Any] | None
) -> Any:
    """Returns the template with a call's arguments filled in.

    `$place` stands for that argument, and `$values.$place.x` looks it up in the domain's `values`.
    If `values` is None, only the parameters' names are checked.
    """
    if isinstance(template, dict):
        return {key: fill_template(item, arguments, values) for key, item in template.items()}
    if isinstance(template, list):
        return [fill_template(item, arguments, values) for item in template]
    if not isinstance(template, str):
        return template
    for name in sorted(used := parameters_in(template)):
        if name not in arguments:
            hint = (
                suggestion(name, arguments) or " Add it to 'parameters', or write $$ for a dollar."
            )
            raise DomainError(f"The goal uses ${name}, which is not a parameter.{hint}")
    if any(arguments[name] is UNKNOWN for name in used):
        return UNKNOWN
    if lookup := _LOOKUP.fullmatch(template):
        path = [arguments[key[1:]] if key[0] == "$" else key for key in lookup[1].split(".")[1:]]
        return None if values is None else _look_up(values, path)
    return _PARAMETER.sub(lambda match: "$" if match[1] == "$" else arguments[match[1]], template)


def parameters_in(template: Any) -> set[str]:
    """Returns the names of the parameters that a template uses."""
    texts = (lookup[1] if (lookup := _LOOKUP.fullmatch(t)) else t for t in texts_in(template))
    return {name for text in texts for name in _PARAMETER.findall(text)} - {"$"}


def texts_in(template: Any) -> Iterator[str]:
    """Yields every text value in a template, at any depth."""
    if isinstance(template, str):
        yield template
    elif isinstance(template, dict | list):
        for item in template.values() if isinstance(template, dict) else template:
            yield from texts_in(item)


def _look_up(values: Any, path: list[str]) -> Any:
    for depth, key in enumerate(path, start=1):
        known = values if isinstance(values, Mapping) else {}
        if key not in known:
            hint = suggestion(key, known) or " Add it."
            raise DomainError(f"The domain's 'values' have no {'.'.join(path[:depth])!r}.{hint}")
        values = known[key]
    return values
