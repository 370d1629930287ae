"""The circumstances of an action's attempts, each as a few named levels."""

import math
import time
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from exec_monitor.experience import Attempt

HOUR = "hour"
NOT_LOGGED = "not logged"
MAX_LEVELS = 12
MIN_LEVEL_SIZE = 5
_MAX_NAMES = 200


def previous_outcomes(attempts: Iterable[Attempt]) -> dict[str, str]:
    """For each attempt's id, how its robot's decided attempt before it ended."""
    previous, last = {}, dict[str, str]()
    for attempt in attempts:
        if attempt.outcome.is_decided:
            if attempt.robot in last:
                previous[attempt.id] = last[attempt.robot]
            last[attempt.robot] = attempt.outcome.value
    return previous


def tabulate(
    attempts: Sequence[Attempt], context: Collection[str], robots_previous: Mapping[str, str]
) -> dict[str, list[str]]:
    """Each circumstance that varies, with its level in each attempt.

    `context` names what to take of the logged context; empty takes all of it.
    """
    own_previous = previous_outcomes(attempts)
    columns: dict[str, list[str | None]] = {
        "previous outcome": [own_previous.get(attempt.id) for attempt in attempts],
        "previous outcome of any action": [robots_previous.get(a.id) for a in attempts],
        "robot": [attempt.robot for attempt in attempts],
    }
    if columns["previous outcome"] == columns["previous outcome of any action"]:
        del columns["previous outcome of any action"]
    for name in _commonest(attempt.arguments for attempt in attempts):
        columns[f"argument {name}"] = [attempt.arguments.get(name) for attempt in attempts]
    held = [{c for c in attempt.conditions if not c.startswith("not ")} for attempt in attempts]
    for fact in _commonest(map(sorted, held)):
        columns[f"condition {fact}"] = [
            str(fact in facts).lower() if attempt.conditions else None
            for attempt, facts in zip(attempts, held, strict=True)
        ]
    for name in context or _commonest(attempt.context for attempt in attempts):
        columns[name] = [attempt.context.get(name) for attempt in attempts]
        if name == HOUR and not any(columns[name]):
            firsts = (time.localtime(attempt.happened).tm_hour // 3 * 3 for attempt in attempts)
            columns[name] = [f"{first:02}:00 to {first + 3:02}:00" for first in firsts]
    levels = {name: _levels(values) for name, values in columns.items()}
    return {name: column for name, column in levels.items() if _varies(column)}


def _commonest(names: Iterable[Iterable[str]]) -> list[str]:
    counts = Counter(name for of_attempt in names for name in of_attempt)
    return [name for name, _ in counts.most_common(_MAX_NAMES)]


def _varies(column: list[str]) -> bool:
    return sum(count >= MIN_LEVEL_SIZE for count in Counter(column).values()) > 1


def _levels(values: list[str | None]) -> list[str]:
    counts = Counter(value for value in values if value)
    numbers = {value: _number(value) for value in counts}
    numeric = [number for value in values if value and (number := numbers[value]) is not None]
    if len(set(numeric)) > 5 and len(numeric) >= 0.9 * counts.total():
        parts = 3 if len(numeric) < 300 else 4
        cuts = np.unique(
            [float(f"{c:.4g}") for c in np.quantile(numeric, np.arange(1, parts) / parts)]
        )
        names = [
            f"up to {cuts[0]:g}",
            *(f"{low:g} to {high:g}" for low, high in pairwise(cuts)),
            f"over {cuts[-1]:g}",
        ]
        level = {v: names[np.searchsorted(cuts, n)] for v, n in numbers.items() if n is not None}
    else:
        common = {v for v, count in counts.most_common(MAX_LEVELS - 1) if count >= MIN_LEVEL_SIZE}
        level = {value: value if value in common else "other" for value in counts}
    return [level.get(value or "", NOT_LOGGED) for value in values]


def _number(text: str) -> float | None:
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None
