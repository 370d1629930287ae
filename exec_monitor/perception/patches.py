"""Cuts a depth image into surfaces, at jumps in depth and at hollow creases.

Things meet in hollow creases, and their own edges mostly bulge, so a patch seldom spans two things.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from exec_monitor.perception.cloud import Cloud, Mask

Patches = NDArray[np.int32]

_REACH = 2  # Pixels to each side of a crease.
_NOISE_BEND, _LEAST_BEND = 7.0, 0.4
_LEAST_PIXELS = 6


def patches_of(cloud: Cloud) -> Patches:
    """A number for each pixel's patch; 0 where there is no depth, or no surface."""
    smooth = cloud.bridged & ~_creases(cloud)
    patches, count = ndimage.label(smooth & ~cloud.on_plane)
    level = ndimage.label(smooth & cloud.on_plane)[0]
    patches = _without_specks(np.where(level > 0, level + count, patches))
    # At a ragged edge, smoothing puts pixels of the background on the near side.
    is_ragged = cloud.roughness > 8 * cloud.noise + cloud.nearness / cloud.focal
    patches = _grown(patches * ~is_ragged, cloud)
    # A thing that is seen only through a gap may be all crease.
    rest = ndimage.label(cloud.valid & (patches == 0) & ~is_ragged)[0]
    patches = _without_specks(np.where(rest > 0, rest + patches.max(), patches) * cloud.valid)
    numbers = np.cumsum(np.bincount(patches.ravel())[1:] > 0)
    return np.concatenate([[0], numbers]).astype(np.int32)[patches]


def _creases(cloud: Cloud) -> Mask:
    """Pixels that lie behind the line between two neighbours: creases, and a jump's far side."""
    nearness, (rows, columns) = cloud.nearness, cloud.nearness.shape
    padded = np.pad(nearness, _REACH, mode="reflect", reflect_type="odd")
    limit = np.maximum(_NOISE_BEND * cloud.noise, _LEAST_BEND * _REACH * nearness / cloud.focal)
    creases = np.zeros((rows, columns), bool)
    for down, across in _REACH * np.array([(0, 1), (1, 0), (1, 1), (1, -1)]):
        before = padded[_REACH - down :, _REACH - across :][:rows, :columns]
        after = padded[_REACH + down :, _REACH + across :][:rows, :columns]
        creases |= before + after - 2 * nearness > limit
    return creases


def _without_specks(patches: Patches) -> Patches:
    return np.where(np.bincount(patches.ravel())[patches] < _LEAST_PIXELS, 0, patches)


def _grown(patches: Patches, cloud: Cloud) -> Patches:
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
    for _ in range(2 * _REACH + 1):
        paths = path[around] + steps
        best = paths.argmin(axis=1)
        path[unclaimed] = paths[each, best]
        grown[unclaimed] = grown[around[each, best]] * np.isfinite(path[unclaimed])
    return grown.reshape(-1, width)[1:-1, 1:-1]
