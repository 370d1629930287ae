"""Depth as points in a level frame: x to the right, y ahead, z up, from the camera.

Most of the work is on nearness, one over depth. A plane's nearness is linear in the image, and a
stereo or structured-light camera's noise in it is the same at every distance.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from exec_monitor.perception.frame import Box, Frame

Points = NDArray[np.float32]
Mask = NDArray[np.bool_]

TILT = 35.0
_COLUMNS = 320
_BRIDGED_PIXELS = 2.5
# A plane is a support if it is this near to the expected level, and this much of the view.
_LEVEL_COSINE, _PLANE_SHARE = math.cos(math.radians(50)), 0.04
_SAMPLES, _GUESSES = 2_000, 48


@dataclass(frozen=True)
class Cloud:
    """Each array has a value for every pixel; only those that are `valid` were measured."""

    points: Points
    valid: Mask
    bridged: Mask  # Valid, or in a hole so small that a surface goes on across it.
    nearness: Points  # Smoothed.
    roughness: Points  # How much smoothing changed it.
    noise: float  # Of the smoothed nearness.
    focal: float
    faces_up: Mask
    on_plane: Mask  # Of the dominant support.
    scale: tuple[float, float]  # Our pixels for one of the boxes', across and down.

    def scaled(self, box: Box) -> Box:
        """The box in this cloud's pixels, cut to the image."""
        rows, columns = self.valid.shape
        return Box(*np.clip(np.multiply(box, self.scale * 2), 0, (columns, rows) * 2).tolist())


def cloud_of(frame: Frame, tilt: float = TILT, *, find_level: bool = True) -> Cloud | None:
    """None if there is next to no depth. `tilt` is roughly how many degrees the camera looks down.

    Up is the normal of the largest plane that could be level, and else follows from `tilt`.
    """
    lens, stride = frame.intrinsics, max(1, round(frame.depth.shape[1] / _COLUMNS))
    depth = frame.depth[::stride, ::stride]
    valid = np.isfinite(depth) & (depth > 0)
    if valid.sum() < 50 or min(depth.shape) < 8:
        return None
    distance, nearest = ndimage.distance_transform_edt(~valid, return_indices=True)
    depth = depth[tuple(nearest)].astype(np.float32)
    nearness = ndimage.uniform_filter(1 / depth, 3, mode="nearest")

    across, down = frame.depth.shape[1] / lens.width, frame.depth.shape[0] / lens.height
    rows, columns = (stride * np.arange(count, dtype=np.float32) + 0.5 for count in depth.shape)
    rays = np.ones((*depth.shape, 3), np.float32)
    rays[..., 0] = (columns / across - 0.5 - lens.cx) / lens.fx
    rays[..., 1] = ((rows / down - 0.5 - lens.cy) / lens.fy)[:, None]
    bends = np.abs(nearness[:, :-4] + nearness[:, 4:] - 2 * nearness[:, 2:-2])[valid[:, 2:-2]]
    noise = max(0.7 * float(np.median(bends[::5])) if bends.size else 0.0, 2e-4)

    planes = _tangent_planes(nearness, rays)
    normals = -planes / np.sqrt(np.einsum("...i,...i", planes, planes))[..., None]
    up = np.array([0, -math.cos(math.radians(tilt)), -math.sin(math.radians(tilt))], np.float32)
    on_plane = np.zeros_like(valid)
    sample = np.flatnonzero(valid)[:: max(1, int(valid.sum()) // _SAMPLES)]
    rays_at, normals_at = rays.reshape(-1, 3)[sample], normals.reshape(-1, 3)[sample]
    plane = _support(rays_at, nearness.ravel()[sample], normals_at, up, noise)
    if plane is not None and find_level:
        up = -plane / np.linalg.norm(plane)
        on_plane = np.abs(rays @ plane - nearness) < 3 * noise + 0.004 * nearness
    faces_up = normals @ up > 0.8
    ahead = np.cross(up, [1, 0, 0])
    ahead /= np.linalg.norm(ahead)
    axes = np.array([np.cross(ahead, up), ahead, up], np.float32)
    return Cloud(
        points=(rays * depth[..., None]) @ axes.T,
        valid=valid,
        bridged=distance < _BRIDGED_PIXELS,
        nearness=nearness,
        roughness=np.abs(nearness - 1 / depth),
        noise=noise,
        focal=lens.fx * across / stride,
        faces_up=faces_up,
        on_plane=on_plane & faces_up,
        scale=(across / stride, down / stride),
    )


def _tangent_planes(nearness: Points, rays: Points) -> Points:
    """For each pixel, the p for which `p @ ray` is the nearness around it."""
    down, across = np.gradient(ndimage.uniform_filter(nearness, 3, mode="nearest"))
    across /= rays[0, 1, 0] - rays[0, 0, 0]
    down /= rays[1, 0, 1] - rays[0, 0, 1]
    return np.stack([across, down, nearness - across * rays[..., 0] - down * rays[..., 1]], axis=-1)


def _support(
    rays: Points, nearness: Points, normals: Points, up: Points, noise: float
) -> Points | None:
    """The plane with most points among those that could be level."""
    level = np.flatnonzero(normals @ up > _LEVEL_COSINE)
    least = max(_PLANE_SHARE * len(rays), 10)
    if len(level) < least:
        return None
    rays, nearness, normals = rays[level], nearness[level], normals[level]
    points, guesses = rays / nearness[:, None], slice(None, None, max(1, len(level) // _GUESSES))
    offsets = points @ normals[guesses].T - np.sum(points[guesses] * normals[guesses], axis=1)
    agree = (np.abs(offsets) < 0.02 / nearness[:, None]) & (normals @ normals[guesses].T > 0.9)
    inliers = agree[:, agree.sum(axis=0).argmax()]
    for slack in (0.015, 0.008, 0.004, 0.004):
        plane = np.linalg.lstsq(rays[inliers], nearness[inliers], rcond=None)[0]
        inliers = np.abs(rays @ plane - nearness) < 3 * noise + slack * nearness
    is_level = -plane @ up > _LEVEL_COSINE * np.linalg.norm(plane)
    return plane.astype(np.float32) if is_level and inliers.sum() >= least else None
