"""Names the numbers in messages of any type, as `TOPIC:FIELD`.

`joint_states:effort.elbow` is one *channel*. A *selector* is the start of such names, as
`joint_states:effort` or `joint_states` is. Bags, tables and the live node share these names.
"""

import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from exec_monitor.experience.fields import field_names
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.signals import WRENCH

MAX_CHANNELS = 256
# In a signal NaN means that a sample is of other channels. This means that the value was no number.
NO_NUMBER = math.inf
_SELECTOR = re.compile(r'/?[A-Za-z_]\w*(?:/[A-Za-z_]\w*)*(:[a-z][^,"\r\n]*)?', re.ASCII)
_NO_SIGNAL = ("header", "stamp", "goal_id", "layout", "structure_needs_at_least_one_member")
# A list of strings with one of these names gives names to the items of the arrays beside or below.
_ITEM_NAMES = ("name", "joint_names", "interface_names")
_NAMED_MESSAGES = "interface_values"  # Of `control_msgs/DynamicJointState`, one for each joint.


def is_selector(text: str) -> bool:
    """Tells whether the text is a topic, with or without a field."""
    return bool(_SELECTOR.fullmatch(text))


def is_topic_channel(name: str) -> bool:
    """Tells whether a channel's name says which topic and field it is read from."""
    return ":" in name and is_selector(name)


def why_not_live(channels: Sequence[str]) -> str:
    """Returns why the node cannot run a model of these channels, or an empty string."""
    unnamed = [name for name in channels if not is_topic_channel(name)]
    if not unnamed or set(channels) <= set(WRENCH):
        return ""
    return (
        f"The model reads {', '.join(unnamed)}, so it cannot run on the robot. Its channels must "
        "all be named TOPIC:FIELD, or all be among fx to tz."
    )


def selects(selector: str, channel: str) -> bool:
    """Tells whether a channel is the selector, or lies under it."""
    return f"{channel}.".startswith(f"{selector}." if ":" in selector else f"{selector}:")


def by_topic(selectors: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Groups selectors by their topics."""
    groups: dict[str, tuple[str, ...]] = {}
    for selector in selectors:
        topic = selector.partition(":")[0]
        groups[topic] = (*groups.get(topic, ()), selector)
    return groups


def read_channels(message: object, selectors: tuple[str, ...]) -> dict[str, float]:
    """Returns a message's numbers that the selectors, which are all of its topic, ask for."""
    numbers: dict[str, float] = {}

    def visit(path: str, value: Any, names: Sequence[str] | None) -> None:
        if isinstance(value, float | Real | np.bool_):
            if _is_selected(selectors, path):
                numbers[path] = float(value) if math.isfinite(value) else NO_NUMBER
            if len(numbers) > MAX_CHANNELS:
                raise PreemptionError(
                    f"{', '.join(selectors)} has over {MAX_CHANNELS} numbers. Name fewer fields."
                )
        elif fields := field_names(value):
            names = _item_names(value, fields, names)
            for field in fields:
                inner = path + field if path.endswith(":") else f"{path}.{field}"
                if _is_on_the_way(selectors, inner, field):
                    visit(inner, getattr(value, field), names)
        elif not isinstance(value, str | bytes) and len(value):
            keys: Sequence[object] = range(len(value))
            if names is not None and (path.endswith(_NAMED_MESSAGES) or not field_names(value[0])):
                # Unless each item has a name of its own, nobody can tell which joint it is of.
                keys = names if len(set(names)) == len(names) == len(value) else ()
            for key, item in zip(keys, value, strict=False):
                visit(f"{path}.{key}", item, None)

    visit(selectors[0].partition(":")[0] + ":", message, None)
    return numbers


def as_columns(rows: Sequence[dict[str, float]]) -> tuple[tuple[str, ...], Floats]:
    """Returns the channels of these messages, and a row for each that is NaN where it has none."""
    channels = tuple(dict.fromkeys(name for row in rows for name in row))
    values = np.full((len(rows), len(channels)), np.nan)
    for index, name in enumerate(channels):
        values[:, index] = [row.get(name, math.nan) for row in rows]
    return channels, values


def _item_names(message: Any, fields: list[str], outer: Sequence[str] | None) -> Any:
    lists = (getattr(message, field) for field in _ITEM_NAMES if field in fields)
    return next((each for each in lists if isinstance(each, list)), outer)


@lru_cache(maxsize=10_000)
def _is_selected(selectors: tuple[str, ...], path: str) -> bool:
    return is_selector(path) and any(selects(selector, path) for selector in selectors)


@lru_cache(maxsize=10_000)
def _is_on_the_way(selectors: tuple[str, ...], path: str, field: str) -> bool:
    is_named = any(selects(path, selector) for selector in selectors)
    return is_named or (field not in _NO_SIGNAL and _is_selected(selectors, path))
