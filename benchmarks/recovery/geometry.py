"""The true relations in a simulated scene, from whole shapes. Nothing here is perception's code."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from exec_monitor.sim.rendering import Primitive

CLOSE = 0.25
_CELL, _EXACT = 0.005, 1e-6
_X, _Y = np.meshgrid(*(np.arange(-half, half, _CELL) for half in (0.85, 0.65)))


class Solid:
    """Upright parts, each a footprint on a 5 mm grid between two heights."""

    def __init__(self, parts: Sequence[Primitive]) -> None:
        self.parts = parts
        self.slabs = [
            (_footprint(p), p.centre[2] - p.half[2], p.centre[2] + p.half[2]) for p in parts
        ]
        self.footprint = np.any([cells for cells, _, _ in self.slabs], axis=0)
        self.bottom = min(low for _, low, _ in self.slabs)
        self.top = max(high for _, _, high in self.slabs)

    def collides(self, other: "Solid") -> bool:
        return any(
            min(high, top) - max(low, bottom) > _EXACT and (cells & others).any()
            for cells, low, high in self.slabs
            for others, bottom, top in other.slabs
        )

    def span(self, axis: int) -> tuple[float, float]:
        along = (_X, _Y)[axis][self.footprint]
        return float(along.min()), float(along.max())

    def distance(self, other: "Solid") -> float:
        """The least between any two parts."""
        return min(
            math.hypot(_gap(mine, others), max(low - top, bottom - high, 0))
            for mine, (_, low, high) in zip(self._trees, self.slabs, strict=True)
            for others, (_, bottom, top) in zip(other._trees, other.slabs, strict=True)
        )

    @cached_property
    def _trees(self) -> list[cKDTree]:
        return [cKDTree(np.column_stack([_X[cells], _Y[cells]])) for cells, _, _ in self.slabs]


def _gap(first: cKDTree, second: cKDTree) -> float:
    small, large = sorted((first, second), key=lambda tree: tree.n)
    return float(large.query(small.data)[0].min(initial=math.inf))


def _footprint(part: Primitive) -> NDArray[np.bool_]:
    x, y, cos, sin = (
        _X - part.centre[0],
        _Y - part.centre[1],
        math.cos(part.yaw),
        math.sin(part.yaw),
    )
    if part.shape == "cylinder":
        return np.asarray(x * x + y * y <= part.half[0] ** 2)
    return np.asarray(
        (abs(cos * x + sin * y) <= part.half[0]) & (abs(cos * y - sin * x) <= part.half[1])
    )


class Truth:
    """Each relation is a method. Hidden and undetected things count like any other."""

    def __init__(self, things: Mapping[str, Sequence[Primitive]]) -> None:
        self._solids = {k: Solid(parts) for k, parts in things.items() if k not in ("room", "arm")}

    def inside(self, x: str, y: str) -> bool:
        a, b = self._solids[x], self._solids[y]
        is_within = not (a.footprint & ~b.footprint).any()
        return y.startswith("bin") and is_within and b.bottom < a.bottom < b.top

    def on(self, x: str, y: str) -> bool:
        a = self._solids[x]
        return not self.inside(x, y) and any(
            abs(top - a.bottom) < _EXACT and (cells & a.footprint).any()
            for cells, _, top in self._solids[y].slabs
        )

    def under(self, x: str, y: str) -> bool:
        """A tenth of the smaller footprint is enough."""
        a, b = self._solids[x], self._solids[y]
        over = np.any([cells & (low > a.top - _EXACT) for cells, low, _ in b.slabs], axis=0)
        least = 0.1 * min(a.footprint.sum(), b.footprint.sum())
        return self.on(y, x) or bool((over & a.footprint).sum() > least)

    def hold(self, holder: str, x: str) -> bool:
        is_borne = any(self.on(x, y) or self.inside(x, y) for y in self._others(x))
        return not is_borne and self._solids[holder].distance(self._solids[x]) < 2.5 * _CELL

    def free(self, holder: str) -> bool:
        return not any(self.hold(holder, x) for x in self._others(holder) if x != "table")

    def clear(self, y: str) -> bool:
        return not any(self.on(x, y) for x in self._others(y))

    def empty(self, y: str) -> bool:
        return not any(self.inside(x, y) for x in self._others(y))

    def close_to(self, x: str, y: str) -> bool:
        return self._solids[x].distance(self._solids[y]) < CLOSE

    def left(self, x: str, y: str) -> bool:
        return self._comes_first(x, y, 0)

    def right(self, x: str, y: str) -> bool:
        return self._comes_first(y, x, 0)

    def in_front(self, x: str, y: str) -> bool:
        return self._comes_first(x, y, 1)

    def behind(self, x: str, y: str) -> bool:
        return self._comes_first(y, x, 1)

    def _comes_first(self, x: str, y: str, axis: int) -> bool:
        (a, b), (c, d) = self._solids[x].span(axis), self._solids[y].span(axis)
        return a + b < c + d and min(b, d) - max(a, c) < min(b - a, d - c) / 2

    def _others(self, name: str) -> list[str]:
        return [other for other in self._solids if other != name]
