"""A simulated RGB-D camera, which renders scenes of primitives with MuJoCo and no display."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

Vector = tuple[float, float, float]

WIDTH, HEIGHT, FOCAL = 320, 240, 262.5
_MODEL = f"""
<mujoco>
  <statistic extent="1"/>
  <visual>
    <global offwidth="{WIDTH}" offheight="{HEIGHT}"/>
    <quality offsamples="0" shadowsize="0" numslices="20" numstacks="8" numquads="1"/>
    <map znear="0.05" zfar="30"/>
    <headlight ambient="0.55 0.55 0.55" diffuse="0.45 0.45 0.45" specular="0 0 0"/>
  </visual>
  <worldbody><camera fovy="{math.degrees(2 * math.atan(HEIGHT / 2 / FOCAL))}"/></worldbody>
</mujoco>
"""


@dataclass(frozen=True)
class Primitive:
    """An upright primitive. `half` has its half sizes, and `yaw` turns it about the vertical."""

    centre: Vector
    half: Vector
    colour: Vector = (0.6, 0.6, 0.6)
    shape: Literal["box", "cylinder", "ellipsoid"] = "box"
    yaw: float = 0.0


Things = Mapping[str, Sequence[Primitive]]


def placed(parts: Sequence[Primitive], at: Vector, yaw: float = 0.0) -> list[Primitive]:
    """Returns the parts, rotated about their origin and then moved."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return [
        replace(
            part,
            centre=(at[0] + cos * x - sin * y, at[1] + sin * x + cos * y, at[2] + z),
            yaw=part.yaw + yaw,
        )
        for part in parts
        for x, y, z in [part.centre]
    ]


@dataclass(frozen=True)
class CameraPose:
    """The camera's pose. At rest it looks along y. It pans left and tilts down, in radians."""

    position: Vector
    tilt: float
    pan: float = 0.0
    roll: float = 0.0


@dataclass(frozen=True)
class Shot:
    """A rendered frame with no noise. Depth is in metres, and NaN where there is nothing."""

    colour: NDArray[np.uint8]
    depth: NDArray[np.float32]
    masks: dict[str, NDArray[np.bool_]]  # Of the things in view.

    def box(self, name: str) -> tuple[float, float, float, float]:
        """Returns the left, top, right and bottom of the visible part of a thing."""
        rows, columns = (np.flatnonzero(self.masks[name].any(axis=axis)) for axis in (1, 0))
        return float(columns[0]), float(rows[0]), columns[-1] + 1.0, rows[-1] + 1.0


class Camera:
    """Renders colour, depth and masks. Use it on one thread, and close it afterwards."""

    def __init__(self) -> None:
        import mujoco

        self._mujoco = mujoco
        self._model = mujoco.MjModel.from_xml_string(_MODEL)
        self._data = mujoco.MjData(self._model)
        self._renderer = mujoco.Renderer(self._model, HEIGHT, WIDTH, max_geom=500)

    def close(self) -> None:
        """Frees the graphics context."""
        self._renderer.close()

    def shoot(self, things: Things, view: CameraPose) -> Shot:
        """Renders the things from a pose."""
        renderer = self._renderer
        turn = Rotation.from_euler("ZXZ", [view.pan, math.pi / 2 - view.tilt, view.roll])
        self._model.cam_pos[0], self._model.cam_quat[0] = view.position, np.roll(turn.as_quat(), 1)
        self._mujoco.mj_forward(self._model, self._data)
        renderer.update_scene(self._data, camera=0)
        for number, parts in enumerate(things.values()):
            for part in parts:
                self._add(part, number)
        colour = renderer.render()
        renderer.enable_depth_rendering()
        depth = renderer.render()
        renderer.disable_depth_rendering()
        renderer.enable_segmentation_rendering()
        numbers = renderer.render()[..., 0]
        renderer.disable_segmentation_rendering()
        depth[numbers < 0] = np.nan
        masks = {name: numbers == number for number, name in enumerate(things)}
        return Shot(colour, depth, {name: mask for name, mask in masks.items() if mask.any()})

    def _add(self, part: Primitive, number: int) -> None:
        mujoco, scene = self._mujoco, self._renderer.scene
        geom = scene.geoms[scene.ngeom]
        mujoco.mjv_initGeom(
            geom,
            getattr(mujoco.mjtGeom, f"mjGEOM_{part.shape.upper()}"),
            np.zeros(3),
            np.array(part.centre, float),
            Rotation.from_euler("z", part.yaw).as_matrix().ravel(),
            np.array([*part.colour, 1], np.float32),
        )
        geom.size[:] = part.half
        geom.objtype, geom.objid, geom.segid = mujoco.mjtObj.mjOBJ_GEOM, number, scene.ngeom
        scene.ngeom += 1
