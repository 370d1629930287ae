"""Separates each object's own depth from the rest of its box.

The depth image is first cut into smooth patches, at jumps in depth and at concave creases. Objects
meet in concave creases, while their own edges are mostly convex, so a patch seldom spans two
objects. Then the patches are assigned to the boxes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from exec_monitor.perception.cloud import Cloud, Mask
from exec_monitor.perception.frame import Box

Patches = NDArray[np.int32]

_CREASE_RADIUS = 2  # Pixels to each side of a crease.
_NOISE_BEND, _MIN_BEND = 7.0, 0.4
_MIN_PATCH_PIXELS = 6

_INSIDE_SHARE = 0.8  # Boxes are not exact, so a patch is inside one if this share of it is.
_MIN_FIT, _CUT_FIT, _MAX_LEAK = 0.06, 0.9, 0.4
_SURE_FIT, _MIN_FILL, _MIN_GAIN = 0.85, 0.25, 0.08
_MIN_PIXELS, _MAX_UNDETECTED = 16, 60


class Segments(NamedTuple):
    """A segmented frame: a mask for each box, and one for each surface that is in no box."""

    objects: list[Mask]
    undetected: list[Mask]


def segment(cloud: Cloud, boxes: Sequence[Box]) -> Segments:
    """Finds the pixels of the object in each box.

    The object is the patch that best fills its box, with the patches that fill the rest of it. Its
    support and its occluders reach out of the box. What is stacked on it fits another box better,
    or adds nothing to its outline.
    """
    assignment = _PatchAssignment(cloud, [cloud.scaled(box) for box in boxes])
    assignment.split_stacks()
    assignment.assign_best_fits()
    assignment.complete_outlines()
    return Segments(
        [assignment.mask(index) for index in range(len(boxes))], assignment.undetected()
    )


def box_contains(box: Box, mask: Mask, pixels: int) -> bool:
    """Returns whether most of a mask, which has so many pixels, is inside a box."""
    return bool(np.count_nonzero(mask[window(box)]) >= _INSIDE_SHARE * pixels)


def window(box: Box) -> tuple[slice, slice]:
    """Returns the rows and columns of a box, to index an image with."""
    return slice(round(box.top), round(box.bottom)), slice(round(box.left), round(box.right))


class _PatchAssignment:
    """Assigns patches to boxes. `_owners` maps each assigned patch to its box."""

    def __init__(self, cloud: Cloud, boxes: list[Box]) -> None:
        self._cloud, self._boxes = cloud, boxes
        self._patches: Patches = _find_patches(cloud)
        self._owners: dict[int, int] = {}
        self._measure()

    def split_stacks(self) -> None:
        """Splits a patch that spans an object and its support, above all that is out of the box."""
        heights = self._cloud.points[..., 2]
        for box in sorted(self._boxes, key=lambda box: box.top):
            inside = self._patches[window(box)]
            if not inside.size or not (patch := np.bincount(inside.ravel()).argmax()):
                continue
            outside = self._patches == patch
            outside[window(_widened(box))] = False
            # A patch that fits a box well is one thing, but for what is small on top of it.
            rivals = (other for other in self._boxes if _area(other) < 4 * _area(box))
            is_one_thing = any(_iou(self._outlines[patch], b) > _SURE_FIT for b in rivals)
            if is_one_thing or outside.sum() < _MIN_PIXELS or self._is_level[patch]:
                continue
            level = np.quantile(heights[outside], 0.98) + 0.005
            upper = (inside == patch) & (heights[window(box)] > level)
            if upper.mean() > _MIN_FILL:
                inside[upper] = len(self._sizes)
                self._measure()

    def assign_best_fits(self) -> None:
        """Gives each box one patch, taking the best fit first."""
        while self._boxes:
            fits = self._fits.copy()
            fits[list(self._owners.values())] = fits[:, [0, *self._owners]] = 0
            box, patch = map(int, np.unravel_index(fits.argmax(), fits.shape))
            if fits[box, patch] < _MIN_FIT:
                return
            if self._shares[box, patch] < _INSIDE_SHARE:
                # Two things with flush faces are one patch, and only the box can split them.
                inside = self._patches[window(self._boxes[box])]
                inside[inside == patch] = patch = len(self._sizes)
                self._measure()
            self._owners[patch] = box

    def complete_outlines(self) -> None:
        """Adds the pieces that an occluder, or the object's own shape, has cut off."""
        for main, index in sorted(self._owners.items(), key=lambda o: _area(self._boxes[o[1]])):
            box, outline = self._boxes[index], self._outlines[main]
            # Nothing of an object is much farther from the rest than the object is wide.
            width = max(box.right - box.left, box.bottom - box.top) / self._cloud.focal
            depth = self._depths[main]
            fitting = (self._shares[index] >= _INSIDE_SHARE) & (self._sizes >= _MIN_PIXELS)
            fitting &= np.abs(self._depths - depth) < width * depth
            fitting &= ~self._is_level | self._is_level[main]
            for patch in sorted(np.flatnonzero(fitting), key=lambda p: -self._sizes[p]):
                both = np.array([outline, self._outlines[patch]])
                joined = np.concatenate([both[:, :2].min(axis=0), both[:, 2:].max(axis=0)])
                gain = _iou(joined, box) - _iou(outline, box)
                is_same_plane = self._is_level[patch]
                if patch not in self._owners and (gain > _MIN_GAIN or is_same_plane):
                    self._owners[int(patch)], outline = index, joined

    def mask(self, index: int) -> Mask:
        """Returns the pixels of the object in a box."""
        owned = np.zeros(len(self._sizes), bool)
        owned[[patch for patch, owner in self._owners.items() if owner == index]] = True
        mask: Mask = owned[self._patches]
        if not owned.any():
            # It is too flat to stand out, so it is whatever surface is in the middle of its box.
            left, top, right, bottom = box = self._boxes[index]
            dx, dy = (right - left) / 4, (bottom - top) / 4
            middle = self._patches[window(Box(left + dx, top + dy, right - dx, bottom - dy))]
            if middle.size and (patch := np.bincount(middle.ravel()).argmax()):
                mask[window(box)] = self._patches[window(box)] == patch
        return mask

    def undetected(self) -> list[Mask]:
        """Returns the largest patches that no box owns."""
        large = (int(p) for p in np.argsort(-self._sizes) if self._sizes[p] >= _MIN_PIXELS)
        unowned = [patch for patch in large if patch not in self._owners]
        return [self._patches == patch for patch in unowned[:_MAX_UNDETECTED]]

    def _measure(self) -> None:
        patches = self._patches.ravel()
        self._sizes = np.bincount(patches)
        count, sizes = len(self._sizes), np.maximum(self._sizes, 1)
        self._depths = sizes / np.maximum(
            np.bincount(patches, self._cloud.inverse_depth.ravel()), 1e-9
        )
        self._is_level = np.bincount(patches, self._cloud.on_plane.ravel()) > sizes / 2
        self._sizes[0] = 0
        self._outlines = outlines = _outlines(self._patches, count)
        self._shares, self._fits = np.zeros((2, len(self._boxes), count))
        for index, box in enumerate(self._boxes):
            inside = self._patches[window(box)]
            if not inside.size:
                continue
            pixels = np.bincount(inside.ravel(), minlength=count)
            self._shares[index] = pixels / sizes
            whole = _iou(outlines, box) * np.sqrt(self._shares[index])
            # A hand is one patch with its arm, which leaves the box by a small part of its edge.
            clipped = _outlines(inside, count) + np.tile(np.round(box[:2]), 2)
            around = _around(self._patches, box)
            leak = np.bincount(around, minlength=count) / max(len(around), 1)
            cut = _CUT_FIT * _iou(clipped, box) * (1 - leak / _MAX_LEAK)
            # A rim has the right outline too, but fills little of it.
            self._fits[index] = np.maximum(whole, cut) * (pixels / inside.size) ** 0.25


