"""Random scenes on a table: stacks, bins, stools and a gripper."""

import math
from dataclasses import dataclass, field

import numpy as np

from benchmarks.recovery.geometry import Solid
from exec_monitor.sim.rendering import CameraPose, Primitive, Vector, placed

TABLE_HEIGHT = 0.72
_TRIES = 40


@dataclass
class Tabletop:
    """A thing's name begins with its kind. The camera looks along y."""

    view: CameraPose
    things: dict[str, list[Primitive]] = field(default_factory=dict)


def tabletop(random: np.random.Generator) -> Tabletop:
    """The camera is 0.8 to 1.3 m from the table's middle, 25 to 60 degrees above it."""
    tilt, distance = math.radians(random.uniform(25, 60)), random.uniform(0.8, 1.3)
    position = (0.0, -distance * math.cos(tilt), TABLE_HEIGHT + 0.05 + distance * math.sin(tilt))
    scene = Tabletop(CameraPose(position, tilt, roll=random.normal(0, 0.02)))
    _Builder(scene, random).build()
    return scene


def _legged(x: float, y: float, height: float, leg: float) -> list[Primitive]:
    corners = [(i * (x - leg), j * (y - leg)) for i in (-1, 1) for j in (-1, 1)]
    legs = [Primitive((a, b, height / 2 - 0.01), (leg, leg, height / 2 - 0.01)) for a, b in corners]
    return [Primitive((0, 0, height - 0.01), (x, y, 0.01)), *legs]


class _Builder:
    def __init__(self, scene: Tabletop, random: np.random.Generator) -> None:
        self._things, self._random, self._between = scene.things, random, random.uniform
        self._solids: list[Solid] = []

    def build(self) -> None:
        between, chance = self._between, self._random.random
        self._things["room"] = [
            Primitive((0, 0, -0.05), (8, 8, 0.05)),
            Primitive((0, between(0.6, 2.5), 2), (8, 0.05, 2)),
        ]
        table = _legged(between(0.5, 0.7), between(0.35, 0.45), TABLE_HEIGHT, 0.025)
        self._things["table"] = placed(table, (0, 0, 0), between(-0.2, 0.2))
        if chance() < 0.8:
            self._add_bin()
        if chance() < 0.3:
            self._add_stool()
        for _ in range(self._random.integers(1, 4)):
            self._add_stack()
        self._add_gripper()

    def _item(self, least: float, most: float) -> list[Primitive]:
        x, y = self._between(least, most, 2)
        z = self._between(0.015, 0.07)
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
            at = (self._between(-0.33, 0.33), self._between(-0.2, 0.2), height)
            if self._add(kind, placed(parts, at, self._between(0, 2 * math.pi))):
                return at
        return None

    def _put_near(self, parts: list[Primitive], at: Vector, spread: float) -> Vector | None:
        for _ in range(_TRIES):
            x, y = at[:2] + self._between(-spread, spread, 2)
            if self._add("item", placed(parts, (x, y, at[2]), self._between(0, math.pi))):
                return x, y, at[2]
        return None

    def _add_bin(self) -> None:
        (x, y), z = self._between(0.08, 0.13, 2), self._between(0.03, 0.06)
        walls = [Primitive((i * x, 0, z), (0.005, y + 0.005, z)) for i in (-1, 1)]
        walls += [Primitive((0, i * y, z), (x, 0.005, z)) for i in (-1, 1)]
        at = self._put("bin", [Primitive((0, 0, 0.004), (x, y, 0.004)), *walls])
        if at and self._random.random() < 0.55:
            self._put_near(self._item(0.025, 0.05), (at[0], at[1], at[2] + 0.008), 0.04)

    def _add_stool(self) -> None:
        x, y = self._between(0.09, 0.13, 2)
        at = self._put("stool", _legged(x, y, self._between(0.18, 0.25), 0.01))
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
        """It holds something in the air, or is open, sometimes right above things."""
        between, is_holding = self._between, self._random.random() < 0.5
        half = between(0.018, 0.04)
        hand = [
            Primitive((0, -0.075, 0), (0.065, 0.02, 0.02)),
            *(Primitive((i * (half + 0.008), -0.015, 0), (0.008, 0.04, 0.012)) for i in (-1, 1)),
        ]
        item = [
            Primitive(
                (0, 0.01, between(-0.01, 0.01)), (half, between(0.02, 0.05), between(0.025, 0.06))
            )
        ]
        arm = [Primitive((0, -0.345, 0), (0.022, 0.25, 0.018))]
        for _ in range(_TRIES):
            at = (between(-0.3, 0.3), between(-0.25, 0.1), TABLE_HEIGHT + between(0.1, 0.3))
            yaw = math.copysign(between(0.3, 1.6), at[0])
            whole = Solid(placed(hand + arm + item * is_holding, at, yaw))
            if not any(whole.collides(other) for other in self._solids):
                self._things["arm"] = placed(arm, at, yaw)
                self._things["gripper"] = placed(hand, at, yaw)
                if is_holding:
                    self._things["item_held"] = placed(item, at, yaw)
                return
