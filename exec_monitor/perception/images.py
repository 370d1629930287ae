"""Arrays from the bytes of images, as `sensor_msgs/Image` lays them out."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from exec_monitor.perception.errors import PerceptionError

Depth = NDArray[np.float32]
Colour = NDArray[np.uint8]

# The type of a pixel, and its unit in metres.
_DEPTHS = {"16UC1": ("u2", 0.001), "mono16": ("u2", 0.001), "32FC1": ("f4", 1.0)}
# The number of channels, and where red, green and blue are.
_COLOURS = {
    "rgb8": (3, [0, 1, 2]),
    "bgr8": (3, [2, 1, 0]),
    "rgba8": (4, [0, 1, 2]),
    "bgra8": (4, [2, 1, 0]),
    "mono8": (1, [0, 0, 0]),
}
# Drivers also mark "no reading" with the least or the largest number that they have.
_NEAREST, _FARTHEST = 0.01, 60.0


class Image(Protocol):
    """The fields of `sensor_msgs/Image`."""

    height: int
    width: int
    encoding: str
    is_bigendian: int
    step: int
    data: Any


def read_depth(image: Image) -> Depth:
    """Metres, with NaN where there is no reading."""
    if image.encoding not in _DEPTHS:
        raise PerceptionError(
            f"The depth image's encoding is {image.encoding!r}. Use 16UC1 (mm) or 32FC1 (m)."
        )
    code, unit = _DEPTHS[image.encoding]
    pixel = np.dtype((">" if image.is_bigendian else "<") + code)
    with np.errstate(invalid="ignore"):
        metres = _rows(image, pixel.itemsize).view(pixel).astype(np.float32) * np.float32(unit)
        metres[~((metres > _NEAREST) & (metres < _FARTHEST))] = np.nan
    return metres


def read_colour(image: Image) -> Colour:
    """Rows, columns, and red, green and blue."""
    if image.encoding not in _COLOURS:
        raise PerceptionError(
            f"The colour image's encoding is {image.encoding!r}. Use one of: {', '.join(_COLOURS)}."
        )
    channels, order = _COLOURS[image.encoding]
    return _rows(image, channels).reshape(image.height, image.width, channels)[..., order]


def _rows(image: Image, pixel_bytes: int) -> NDArray[np.uint8]:
    data, used = np.frombuffer(image.data, np.uint8), image.width * pixel_bytes
    if not (image.height and 0 < used <= image.step and data.size >= image.height * image.step):
        raise PerceptionError(
            f"A {image.encoding} image of {image.width} by {image.height} pixels cannot have "
            f"{data.size} bytes in rows of {image.step}."
        )
    rows = data[: image.height * image.step].reshape(image.height, image.step)
    return np.ascontiguousarray(rows[:, :used])
