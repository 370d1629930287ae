"""The visible surface of one thing."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from exec_monitor.perception.cloud import Cloud, Mask, Points

_MOST_POINTS = 2_500
_TRIM = 0.006  # Of the points at each end, as noise.
_ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
_BEARINGS = np.array([np.cos(_ANGLES), np.sin(_ANGLES)], np.float32)
_JOINT = 1.5  # Times the slack.
_BEYOND = 3  # Pixels past the outline.


class Body:
    """Lengths are metres, in the cloud's level frame. One with no label was not detected."""

    def __init__(self, cloud: Cloud, mask: Mask, label: str = "") -> None:
        self.label, self.mask, self._cloud = label, mask, cloud
        self.candidates: list[Body] = []  # Undetected surfaces within its box.
        pixels = np.flatnonzero(mask)
        self.pixels = len(pixels)
        pixels = pixels[:: 1 + len(pixels) // _MOST_POINTS]
        self.points: Points = cloud.points.reshape(-1, 3)[pixels]
        self.faces_up: Mask = cloud.faces_up.ravel()[pixels]
        ordered, trim = np.sort(self.points, axis=0), round(_TRIM * len(pixels) + 0.4)
        self.low: Points = ordered[trim]
        self.high: Points = ordered[-1 - trim]
        self.middle: Points = (self.low + self.high) / 2
        self.bottom, self.top = float(self.low[2]), float(self.high[2])
        self.size = float(np.linalg.norm(self.high - self.low))
        # How far off a height may be: it grows with the pixels' size, and with the noise.
        distance = float(np.linalg.norm(self.middle))
        self.slack = 0.012 + 1.5 * distance / cloud.focal + 3 * cloud.noise * distance**2

    @cached_property
    def pieces(self) -> list["Body"]:
        """Itself, and what may be its limbs or boards: candidates that touch it at its height."""
        rest = [
            other
            for other in self.candidates
            if self.bottom + self.slack < other.top < self.top + self.slack
            and other.bottom > self.bottom - self.slack
        ]
        pieces = [self]
        for piece in pieces:  # It grows, so that a forearm joins by way of the upper arm.
            touching = [other for other in rest if piece.is_within(other, _JOINT * self.slack)]
            rest = [other for other in rest if other not in touching]
            pieces += touching
        return pieces

    def inset(self, points: Points) -> Points:
        """How far inside its convex footprint each point is, seen from above. Negative outside."""
        return np.asarray((self._footprint[:, None] - _BEARINGS.T @ points[:, :2].T).min(axis=0))

    def distances(self, points: Points, limit: float) -> NDArray[np.float64]:
        """From each point to this surface; infinite past `limit`."""
        return np.asarray(self._tree.query(points, distance_upper_bound=limit)[0])

    def is_within(self, other: "Body", distance: float) -> bool:
        """Whether more than a stray point of one is that near to the other."""
        if self.is_apart(other, distance + self.slack):
            return False
        small, large = sorted((self, other), key=lambda body: body.size)
        return int(np.isfinite(large.distances(small.points, distance)).sum()) >= 3

    def is_apart(self, other: "Body", distance: float, axes: int = 3) -> bool:
        """Whether there is such a gap between them along one of the first `axes`."""
        gaps = np.maximum(self.low - other.high, other.low - self.high)
        return bool(gaps[:axes].max() > distance)

    def is_capped_by(self, other: "Body") -> bool:
        """Whether the other hides its top."""
        return bool(other.mask[self._past_outline(-1)[0]].mean() > 0.5)

    @cached_property
    def is_base_hidden(self) -> bool:
        """Whether something in front, or the edge of the image, hides how far down it goes."""
        past, edge = self._past_outline(1)
        heights = self._cloud.points[..., 2]
        jumps = np.linalg.norm(self._cloud.points[past] - self._cloud.points[edge], axis=1)
        is_hidden = (heights[past] > heights[edge] + 0.01) & (jumps > 2 * self.slack)
        is_hidden |= past[0] == len(self.mask) - 1
        lowest = heights[edge] <= max(self.bottom + self.slack, heights[edge].min())
        return bool(is_hidden[lowest].mean() > 0.75)

    @cached_property
    def is_cut_off(self) -> bool:
        """Whether it reaches the edge of the image."""
        return bool(self.mask[[0, 1, -2, -1]].any() or self.mask[:, [0, 1, -2, -1]].any())

    def _past_outline(self, direction: int) -> tuple[tuple[NDArray[np.intp], ...], ...]:
        """Pixels just below (1) or above (-1) it in the image, and the outline's own."""
        columns, last = np.flatnonzero(self.mask.any(axis=0)), len(self.mask) - 1
        rows = self.mask[::-direction, columns].argmax(axis=0)
        rows = last - rows if direction > 0 else rows
        return (np.clip(rows + direction * _BEYOND, 0, last), columns), (rows, columns)

    @cached_property
    def _footprint(self) -> Points:
        reach, rank = _BEARINGS.T @ self.points[:, :2].T, -1 - int(_TRIM / 2 * len(self.points))
        return np.asarray(np.partition(reach, rank, axis=1)[:, rank])

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.points, balanced_tree=False)
