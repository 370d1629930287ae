"""Turns a depth image into a point cloud in a level frame at the camera.

The frame has x to the right, y ahead and z up. Most of the work is on inverse depth, because a
plane's inverse depth is linear in the image, and a stereo or structured-light camera's noise in
it is the same at every distance.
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
    """A point cloud with a value for every pixel. Only the `valid` pixels were measured."""

    points: Points
    valid: Mask
    bridged: Mask  # Valid, or in a hole so small that a surface goes on across it.
    inverse_depth: Points  # Smoothed.
    roughness: Points  # How much smoothing changed it.
    noise: float  # Of the smoothed inverse depth.
    focal: float
    faces_up: Mask
    on_plane: Mask  # Part of the largest level plane, such as a table.
    scale: tuple[float, float]  # Our pixels for each pixel of the boxes, across and down.

    def scaled(self, box: Box) -> Box:
        """Returns the box in this cloud's pixels, clipped to the image."""
        rows, columns = self.valid.shape
        return Box(*np.clip(np.multiply(box, self.scale * 2), 0, (columns, rows) * 2).tolist())


def cloud_of(frame: Frame, tilt: float = TILT, *, find_level: bool = True) -> Cloud | None:
    """Builds the point cloud of a frame. Returns None if the frame has almost no depth.

    `tilt` is roughly how many degrees the camera looks down. Up is the normal of the largest plane
    that could be level. If there is none, up follows from `tilt`.
    """
    intrinsics, stride = frame.intrinsics, max(1, round(frame.depth.shape[1] / _COLUMNS))
    depth = frame.depth[::stride, ::stride]
    valid = np.isfinite(depth) & (depth > 0)
    if valid.sum() < 50 or min(depth.shape) < 8:
        return None
    distance, nearest = ndimage.distance_transform_edt(~valid, return_indices=True)
    depth = depth[tuple(nearest)].astype(np.float32)
    inverse_depth = ndimage.uniform_filter(1 / depth, 3, mode="nearest")

    across, down = frame.depth.shape[1] / intrinsics.width, frame.depth.shape[0] / intrinsics.height
    rows, columns = (stride * np.arange(count, dtype=np.float32) + 0.5 for count in depth.shape)
    rays = np.ones((*depth.shape, 3), np.float32)
    rays[..., 0] = (columns / across - 0.5 - intrinsics.cx) / intrinsics.fx
    rays[..., 1] = ((rows / down - 0.5 - intrinsics.cy) / intrinsics.fy)[:, None]
    curvature = np.abs(inverse_depth[:, :-4] + inverse_depth[:, 4:] - 2 * inverse_depth[:, 2:-2])[
        valid[:, 2:-2]
    ]
    noise = max(0.7 * float(np.median(curvature[::5])) if curvature.size else 0.0, 2e-4)

    planes = _tangent_planes(inverse_depth, rays)
    normals = -planes / np.sqrt(np.einsum("...i,...i", planes, planes))[..., None]
    up = np.array([0, -math.cos(math.radians(tilt)), -math.sin(math.radians(tilt))], np.float32)
    on_plane = np.zeros_like(valid)
    sample = np.flatnonzero(valid)[:: max(1, int(valid.sum()) // _SAMPLES)]
    rays_at, normals_at = rays.reshape(-1, 3)[sample], normals.reshape(-1, 3)[sample]
    plane = _support_plane(rays_at, inverse_depth.ravel()[sample], normals_at, up, noise)
    if plane is not None and find_level:
        up = -plane / np.linalg.norm(plane)
        on_plane = np.abs(rays @ plane - inverse_depth) < 3 * noise + 0.004 * inverse_depth
    faces_up = normals @ up > 0.8
    ahead = np.cross(up, [1, 0, 0])
    ahead /= np.linalg.norm(ahead)
    axes = np.array([np.cross(ahead, up), ahead, up], np.float32)
    return Cloud(
        points=(rays * depth[..., None]) @ axes.T,
        valid=valid,
        bridged=distance < _BRIDGED_PIXELS,
        inverse_depth=inverse_depth,
        roughness=np.abs(inverse_depth - 1 / depth),
        noise=noise,
        focal=intrinsics.fx * across / stride,
        faces_up=faces_up,
        on_plane=on_plane & faces_up,
        scale=(across / stride, down / stride),
    )


def _tangent_planes(inverse_depth: Points, rays: Points) -> Points:
    """Returns, for each pixel, the p for which `p @ ray` is the inverse depth around it."""
    down, across = np.gradient(ndimage.uniform_filter(inverse_depth, 3, mode="nearest"))
    across /= rays[0, 1, 0] - rays[0, 0, 0]
    down /= rays[1, 0, 1] - rays[0, 0, 1]
    return np.stack(
        [across, down, inverse_depth - across * rays[..., 0] - down * rays[..., 1]], axis=-1
    )


def _support_plane(
    rays: Points, inverse_depth: Points, normals: Points, up: Points, noise: float
) -> Points | None:
    """Fits the plane that has most points, among those that could be level."""
    level = np.flatnonzero(normals @ up > _LEVEL_COSINE)
    min_points = max(_PLANE_SHARE * len(rays), 10)
    if len(level) < min_points:
        return None
    rays, inverse_depth, normals = rays[level], inverse_depth[level], normals[level]
    points, guesses = (
        rays / inverse_depth[:, None],
        slice(None, None, max(1, len(level) // _GUESSES)),
    )
    offsets = points @ normals[guesses].T - np.sum(points[guesses] * normals[guesses], axis=1)
    agree = (np.abs(offsets) < 0.02 / inverse_depth[:, None]) & (normals @ normals[guesses].T > 0.9)
    inliers = agree[:, agree.sum(axis=0).argmax()]
    for tolerance in (0.015, 0.008, 0.004, 0.004):
        plane = np.linalg.lstsq(rays[inliers], inverse_depth[inliers], rcond=None)[0]
        inliers = np.abs(rays @ plane - inverse_depth) < 3 * noise + tolerance * inverse_depth
    is_level = -plane @ up > _LEVEL_COSINE * np.linalg.norm(plane)
    return plane.astype(np.float32) if is_level and inliers.sum() >= min_points else None
