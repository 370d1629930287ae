"""Random scenes of stacks, bins, stools and a gripper on a table, and their true relations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from exec_monitor.sim.rendering import CameraPose, Primitive, Vector, placed

TABLE_HEIGHT = 0.72
_TRIES = 40
CLOSE_DISTANCE = 0.25
_CELL, _EPSILON = 0.005, 1e-6
_X, _Y = np.meshgrid(*(np.arange(-half, half, _CELL) for half in (0.85, 0.65)))


@dataclass
class Tabletop:
    """A scene on a table. Each thing's name begins with its kind, and the camera looks along y."""

    view: CameraPose
    things: dict[str, list[Primitive]] = field(default_factory=dict)


def tabletop(random: np.random.Generator) -> Tabletop:
    """Draws a scene. The camera is 0.8 to 1.3 m from the table's middle, 25 to 60 degrees up."""
    tilt, distance = math.radians(random.uniform(25, 60)), random.uniform(0.8, 1.3)
    position = (0.0, -distance * math.cos(tilt), TABLE_HEIGHT + 0.05 + distance * math.sin(tilt))
    scene = Tabletop(CameraPose(position, tilt, roll=random.normal(0, 0.02)))
    _TabletopBuilder(scene, random).build()
    return scene


def _legged(x: float, y: float, height: float, leg: float) -> list[Primitive]:
    corners = [(i * (x - leg), j * (y - leg)) for i in (-1, 1) for j in (-1, 1)]
    legs = [Primitive((a, b, height / 2 - 0.01), (leg, leg, height / 2 - 0.01)) for a, b in corners]
    return [Primitive((0, 0, height - 0.01), (x, y, 0.01)), *legs]


class _TabletopBuilder:
    def __init__(self, scene: Tabletop, random: np.random.Generator) -> None:
        self._things, self._random, self._uniform = scene.things, random, random.uniform
        self._solids: list[Solid] = []

    def build(self) -> None:
        uniform, chance = self._uniform, self._random.random
        self._things["room"] = [
            Primitive((0, 0, -0.05), (8, 8, 0.05)),
            Primitive((0, uniform(0.6, 2.5), 2), (8, 0.05, 2)),
        ]
        table = _legged(uniform(0.5, 0.7), uniform(0.35, 0.45), TABLE_HEIGHT, 0.025)
        self._things["table"] = placed(table, (0, 0, 0), uniform(-0.2, 0.2))
        if chance() < 0.8:
            self._add_bin()
        if chance() < 0.3:
            self._add_stool()
        for _ in range(self._random.integers(1, 4)):
            self._add_stack()
        self._add_gripper()

    def _item(self, low: float, high: float) -> list[Primitive]:
        x, y = self._uniform(low, high, 2)
        z = self._uniform(0.015, 0.07)
        if self._random.random() < 0.3:
            return [Primitive((0, 0, z), (x, x, z), shape="cylinder")]
        return [Primitive((0, 0, z), (x, y, z))]

    def _add(self, kind: str, parts: list[Primitive]) -> bool:
        solid = Solid(parts)
        if any(solid.collides(other) for other in self._solids):
            return False
        self._things[f"{kind}_{len(self._things)}"] = parts
        self._solids.append(solid)
        return True

    def _put(
        self, kind: str, parts: list[Primitive], height: float = TABLE_HEIGHT
    ) -> Vector | None:
        for _ in range(_TRIES):
            at = (self._uniform(-0.33, 0.33), self._uniform(-0.2, 0.2), height)
            if self._add(kind, placed(parts, at, self._uniform(0, 2 * math.pi))):
                return at
        return None

    def _put_near(self, parts: list[Primitive], at: Vector, spread: float) -> Vector | None:
        for _ in range(_TRIES):
            x, y = at[:2] + self._uniform(-spread, spread, 2)
            if self._add("item", placed(parts, (x, y, at[2]), self._uniform(0, math.pi))):
                return x, y, at[2]
        return None

    def _add_bin(self) -> None:
        (x, y), z = self._uniform(0.08, 0.13, 2), self._uniform(0.03, 0.06)
        walls = [Primitive((i * x, 0, z), (0.005, y + 0.005, z)) for i in (-1, 1)]
        walls += [Primitive((0, i * y, z), (x, 0.005, z)) for i in (-1, 1)]
        at = self._put("bin", [Primitive((0, 0, 0.004), (x, y, 0.004)), *walls])
        if at and self._random.random() < 0.55:
            self._put_near(self._item(0.025, 0.05), (at[0], at[1], at[2] + 0.008), 0.04)

    def _add_stool(self) -> None:
        x, y = self._uniform(0.09, 0.13, 2)
        at = self._put("stool", _legged(x, y, self._uniform(0.18, 0.25), 0.01))
        if at and self._random.random() < 0.7:
            self._put_near(self._item(0.025, 0.05), at, 0.04)

    def _add_stack(self) -> None:
        item = self._item(0.035, 0.1)
        at = self._put("item", item)
        while at and at[2] < TABLE_HEIGHT + 0.2 and self._random.random() < 0.45:
            below, item = item[0], self._item(0.025, 0.08)
            top = (at[0], at[1], at[2] + 2 * below.half[2])
            at = self._put_near(item, top, 0.6 * min(below.half[:2]))

    def _add_gripper(self) -> None:
        """Adds a gripper that holds an item in the air, or is open, sometimes just above things."""
        uniform, is_holding = self._uniform, self._random.random() < 0.5
        half = uniform(0.018, 0.04)
        hand = [
            Primitive((0, -0.075, 0), (0.065, 0.02, 0.02)),
            *(Primitive((i * (half + 0.008), -0.015, 0), (0.008, 0.04, 0.012)) for i in (-1, 1)),
        ]
        item = [
            Primitive(
                (0, 0.01, uniform(-0.01, 0.01)), (half, uniform(0.02, 0.05), uniform(0.025, 0.06))
            )
        ]
        arm = [Primitive((0, -0.345, 0), (0.022, 0.25, 0.018))]
        for _ in range(_TRIES):
            at = (uniform(-0.3, 0.3), uniform(-0.25, 0.1), TABLE_HEIGHT + uniform(0.1, 0.3))
            yaw = math.copysign(uniform(0.3, 1.6), at[0])
            whole = Solid(placed(hand + arm + item * is_holding, at, yaw))
            if not any(whole.collides(other) for other in self._solids):
                self._things["arm"] = placed(arm, at, yaw)
                self._things["gripper"] = placed(hand, at, yaw)
                if is_holding:
                    self._things["item_held"] = placed(item, at, yaw)
                return


