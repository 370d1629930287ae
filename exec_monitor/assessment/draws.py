"""Draws from what the rates might truly be, which give an answer its interval."""

import math
from collections.abc import Hashable

import numpy as np

from exec_monitor.models.distribution import Floats
from exec_monitor.models.rates import Rate


class Draws:
    """Seeded draws of chances. The same place in each array is one possible truth about all."""

    def __init__(self, count: int, seed: int) -> None:
        self._count = count
        self._random = np.random.default_rng(seed)
        self._luck: dict[Hashable, Floats] = {}
        self._robot_luck = self._random.standard_normal(count)

    def of(self, rate: Rate, action: Hashable, call: Hashable) -> Floats:
        """Draws of one rate. Those with the same keys rise and fall together."""
        chances = np.full(self._count, rate.mean)
        if self._count and math.isfinite(rate.weight) and 0 < rate.mean < 1:
            # Calls, and actions, share their luck as far as they share their evidence.
            luck = math.sqrt(rate.borrowed) * self._luck_of(action)
            luck += math.sqrt(1 - rate.borrowed) * self._luck_of((action, call))
            luck = math.sqrt(1 - rate.shared) * luck + math.sqrt(rate.shared) * self._robot_luck
            chances[np.argsort(luck)] = self._sorted_draws(rate)
        return chances

    def _luck_of(self, key: Hashable) -> Floats:
        if key not in self._luck:
            self._luck[key] = self._random.standard_normal(self._count)
        return self._luck[key]

    def _sorted_draws(self, rate: Rate) -> Floats:
        """Beta draws with exactly the right mean, and never quite 0 or 1."""
        mean = rate.mean
        draws = np.sort(
            self._random.beta(mean * rate.weight, (1 - mean) * rate.weight, self._count)
        )
        drawn = float(draws.mean())
        if drawn > mean:
            draws *= mean / drawn
        elif drawn < 1:
            draws = 1 - (1 - draws) * (1 - mean) / (1 - drawn)
        return np.clip(draws, 1e-9, 1 - 1e-9)
