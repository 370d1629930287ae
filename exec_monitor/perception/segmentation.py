"""Separates each object's own depth from the rest of its box."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from exec_monitor.perception.cloud import Cloud, Mask
from exec_monitor.perception.frame import Box
from exec_monitor.perception.patches import Patches, patches_of

_WITHIN = 0.8  # The share of a patch that a box holds if it holds the patch; boxes are not exact.
_LEAST_FIT, _CUT_FIT, _MOST_LEAK = 0.06, 0.9, 0.4
_SURE_FIT, _LEAST_FILL, _LEAST_GAIN = 0.85, 0.25, 0.08
_LEAST_PIXELS, _MOST_STRAYS = 16, 60


class Segments(NamedTuple):
    """A mask for each box, and one for each surface that belongs to no box."""

    objects: list[Mask]
    strays: list[Mask]


def segment(cloud: Cloud, boxes: Sequence[Box]) -> Segments:
    """An object is the patch that best fills its box, with those that fill the rest of it.

    What holds it up or hides it reaches out of the box, and what is stacked on it fits another box
    better or adds nothing to its outline.
    """
    claims = _Claims(cloud, [cloud.scaled(box) for box in boxes])
    claims.part_stacks()
    claims.take_best_fits()
    claims.complete_outlines()
    return Segments([claims.mask(index) for index in range(len(boxes))], claims.strays())


def holds(box: Box, mask: Mask, pixels: int) -> bool:
    """Whether a mask of so many pixels is within a box."""
    return bool(np.count_nonzero(mask[window(box)]) >= _WITHIN * pixels)


def window(box: Box) -> tuple[slice, slice]:
    """The rows and columns of a box."""
    return slice(round(box.top), round(box.bottom)), slice(round(box.left), round(box.right))


class _Claims:
    def __init__(self, cloud: Cloud, boxes: list[Box]) -> None:
        self._cloud, self._boxes = cloud, boxes
        self._patches: Patches = patches_of(cloud)
        self._owners: dict[int, int] = {}
        self._measure()

    def part_stacks(self) -> None:
        """Where a thing is one patch with what bears it, cuts above all that is out of its box."""
        heights = self._cloud.points[..., 2]
        for box in sorted(self._boxes, key=lambda box: box.top):
            inside = self._patches[window(box)]
            if not inside.size or not (patch := np.bincount(inside.ravel()).argmax()):
                continue
            outside = self._patches == patch
            outside[window(_widened(box))] = False
            # A patch that fits a box well is one thing, but for what is small on top of it.
            rivals = (other for other in self._boxes if _area(other) < 4 * _area(box))
            is_one_thing = any(_overlap(self._outlines[patch], b) > _SURE_FIT for b in rivals)
            if is_one_thing or outside.sum() < _LEAST_PIXELS or self._is_level[patch]:
                continue
            level = np.quantile(heights[outside], 0.98) + 0.005
            upper = (inside == patch) & (heights[window(box)] > level)
            if upper.mean() > _LEAST_FILL:
                inside[upper] = len(self._sizes)
                self._measure()

    def take_best_fits(self) -> None:
        while self._boxes:
            fits = self._fits.copy()
            fits[list(self._owners.values())] = fits[:, [0, *self._owners]] = 0
            box, patch = map(int, np.unravel_index(fits.argmax(), fits.shape))
            if fits[box, patch] < _LEAST_FIT:
                return
            if self._shares[box, patch] < _WITHIN:
                # Two things with flush faces are one patch, and only the box can part them.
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
            fitting = (self._shares[index] >= _WITHIN) & (self._sizes >= _LEAST_PIXELS)
            fitting &= np.abs(self._depths - depth) < width * depth
            fitting &= ~self._is_level | self._is_level[main]
            for patch in sorted(np.flatnonzero(fitting), key=lambda p: -self._sizes[p]):
                both = np.array([outline, self._outlines[patch]])
                joined = np.concatenate([both[:, :2].min(axis=0), both[:, 2:].max(axis=0)])
                gain = _overlap(joined, box) - _overlap(outline, box)
                is_same_plane = self._is_level[patch]
                if patch not in self._owners and (gain > _LEAST_GAIN or is_same_plane):
                    self._owners[int(patch)], outline = index, joined

    def mask(self, index: int) -> Mask:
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

    def strays(self) -> list[Mask]:
        large = (int(p) for p in np.argsort(-self._sizes) if self._sizes[p] >= _LEAST_PIXELS)
        unowned = [patch for patch in large if patch not in self._owners]
        return [self._patches == patch for patch in unowned[:_MOST_STRAYS]]

    def _measure(self) -> None:
        patches = self._patches.ravel()
        self._sizes = np.bincount(patches)
        count, sizes = len(self._sizes), np.maximum(self._sizes, 1)
        self._depths = sizes / np.maximum(np.bincount(patches, self._cloud.nearness.ravel()), 1e-9)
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
            whole = _overlap(outlines, box) * np.sqrt(self._shares[index])
            # A hand is one patch with its arm, which leaves the box by a small part of its edge.
            clipped = _outlines(inside, count) + np.tile(np.round(box[:2]), 2)
            around = _around(self._patches, box)
            leak = np.bincount(around, minlength=count) / max(len(around), 1)
            cut = _CUT_FIT * _overlap(clipped, box) * (1 - leak / _MOST_LEAK)
            # A rim has the right outline too, but fills little of it.
            self._fits[index] = np.maximum(whole, cut) * (pixels / inside.size) ** 0.25


def _outlines(patches: Patches, count: int) -> NDArray[np.float64]:
    outlines = np.zeros((count, 4))
    for patch, found in enumerate(ndimage.find_objects(patches), start=1):
        if found:
            outlines[patch] = found[1].start, found[0].start, found[1].stop, found[0].stop
    return outlines


def _around(patches: Patches, box: Box) -> Patches:
    """The pixels of a frame a little outside the box."""
    area = patches[window(_widened(box))]
    return np.concatenate([area[0], area[-1], area[:, 0], area[:, -1]])


def _widened(box: Box) -> Box:
    margin = 2 + 0.04 * (box.right - box.left + box.bottom - box.top)
    return Box(*np.maximum(np.add(box, [-margin, -margin, margin, margin]), 0))


def _area(box: Box) -> float:
    return (box.right - box.left) * (box.bottom - box.top)


def _overlap(outlines: NDArray[np.float64], box: Box) -> NDArray[np.float64]:
    """Intersection over union."""
    low, high = outlines[..., :2], outlines[..., 2:]
    shared = np.maximum(np.minimum(high, box[2:]) - np.maximum(low, box[:2]), 0).prod(axis=-1)
    return np.asarray(shared / np.maximum((high - low).prod(axis=-1) + _area(box) - shared, 1e-9))
