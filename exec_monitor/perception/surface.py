"""The visible surface of one object, with the measurements that the relations need."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from exec_monitor.perception.cloud import Cloud, Mask, Points

_MAX_POINTS = 2_500
_TRIM = 0.006  # Of the points at each end, as noise.
_ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
_DIRECTIONS = np.array([np.cos(_ANGLES), np.sin(_ANGLES)], np.float32)
_JOINT = 1.5  # Times the tolerance.
_BEYOND = 3  # Pixels past the outline.


class Surface:
    """The points of one object, in metres in the cloud's level frame.

    A surface with no label stands out in depth, but the detector gave no box for it.
    """

    def __init__(self, cloud: Cloud, mask: Mask, label: str = "") -> None:
        self.label, self.mask, self._cloud = label, mask, cloud
        self.candidates: list[Surface] = []  # Undetected surfaces within its box.
        pixels = np.flatnonzero(mask)
        self.pixels = len(pixels)
        pixels = pixels[:: 1 + len(pixels) // _MAX_POINTS]
        self.points: Points = cloud.points.reshape(-1, 3)[pixels]
        self.faces_up: Mask = cloud.faces_up.ravel()[pixels]
        ordered, trim = np.sort(self.points, axis=0), round(_TRIM * len(pixels) + 0.4)
        self.low: Points = ordered[trim]
        self.high: Points = ordered[-1 - trim]
        self.centre: Points = (self.low + self.high) / 2
        self.bottom, self.top = float(self.low[2]), float(self.high[2])
        self.size = float(np.linalg.norm(self.high - self.low))
        # How far off a height may be: it grows with the pixels' size, and with the noise.
        distance = float(np.linalg.norm(self.centre))
        self.tolerance = 0.012 + 1.5 * distance / cloud.focal + 3 * cloud.noise * distance**2

    @cached_property
    def pieces(self) -> list["Surface"]:
        """This surface, and its likely limbs or boards: candidates that touch it at its height."""
        rest = [
            other
            for other in self.candidates
            if self.bottom + self.tolerance < other.top < self.top + self.tolerance
            and other.bottom > self.bottom - self.tolerance
        ]
        pieces = [self]
        for piece in pieces:  # It grows, so that a forearm joins by way of the upper arm.
            touching = [other for other in rest if piece.is_within(other, _JOINT * self.tolerance)]
            rest = [other for other in rest if other not in touching]
            pieces += touching
        return pieces

    def inset(self, points: Points) -> Points:
        """Returns how far inside the convex footprint each point is. It is negative outside."""
        return np.asarray((self._footprint[:, None] - _DIRECTIONS.T @ points[:, :2].T).min(axis=0))

    def distances(self, points: Points, limit: float) -> NDArray[np.float64]:
        """Returns the distance from each point to this surface, or infinity past `limit`."""
        return np.asarray(self._tree.query(points, distance_upper_bound=limit)[0])

    def is_within(self, other: "Surface", distance: float) -> bool:
        """Returns whether at least three points of one surface are that near to the other."""
        if self.is_apart(other, distance + self.tolerance):
            return False
        small, large = sorted((self, other), key=lambda surface: surface.size)
        return int(np.isfinite(large.distances(small.points, distance)).sum()) >= 3

    def is_apart(self, other: "Surface", distance: float, axes: int = 3) -> bool:
        """Returns whether the gap between them exceeds `distance` along one of the first `axes`."""
        gaps = np.maximum(self.low - other.high, other.low - self.high)
        return bool(gaps[:axes].max() > distance)

    def is_capped_by(self, other: "Surface") -> bool:
        """Returns whether the other surface hides the top of this one."""
        return bool(other.mask[self._past_outline(-1)[0]].mean() > 0.5)

    @cached_property
    def is_base_hidden(self) -> bool:
        """Whether something in front, or the edge of the image, hides how far down it goes."""
        past, edge = self._past_outline(1)
        heights = self._cloud.points[..., 2]
        jumps = np.linalg.norm(self._cloud.points[past] - self._cloud.points[edge], axis=1)
        is_hidden = (heights[past] > heights[edge] + 0.01) & (jumps > 2 * self.tolerance)
        is_hidden |= past[0] == len(self.mask) - 1
        lowest = heights[edge] <= max(self.bottom + self.tolerance, heights[edge].min())
        return bool(is_hidden[lowest].mean() > 0.75)

    @cached_property
    def is_cut_off(self) -> bool:
        """Whether the surface reaches the edge of the image."""
        return bool(self.mask[[0, 1, -2, -1]].any() or self.mask[:, [0, 1, -2, -1]].any())

    def _past_outline(self, direction: int) -> tuple[tuple[NDArray[np.intp], ...], ...]:
        """Returns the pixels just below (1) or above (-1) the outline, and those on it."""
        columns, last = np.flatnonzero(self.mask.any(axis=0)), len(self.mask) - 1
        rows = self.mask[::-direction, columns].argmax(axis=0)
        rows = last - rows if direction > 0 else rows
        return (np.clip(rows + direction * _BEYOND, 0, last), columns), (rows, columns)

    @cached_property
    def _footprint(self) -> Points:
        reach, rank = _DIRECTIONS.T @ self.points[:, :2].T, -1 - int(_TRIM / 2 * len(self.points))
        return np.asarray(np.partition(reach, rank, axis=1)[:, rank])

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.points, balanced_tree=False)
