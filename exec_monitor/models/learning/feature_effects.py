"""Learns how an attempt's features, such as where it goes, change its chance of success."""

from collections import deque
from collections.abc import Collection, Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from exec_monitor.models.distribution import Rate, logit
from exec_monitor.models.learning.gaussian_process import GaussianProcess, Outcomes
from exec_monitor.models.learning.population import UNINFORMED
from exec_monitor.models.learning.refitting import Refitted, pause_by_cost
from exec_monitor.models.observation import ContextKey, Observation, only_entries

# It is also an input, so that features which explain a burst can take the burst's effect back.
_RECENT = "effect of the latest outcomes"


class _Example(NamedTuple):
    observation: Observation
    recent: float


class FeatureEffects:
    """Regresses an action's log odds on the keys of its latest attempts that have features.

        logit(P(success)) = logit(the action's rate) + recent + f(key, recent)

    where `recent` is what the latest outcomes add to the log odds, and f is a Gaussian process.
    """

    def __init__(self, window: int) -> None:
        self._examples: deque[_Example] = deque(maxlen=window)
        self._count = 0
        self._regressions: Refitted[GaussianProcess] = Refitted()

    def __len__(self) -> int:
        return len(self._examples)

    def learn(self, observation: Observation, recent: float) -> None:
        """Learns a success or a failure."""
        self._examples.append(_Example(observation, recent))
        self._count += 1

    def adjusted(self, rate: Rate, key: ContextKey, recent: float) -> Rate:
        """Returns the rate given the key. `rate` is the action's, and already includes `recent`."""
        key = _with_recent(key, recent)
        return self._regression(dict(key)).at(key).as_rate(logit(rate.mean))

    def effect(self, observation: Observation, names: Collection[str]) -> float:
        """Returns what these entries of its key add to an attempt's log odds, judged by others."""
        key = only_entries(observation.context_key, names)
        return self._regression(names).at(key, observation).mean

    def _regression(self, names: Collection[str]) -> GaussianProcess:
        """Fits only these entries of the keys, since a question may not know them all."""
        fit = partial(self._fit, frozenset(names))
        return self._regressions.get(self._count, pause_by_cost(len(self)), fit, frozenset(names))

    def _fit(self, names: frozenset[str]) -> GaussianProcess:
        recent = dict(self._examples)
        keys: dict[Hashable, ContextKey] = {
            each: only_entries(_with_recent(each.context_key, effect), names)
            for each, effect in recent.items()
        }
        outcomes = np.array([each.succeeded for each in recent], dtype=float)
        offsets = np.array(list(recent.values())) * (_RECENT in names)
        offsets += logit(UNINFORMED.updated(outcomes.sum(), len(outcomes)).mean)
        evidence = Outcomes(outcomes, np.ones(len(outcomes)), offsets)
        return GaussianProcess(keys, evidence, has_own_effects=False)


def _with_recent(key: ContextKey, recent: float) -> ContextKey:
    return (*key, (_RECENT, f"{recent:.1f}"))
