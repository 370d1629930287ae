"""What goes with failure: the parents of the outcome in a Bayesian network of the circumstances."""

import logging
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from exec_monitor.models.circumstances import MIN_LEVEL_SIZE

# The chance of reporting anything at all where failures are pure chance.
FALSE_ALARM = 0.01
MAX_VARIABLES = 10
_MAX_PARENTS = 3

_Codes = NDArray[np.intp]


@dataclass(frozen=True, kw_only=True)
class FactorLevel:
    """The attempts in which a factor had one value."""

    value: str
    attempts: int
    failure_rate: float


@dataclass(frozen=True, kw_only=True)
class Factor:
    """The fields of `Factor.msg`."""

    action: str
    name: str
    strength: float
    p_value: float
    levels: tuple[FactorLevel, ...]
    related: tuple[str, ...]


def find_factors(
    action: str, table: Mapping[str, Sequence[str]], failed: Sequence[bool], *, tried: int
) -> list[Factor]:
    """`tried` is the number of circumstances examined in all, which the p-values allow for."""
    outcome = np.array(failed, dtype=np.intp)
    codes = {name: np.unique(column, return_inverse=True)[1] for name, column in table.items()}
    alone = {name: _p_value(outcome, column, []) for name, column in codes.items()}
    candidates = sorted(alone, key=alone.__getitem__)[:MAX_VARIABLES]
    associated = [name for name in candidates if alone[name] * tried <= FALSE_ALARM]
    if not associated:
        return []
    edges = _learn_network({name: codes[name] for name in candidates}, outcome)
    parents = [source for source, target in edges if target is None]

    factors = []
    for name in parents:
        others = [codes[other] for other in parents if other != name]
        p_value = min(_p_value(outcome, codes[name], others) * tried, 1.0)
        if p_value <= FALSE_ALARM:
            levels = _levels(table[name], failed)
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


def _learn_network(columns: dict[str, _Codes], outcome: _Codes) -> list[tuple[str, str | None]]:
    """The edges, by hill climbing. None is the outcome, which can be no parent.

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
    """Pearson's test that the outcome is independent of a column, within each mix of `given`."""
    from scipy.special import chdtrc

    strata = np.unique([*given, 0 * outcome], axis=1, return_inverse=True)[1].ravel()
    statistic, freedom = 0.0, 0
    for stratum in range(strata.max() + 1):
        inside = strata == stratum
        attempts = np.bincount(column[inside])
        failures = np.bincount(column[inside], outcome[inside])
        # A level of a few attempts, such as the first with no previous outcome, proves nothing.
        kept = attempts >= MIN_LEVEL_SIZE
        attempts, failures = attempts[kept], failures[kept]
        if 0 < failures.sum() < attempts.sum():
            rate = failures.sum() / attempts.sum()
            # Yates's correction keeps the test honest where failures are rare.
            gaps = np.maximum(np.abs(failures - rate * attempts) - 0.5, 0)
            statistic += float((gaps**2 / (attempts * rate * (1 - rate))).sum())
            freedom += len(attempts) - 1
    return float(chdtrc(freedom, statistic)) if freedom else 1.0


def _levels(column: Sequence[str], failed: Sequence[bool]) -> tuple[FactorLevel, ...]:
    """Worst first, but those with too few attempts last."""
    failures = Counter(value for value, fails in zip(column, failed, strict=True) if fails)
    levels = [
        FactorLevel(value=value, attempts=count, failure_rate=failures[value] / count)
        for value, count in Counter(column).items()
    ]
    return tuple(sorted(levels, key=lambda x: (x.attempts < MIN_LEVEL_SIZE, -x.failure_rate)))
