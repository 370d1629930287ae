"""Finds the past moments that are like a new one, and says how many goals they are worth."""

import numpy as np

from exec_monitor.models.distribution import Floats
from exec_monitor.models.in_flight.forest import Forest, Integers, MinGain
from exec_monitor.models.in_flight.signs import FAILURES_IN_STALL, STALL, START_CHANCE

# Stalls are compared in logarithm, once they exceed this share of the usual duration.
_STALL_SCALE = 0.1
# The differences at which moments stop being alike: in the logarithms of the stall and of the
# inner failures during it, and in the chance at the start.
_WIDTHS = np.array([0.25, 0.5, 0.3])


class Neighbours:
    """Weighs past moments by how alike they are, as far as `targets` is concerned.

    A forest learns which signs matter, but it cannot tell that a moment is unlike all that it has
    seen. So its weights are multiplied by a kernel over the signs that are known to matter.
    """

    def __init__(
        self, signs: Floats, targets: Floats, goals: Integers, usual: float, min_gain: MinGain
    ) -> None:
        self.forest = Forest(signs, targets, goals, min_gain)
        self._goals, self._scale = goals, _STALL_SCALE * usual
        self._points = self._point(signs, signs[:, STALL])

    def find(self, signs: Floats, stall: float) -> tuple[Integers, Floats]:
        """Returns the rows of the like moments, and weights that sum to the goals they are worth.

        Many moments of one goal are worth one goal at most.
        """
        weights = self.forest.weights(signs)
        rows = np.flatnonzero(weights)
        gaps = self._points[:, rows] - self._point(signs[None], np.array([stall]))
        likeness = np.exp(-np.minimum((gaps**2).sum(axis=0) / 2, 100.0))
        weights = weights[rows] * likeness
        weights /= weights.sum()
        by_goal = np.bincount(self._goals[rows], weights)
        return rows, weights * (weights @ likeness) / (by_goal @ by_goal)

    def _point(self, signs: Floats, stall: Floats) -> Floats:
        logs = np.log1p(stall / self._scale), np.log1p(signs[:, FAILURES_IN_STALL])
        return np.asarray(np.array([*logs, signs[:, START_CHANCE]]) / _WIDTHS[:, None])