def _outlines(patches: Patches, count: int) -> NDArray[np.float64]:
    outlines = np.zeros((count, 4))
    for patch, found in enumerate(ndimage.find_objects(patches), start=1):
        if found:
            outlines[patch] = found[1].start, found[0].start, found[1].stop, found[0].stop
    return outlines


def _around(patches: Patches, box: Box) -> Patches:
    """Returns the pixels along a rectangle a little outside the box."""
    area = patches[window(_widened(box))]
    return np.concatenate([area[0], area[-1], area[:, 0], area[:, -1]])


def _widened(box: Box) -> Box:
    margin = 2 + 0.04 * (box.right - box.left + box.bottom - box.top)
    return Box(*np.maximum(np.add(box, [-margin, -margin, margin, margin]), 0))


def _area(box: Box) -> float:
    return (box.right - box.left) * (box.bottom - box.top)


def _iou(outlines: NDArray[np.float64], box: Box) -> NDArray[np.float64]:
    """Returns the intersection over union of each outline with the box."""
    low, high = outlines[..., :2], outlines[..., 2:]
    shared = np.maximum(np.minimum(high, box[2:]) - np.maximum(low, box[:2]), 0).prod(axis=-1)
    return np.asarray(shared / np.maximum((high - low).prod(axis=-1) + _area(box) - shared, 1e-9))


