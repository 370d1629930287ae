"""A random forest that finds the past moments which are like a new one in the ways that matter.

It is used as a quantile regression forest is: a moment weighs more, the more often it shares a
leaf with the new one. It is written here because the plan monitor runs without scikit-learn.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exec_monitor.models.distribution import Floats, even_shares

Integers = NDArray[np.intp]

_TREES, _DEPTH, _BINS = 16, 7, 24
_MIN_LEAF = 4
_GOAL_SHARE = 0.6  # Each tree grows on this share of the goals.
_COLUMN_SHARE = 0.6  # Each split prefers this share of the columns, picked at random.
_EACH_TREE = np.arange(_TREES)


class MinGain(NamedTuple):
    """The squared error that a split must remove: so much, and so many of its node's variances."""

    error: float
    variances: float = 0.0


class Forest:
    """Groups the rows of `signs` so that `targets` varies little within a group.

    `goals` numbers the goal that each row is from.
    """

    def __init__(self, signs: Floats, targets: Floats, goals: Integers, min_gain: MinGain) -> None:
        rng = np.random.default_rng(0)
        edges = np.array([_bin_edges(column) for column in signs.T])
        bins = np.column_stack(list(map(np.searchsorted, edges, signs.T)))
        # Node n has the children 2n and 2n + 1. One that is not split sends all rows to the first.
        self._columns = np.zeros((_TREES, 2**_DEPTH), np.intp)
        self._limits = np.full((_TREES, 2**_DEPTH), np.inf)
        self._leaves = np.empty((_TREES, len(signs)), np.uint8)
        for tree, (columns, limits) in enumerate(zip(self._columns, self._limits, strict=True)):
            rows = np.flatnonzero((rng.random(goals.max() + 1) < _GOAL_SHARE)[goals])
            nodes = np.ones(len(signs), np.intp)
            for _ in range(_DEPTH):
                if len(rows):
                    split, column, edge = _splits(
                        nodes[rows], bins[rows], targets[rows], min_gain, rng
                    )
                    columns[split], limits[split] = column, edges[column, edge]
                    rows = rows[np.isfinite(limits[nodes[rows]])]
                nodes = 2 * nodes + (signs[np.arange(len(signs)), columns[nodes]] > limits[nodes])
            self._leaves[tree] = nodes

    @property
    def columns(self) -> Integers:
        """The column of each split, over all trees."""
        return self._columns[np.isfinite(self._limits)]

    def weights(self, signs: Floats) -> Floats:
        """Returns how like a new row each of the old rows is. The weights sum to 1."""
        nodes = np.ones(_TREES, np.intp)
        for _ in range(_DEPTH):
            at = _EACH_TREE, nodes
            nodes = 2 * nodes + (signs[self._columns[at]] > self._limits[at])
        is_shared = self._leaves == nodes.astype(np.uint8)[:, None]
        return np.asarray(1 / (_TREES * np.count_nonzero(is_shared, axis=1)) @ is_shared)


def _bin_edges(column: Floats) -> Floats:
    """Returns edges between the distinct values, so that a common value takes only one bin."""
    values = np.unique(column)
    middles = (values[:-1] + values[1:]) / 2 if len(values) > 1 else values
    return np.asarray(middles[(even_shares(_BINS - 1) * len(middles)).astype(int)])


def _splits(
    nodes: Integers, bins: Integers, targets: Floats, min_gain: MinGain, rng: np.random.Generator
) -> tuple[Integers, Integers, Integers]:
    """Returns those of the rows' nodes that are worth splitting, with a column and edge each."""
    present, groups, sizes = np.unique(nodes, return_inverse=True, return_counts=True)
    centred = targets - (np.bincount(groups, targets) / sizes)[groups]
    shape = len(present), bins.shape[1], _BINS
    cells = ((groups[:, None] * shape[1] + np.arange(shape[1])) * _BINS + bins).ravel()
    below, sums = (
        np.bincount(cells, weights, np.prod(shape)).reshape(shape).cumsum(axis=2)
        for weights in (None, np.repeat(centred, shape[1]))
    )
    above = below[..., -1:] - below
    gains = sums**2 * below[..., -1:] / np.maximum(below * above, 1)
    variances = np.bincount(groups, centred**2) / sizes
    needed = np.maximum(min_gain.error, min_gain.variances * variances)[:, None, None]
    gains[(np.minimum(below, above) < _MIN_LEAF) | (gains <= needed)] = 0.0
    gains[rng.random(shape[:2]) > _COLUMN_SHARE] *= 1e-6
    gains = gains.reshape(len(present), -1)
    is_split = gains.max(axis=1) > 0
    return present[is_split], *np.divmod(gains.argmax(axis=1)[is_split], _BINS)
