"""Finds the factors that are associated with an action's failures.

`tabulate` makes a table of discrete variables from the attempts, such as arguments and context.
`find_factors` learns a Bayesian network over that table, and tests the parents of the outcome.
"""

import logging
import math
import time
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from exec_monitor.experience import Attempt
from exec_monitor.experience.attempt import has_date

HOUR = "hour"
NOT_LOGGED = "not logged"
MAX_LEVELS = 12
MIN_LEVEL_SIZE = 5
_MAX_NAMES = 200
_MAX_LISTED = 3
# This is the chance of reporting any factor at all when failures are pure chance.
SIGNIFICANCE_LEVEL = 0.01
MAX_VARIABLES = 10
_MAX_PARENTS = 3

_Codes = NDArray[np.intp]


def previous_outcomes(attempts: Iterable[Attempt]) -> dict[str, str]:
    """Returns, by each attempt's id, the outcome of its robot's previous success or failure."""
    previous, last = {}, dict[str, str]()
    for attempt in attempts:
        if attempt.outcome.is_decided:
            if attempt.robot in last:
                previous[attempt.id] = last[attempt.robot]
            last[attempt.robot] = attempt.outcome.value
    return previous


def tabulate(
    attempts: Sequence[Attempt], context: Collection[str], robot_previous: Mapping[str, str]
) -> dict[str, list[str]]:
    """Returns each variable that varies, with its level in each attempt.

    `context` names the logged context to use. If it is empty, all of it is used.
    """
    own_previous = previous_outcomes(attempts)
    columns: dict[str, list[str | None]] = {
        "previous outcome": [own_previous.get(attempt.id) for attempt in attempts],
        "previous outcome of any action": [robot_previous.get(a.id) for a in attempts],
        "robot": [attempt.robot for attempt in attempts],
    }
    if columns["previous outcome"] == columns["previous outcome of any action"]:
        del columns["previous outcome of any action"]
    for name in _most_common(attempt.arguments for attempt in attempts):
        columns[f"argument {name}"] = [attempt.arguments.get(name) for attempt in attempts]
    held = [{c for c in attempt.conditions if not c.startswith("not ")} for attempt in attempts]
    for fact in _most_common(map(sorted, held)):
        columns[f"condition {fact}"] = [
            str(fact in facts).lower() if attempt.conditions else None
            for attempt, facts in zip(attempts, held, strict=True)
        ]
    for name in context or _most_common(attempt.context for attempt in attempts):
        columns[name] = [attempt.context.get(name) for attempt in attempts]
        if name == HOUR and not any(columns[name]):
            columns[name] = [_hours(attempt.happened) for attempt in attempts]
    return levelled(columns)


def _hours(seconds: float) -> str | None:
    hour = time.localtime(seconds).tm_hour // 3 * 3
    return f"{hour:02}:00 to {hour + 3:02}:00" if has_date(seconds) else None


def levelled(columns: Mapping[str, Sequence[str | None]]) -> dict[str, list[str]]:
    """Returns each of the columns that varies, with its values merged into a few levels."""
    levels = {name: _discretised(values) for name, values in columns.items()}
    return {name: column for name, column in levels.items() if _varies(column)}


def _most_common(names: Iterable[Iterable[str]]) -> list[str]:
    counts = Counter(name for of_attempt in names for name in of_attempt)
    return [name for name, _ in counts.most_common(_MAX_NAMES)]


def _varies(column: list[str]) -> bool:
    return sum(count >= MIN_LEVEL_SIZE for count in Counter(column).values()) > 1


def _discretised(values: Sequence[str | None]) -> list[str]:
    """Cuts numbers into thirds or quarters, and merges rare values into one level."""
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
        rare = [value for value, _ in counts.most_common() if value not in common]
        merged = " or ".join(rare) if len(rare) <= _MAX_LISTED else "other"
        level = {value: value if value in common else merged for value in counts}
    return [level.get(value or "", NOT_LOGGED) for value in values]


def _number(text: str) -> float | None:
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


@dataclass(frozen=True, kw_only=True)
class FactorLevel:
    """Summarises the attempts in which a factor had one value."""

    value: str
    attempts: int
    failure_rate: float


@dataclass(frozen=True, kw_only=True)
class Factor:
    """Describes one variable that is associated with failure. It has the fields of `Factor.msg`."""

    action: str
    name: str
    strength: float
    p_value: float
    levels: tuple[FactorLevel, ...]
    related: tuple[str, ...]
    is_symptom: bool = False


