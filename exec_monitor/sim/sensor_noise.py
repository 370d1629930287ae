"""Adds the errors of a structured-light camera and of a detector to perfect renderings."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

# Metres at one metre. Both grow with the square of the distance, as a first Kinect's do.
DEPTH_NOISE, DEPTH_STEP = 0.0015, 0.003
SIDEWAYS_PIXELS = 0.4
EDGE_HOLES, SPECKLE_HOLES, BLOT_HOLES = 0.5, 0.01, 0.02
BOX_NOISE = 0.04  # Of the box's size, at each edge.


def noisy_depth(depth: NDArray[np.float32], random: np.random.Generator) -> NDArray[np.float32]:
    """Adds ragged edges, noise, quantisation, and NaN holes at edges, in specks and in blots."""
    shifts = np.rint(SIDEWAYS_PIXELS * random.standard_normal((2, *depth.shape), np.float32))
    rows, columns = np.indices(depth.shape) + shifts.astype(int)
    inverse_depth = 1 / depth[rows.clip(0, depth.shape[0] - 1), columns.clip(0, depth.shape[1] - 1)]
    inverse_depth += DEPTH_NOISE * random.standard_normal(depth.shape, np.float32)
    measured = 1 / (np.maximum(np.rint(inverse_depth / DEPTH_STEP), 1) * DEPTH_STEP)
    is_edge = np.hypot(*np.gradient(depth)) > 0.02 * depth
    holes = random.random(depth.shape) < np.where(is_edge, EDGE_HOLES, SPECKLE_HOLES)
    blots = ndimage.uniform_filter(random.random(np.array(depth.shape) // 4 + 1), 3)
    is_blot = (blots < np.quantile(blots, BLOT_HOLES)).repeat(4, axis=0).repeat(4, axis=1)
    measured[holes | is_blot[: depth.shape[0], : depth.shape[1]]] = np.nan
    return np.asarray(measured, np.float32)


def noisy_colour(colour: NDArray[np.uint8], random: np.random.Generator) -> NDArray[np.uint8]:
    """Adds a random change of exposure, and grain."""
    grain = 3 * random.standard_normal(colour.shape, np.float32)
    return np.asarray(np.clip(colour * np.float32(random.uniform(0.9, 1.1)) + grain, 0, 255), "u1")


def noisy_box(box: tuple[float, ...], random: np.random.Generator) -> list[float]:
    """Moves each edge of a bounding box by a random share of the box's size."""
    sizes = np.tile([box[2] - box[0], box[3] - box[1]], 2)
    return list(map(float, box + random.normal(0, BOX_NOISE * sizes)))