class Solid:
    """An object made of upright parts. Each is a footprint on a 5 mm grid between two heights."""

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
            min(high, top) - max(low, bottom) > _EPSILON and (cells & others).any()
            for cells, low, high in self.slabs
            for others, bottom, top in other.slabs
        )

    def span(self, axis: int) -> tuple[float, float]:
        along = (_X, _Y)[axis][self.footprint]
        return float(along.min()), float(along.max())

    def distance(self, other: "Solid") -> float:
        """Returns the least distance between any two of their parts."""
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


class GroundTruth:
    """Computes the true relations in a scene, with one method for each relation.

    It uses whole shapes and none of perception's code, so hidden and undetected things count too.
    """

    def __init__(self, things: Mapping[str, Sequence[Primitive]]) -> None:
        self._solids = {k: Solid(parts) for k, parts in things.items() if k not in ("room", "arm")}

    def inside(self, x: str, y: str) -> bool:
        a, b = self._solids[x], self._solids[y]
        is_within = not (a.footprint & ~b.footprint).any()
        return y.startswith("bin") and is_within and b.bottom < a.bottom < b.top

    def on(self, x: str, y: str) -> bool:
        a = self._solids[x]
        return not self.inside(x, y) and any(
            abs(top - a.bottom) < _EPSILON and (cells & a.footprint).any()
            for cells, _, top in self._solids[y].slabs
        )

    def under(self, x: str, y: str) -> bool:
        """Returns whether y is on x, or covers a tenth of the smaller footprint."""
        a, b = self._solids[x], self._solids[y]
        over = np.any([cells & (low > a.top - _EPSILON) for cells, low, _ in b.slabs], axis=0)
        least = 0.1 * min(a.footprint.sum(), b.footprint.sum())
        return self.on(y, x) or bool((over & a.footprint).sum() > least)

    def hold(self, holder: str, x: str) -> bool:
        is_supported = any(self.on(x, y) or self.inside(x, y) for y in self._others(x))
        return not is_supported and self._solids[holder].distance(self._solids[x]) < 2.5 * _CELL

    def free(self, holder: str) -> bool:
        return not any(self.hold(holder, x) for x in self._others(holder) if x != "table")

    def clear(self, y: str) -> bool:
        return not any(self.on(x, y) for x in self._others(y))

    def empty(self, y: str) -> bool:
        return not any(self.inside(x, y) for x in self._others(y))

    def close_to(self, x: str, y: str) -> bool:
        return self._solids[x].distance(self._solids[y]) < CLOSE_DISTANCE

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