def find_factors(
    action: str, table: Mapping[str, Sequence[str]], failed: Sequence[bool], *, tests: int
) -> list[Factor]:
    """Returns the variables of the table on which failure depends significantly.

    Each p-value is multiplied by `tests`, the number of variables examined in all (Bonferroni).
    """
    outcome = np.array(failed, dtype=np.intp)
    codes = {name: np.unique(column, return_inverse=True)[1] for name, column in table.items()}
    marginal = {name: _p_value(outcome, column, []) for name, column in codes.items()}
    candidates = sorted(marginal, key=marginal.__getitem__)[:MAX_VARIABLES]
    associated = [name for name in candidates if marginal[name] * tests <= SIGNIFICANCE_LEVEL]
    if not associated:
        return []
    edges = _learn_network({name: codes[name] for name in candidates}, outcome)
    parents = [source for source, target in edges if target is None]

    factors = []
    for name in parents:
        others = [codes[other] for other in parents if other != name]
        p_value = min(_p_value(outcome, codes[name], others) * tests, 1.0)
        if p_value <= SIGNIFICANCE_LEVEL:
            levels = _factor_levels(table[name], failed)
            worst = levels[0]
            rest = (sum(failed) - worst.failure_rate * worst.attempts) / (
                len(failed) - worst.attempts
            )
            neighbours = {other for edge in edges if name in edge for other in edge}
            factors.append(
                Factor(
                    action=action,
                    name=name,
                    strength=worst.failure_rate - rest,
                    p_value=p_value,
                    levels=levels,
                    related=tuple(c for c in associated if c in neighbours and c not in parents),
                )
            )
    return factors


def find_factors_among(
    action: str,
    table: Mapping[str, Sequence[str]],
    partial: Mapping[str, Sequence[str | None]],
    failed: Sequence[bool],
    *,
    tests: int,
) -> list[Factor]:
    """Returns the factors among a table and further columns, which may have gaps.

    Each of those is tested only where it is known, since a gap may follow from the failure: a goal
    with no path has no path length.
    """
    everywhere = tuple(range(len(failed)))
    known = dict.fromkeys(table, everywhere)
    known |= {name: tuple(i for i in everywhere if partial[name][i]) for name in partial}
    factors: list[Factor] = []
    for rows in filter(None, dict.fromkeys(known.values())):
        whole = (name for name in partial if set(rows) <= set(known[name]))
        columns = {name: [column[i] for i in rows] for name, column in table.items()}
        columns |= levelled({name: [partial[name][i] for i in rows] for name in whole})
        found = find_factors(action, columns, [failed[i] for i in rows], tests=tests)
        factors += (factor for factor in found if known[factor.name] == rows)
    return factors


def _learn_network(columns: dict[str, _Codes], outcome: _Codes) -> list[tuple[str, str | None]]:
    """Returns the edges of a network found by hill climbing. None stands for the outcome.

    The score is the AIC: the BIC would drop a second real factor, and a test follows anyway.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import pandas as pd
        from pgmpy.causal_discovery import ExpertKnowledge, HillClimbSearch

    logging.getLogger("pgmpy").setLevel(logging.ERROR)
    names = {f"v{index}": name for index, name in enumerate(columns)}
    data = pd.DataFrame({key: columns[name] for key, name in names.items()} | {"failed": outcome})
    search = HillClimbSearch(
        scoring_method="aic-d",
        max_indegree=_MAX_PARENTS,
        expert_knowledge=ExpertKnowledge(forbidden_edges=[("failed", key) for key in names]),
        return_type="dag",
        max_iter=200,
        show_progress=False,
    )
    network = search.fit(data.astype("category")).causal_graph_
    return [(names[source], names.get(target)) for source, target in sorted(network.edges())]


def _p_value(outcome: _Codes, column: _Codes, given: list[_Codes]) -> float:
    """Tests that the outcome is independent of a column given others, by Pearson's chi-square."""
    from scipy.special import chdtrc

    strata = np.unique([*given, 0 * outcome], axis=1, return_inverse=True)[1].ravel()
    statistic, degrees_of_freedom = 0.0, 0
    for stratum in range(strata.max() + 1):
        inside = strata == stratum
        attempts = np.bincount(column[inside])
        failures = np.bincount(column[inside], outcome[inside])
        # A level of a few attempts, such as the first with no previous outcome, proves nothing.
        is_large = attempts >= MIN_LEVEL_SIZE
        attempts, failures = attempts[is_large], failures[is_large]
        if 0 < failures.sum() < attempts.sum():
            rate = failures.sum() / attempts.sum()
            # Yates's correction keeps the test honest where failures are rare.
            gaps = np.maximum(np.abs(failures - rate * attempts) - 0.5, 0)
            statistic += float((gaps**2 / (attempts * rate * (1 - rate))).sum())
            degrees_of_freedom += len(attempts) - 1
    return float(chdtrc(degrees_of_freedom, statistic)) if degrees_of_freedom else 1.0


def _factor_levels(column: Sequence[str], failed: Sequence[bool]) -> tuple[FactorLevel, ...]:
    """Returns the levels, worst first, but with those that have too few attempts last."""
    failures = Counter(value for value, fails in zip(column, failed, strict=True) if fails)
    levels = [
        FactorLevel(value=value, attempts=count, failure_rate=failures[value] / count)
        for value, count in Counter(column).items()
    ]
    return tuple(sorted(levels, key=lambda x: (x.attempts < MIN_LEVEL_SIZE, -x.failure_rate)))
