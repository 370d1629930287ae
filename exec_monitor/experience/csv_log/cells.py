"""Parses the cells of a log that hold several values: arguments, context, facts and JSON."""

import json
import re
from collections.abc import Mapping
from typing import Any

from exec_monitor.domain.calls import clean_text
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.tabular.numbers import whole_number


def named_cells(row: Mapping[str, str], prefix: str) -> dict[str, str]:
    """Returns the cells of the columns that the user named for one use, with decimal points."""
    return {
        role.removeprefix(prefix): re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", clean_text(text))
        for role, text in row.items()
        if role.startswith(prefix)
    }


def arguments_in(row: Mapping[str, str], prefix: str) -> dict[str, str]:
    """Returns `named_cells`, with `7.0` as `7`, which is how a task would name it."""
    return {name: whole_number(text) or text for name, text in named_cells(row, prefix).items()}


def parse_values(text: str) -> dict[str, str]:
    """Reads JSON, `object=gear, into=caddy`, or `gear, caddy`."""
    if text.startswith("{"):
        return {key: str(value) for key, value in parse_json(text, dict).items()}
    words = map(str, parse_json(text, list)) if text.startswith("[") else re.split("[,;]", text)
    pairs = [clean_text(word).rpartition("=") for word in words if word.strip()]
    return {name.strip() or str(i): value.strip() for i, (name, _, value) in enumerate(pairs, 1)}


def parse_facts(text: str) -> tuple[str, ...]:
    """Reads JSON, or `at(table); not holding(gear)`."""
    facts = (
        map(str, parse_json(text, list))
        if text.startswith("[")
        else filter(str.strip, text.split(";"))
    )
    return tuple(facts)


def parse_json(text: str, kind: type) -> Any:
    """Reads a JSON `dict` or `list`. An empty cell is an empty one."""
    try:
        value = json.loads(text) if text else kind()
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, kind):
        example = '{"name": "value"}' if kind is dict else '["a", "b"]'
        raise ExperienceError(f"Cannot read {text[:60]!r}. Write JSON, as in {example}.")
    return value