def _find_patches(cloud: Cloud) -> Patches:
    """Numbers the smooth patches of a cloud. A pixel with no depth or no surface gets 0."""
    smooth = cloud.bridged & ~_creases(cloud)
    patches, count = ndimage.label(smooth & ~cloud.on_plane)
    level = ndimage.label(smooth & cloud.on_plane)[0]
    patches = _without_specks(np.where(level > 0, level + count, patches))
    # At a ragged edge, smoothing puts pixels of the background on the near side.
    is_ragged = cloud.roughness > 8 * cloud.noise + cloud.inverse_depth / cloud.focal
    patches = _grow_into_creases(patches * ~is_ragged, cloud)
    # A thing that is seen only through a gap may be all crease.
    rest = ndimage.label(cloud.valid & (patches == 0) & ~is_ragged)[0]
    patches = _without_specks(np.where(rest > 0, rest + patches.max(), patches) * cloud.valid)
    numbers = np.cumsum(np.bincount(patches.ravel())[1:] > 0)
    return np.concatenate([[0], numbers]).astype(np.int32)[patches]


def _creases(cloud: Cloud) -> Mask:
    """Finds the pixels behind the line between two neighbours: creases, and far sides of jumps."""
    inverse_depth, (rows, columns) = cloud.inverse_depth, cloud.inverse_depth.shape
    padded = np.pad(inverse_depth, _CREASE_RADIUS, mode="reflect", reflect_type="odd")
    limit = np.maximum(
        _NOISE_BEND * cloud.noise, _MIN_BEND * _CREASE_RADIUS * inverse_depth / cloud.focal
    )
    creases = np.zeros((rows, columns), bool)
    for down, across in _CREASE_RADIUS * np.array([(0, 1), (1, 0), (1, 1), (1, -1)]):
        before = padded[_CREASE_RADIUS - down :, _CREASE_RADIUS - across :][:rows, :columns]
        after = padded[_CREASE_RADIUS + down :, _CREASE_RADIUS + across :][:rows, :columns]
        creases |= before + after - 2 * inverse_depth > limit
    return creases


def _without_specks(patches: Patches) -> Patches:
    return np.where(np.bincount(patches.ravel())[patches] < _MIN_PATCH_PIXELS, 0, patches)


def _grow_into_creases(patches: Patches, cloud: Cloud) -> Patches:
    """Gives each pixel of a crease to the patch whose edge is nearest in space."""
    width = patches.shape[1] + 2
    grown = np.pad(patches * cloud.valid, 1).ravel()
    points = np.pad(cloud.points, ((1, 1), (1, 1), (0, 0))).reshape(-1, 3)
    unclaimed = np.flatnonzero(np.pad(cloud.valid & (patches == 0), 1))
    around = unclaimed[:, None] + np.array([-1, 1, -width, width])
    steps = np.linalg.norm(points[around] - points[unclaimed, None], axis=2)
    distance = np.linalg.norm(points[unclaimed], axis=1)[:, None]
    steps[steps > 4 * distance / cloud.focal + 10 * cloud.noise * distance**2] = np.inf
    path, each = np.where(grown > 0, 0.0, np.inf), np.arange(len(unclaimed))
    for _ in range(2 * _CREASE_RADIUS + 1):
        paths = path[around] + steps
        best = paths.argmin(axis=1)
        path[unclaimed] = paths[each, best]
        grown[unclaimed] = grown[around[each, best]] * np.isfinite(path[unclaimed])
    return grown.reshape(-1, width)[1:-1, 1:-1]
