"""The camera's data: images, boxes and calibration, and the frames that they make up."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Depth = NDArray[np.float32]
Colour = NDArray[np.uint8]

# The type of a pixel, and its unit in metres.
_DEPTH_ENCODINGS = {"16UC1": ("u2", 0.001), "mono16": ("u2", 0.001), "32FC1": ("f4", 1.0)}
# The number of channels, and where red, green and blue are.
_COLOUR_ENCODINGS = {
    "rgb8": (3, [0, 1, 2]),
    "bgr8": (3, [2, 1, 0]),
    "rgba8": (4, [0, 1, 2]),
    "bgra8": (4, [2, 1, 0]),
    "mono8": (1, [0, 0, 0]),
}
# Drivers also mark "no reading" with the least or the largest number that they have.
_MIN_DEPTH, _MAX_DEPTH = 0.01, 60.0

PictureT = TypeVar("PictureT")
DepthT = TypeVar("DepthT")

MAX_SKEW = 0.1
# A detector's boxes come late, so depth is kept for two seconds at 30 Hz.
_DEPTH_QUEUE_SIZE, _PICTURE_QUEUE_SIZE = 60, 10


class PerceptionError(Exception):
    """Raised when an image, a calibration or a detector cannot be used. The message says why."""


class Box(NamedTuple):
    """A bounding box. Its edges are in pixels, where the first pixel reaches from 0 to 1."""

    left: float
    top: float
    right: float
    bottom: float

    @classmethod
    def around_rotated(cls, x: float, y: float, width: float, height: float, angle: float) -> "Box":
        """Returns the upright box around one that is rotated about its centre, in radians."""
        cos, sin = abs(math.cos(angle)), abs(math.sin(angle))
        across, down = cos * width + sin * height, sin * width + cos * height
        return cls(x - across / 2, y - down / 2, x + across / 2, y + down / 2)

    def scaled(self, across: float, down: float) -> "Box":
        """Returns the box in an image that is resized by these factors."""
        return Box(self.left * across, self.top * down, self.right * across, self.bottom * down)


class Detection(NamedTuple):
    """One object that a detector saw."""

    label: str
    box: Box
    score: float = 1.0


@dataclass(frozen=True)
class Intrinsics:
    """The pinhole model of the image that the boxes are in."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float

    def __post_init__(self) -> None:
        sizes = (self.width, self.height, self.fx, self.fy)
        if not (all(size > 0 for size in sizes) and math.isfinite(sum(sizes) + self.cx + self.cy)):
            raise PerceptionError(
                f"The camera info gives {self.width} by {self.height} pixels and a focal length of "
                f"{self.fx:g}. Calibrate the camera."
            )


@dataclass(frozen=True)
class Frame:
    """What the camera and the detector give at one moment.

    `depth` shows the same view as the image that the boxes are in, at any resolution.
    """

    depth: Depth
    intrinsics: Intrinsics
    detections: Sequence[Detection]

    def __post_init__(self) -> None:
        (rows, columns), intrinsics = self.depth.shape, self.intrinsics
        if not math.isclose(columns / rows, intrinsics.width / intrinsics.height, rel_tol=0.03):
            raise PerceptionError(
                f"Depth of {columns} by {rows} pixels cannot show the same view as a camera of "
                f"{intrinsics.width} by {intrinsics.height}. Use depth that is aligned to the "
                "colour image."
            )


class ImageMessage(Protocol):
    """An image with the fields of `sensor_msgs/Image`."""

    height: int
    width: int
    encoding: str
    is_bigendian: int
    step: int
    data: Any


def read_depth(image: ImageMessage) -> Depth:
    """Decodes a depth image to metres, with NaN where there is no reading."""
    if image.encoding not in _DEPTH_ENCODINGS:
        raise PerceptionError(
            f"The depth image's encoding is {image.encoding!r}. Use 16UC1 (mm) or 32FC1 (m)."
        )
    code, unit = _DEPTH_ENCODINGS[image.encoding]
    pixel = np.dtype((">" if image.is_bigendian else "<") + code)
    with np.errstate(invalid="ignore"):
        metres = _rows(image, pixel.itemsize).view(pixel).astype(np.float32) * np.float32(unit)
        metres[~((metres > _MIN_DEPTH) & (metres < _MAX_DEPTH))] = np.nan
    return metres


def read_colour(image: ImageMessage) -> Colour:
    """Decodes a colour image to an RGB array of shape (height, width, 3)."""
    if image.encoding not in _COLOUR_ENCODINGS:
        raise PerceptionError(
            f"The colour image's encoding is {image.encoding!r}. "
            f"Use one of: {', '.join(_COLOUR_ENCODINGS)}."
        )
    channels, order = _COLOUR_ENCODINGS[image.encoding]
    return _rows(image, channels).reshape(image.height, image.width, channels)[..., order]


def _rows(image: ImageMessage, pixel_bytes: int) -> NDArray[np.uint8]:
    data, used = np.frombuffer(image.data, np.uint8), image.width * pixel_bytes
    if not (image.height and 0 < used <= image.step and data.size >= image.height * image.step):
        raise PerceptionError(
            f"A {image.encoding} image of {image.width} by {image.height} pixels cannot have "
            f"{data.size} bytes in rows of {image.step}."
        )
    rows = data[: image.height * image.step].reshape(image.height, image.step)
    return np.ascontiguousarray(rows[:, :used])


class FrameSynchronizer(Generic[PictureT, DepthT]):
    """Pairs each picture with the depth image whose stamp is nearest, within `MAX_SKEW` seconds.

    A picture is a colour image, or the boxes that were found in one. Nothing is paired twice.
    """

    def __init__(self) -> None:
        self._pictures: deque[tuple[float, PictureT]] = deque(maxlen=_PICTURE_QUEUE_SIZE)
        self._depths: deque[tuple[float, DepthT]] = deque(maxlen=_DEPTH_QUEUE_SIZE)

    def add_picture(self, stamp: float, picture: PictureT) -> None:
        """Queues a picture, with its stamp in seconds."""
        self._pictures.append((stamp, picture))

    def add_depth(self, stamp: float, depth: DepthT) -> None:
        """Queues a depth image, with its stamp in seconds."""
        self._depths.append((stamp, depth))

    def take(self) -> tuple[PictureT, DepthT] | None:
        """Returns the latest pair, if there is one, and drops all that came before it."""
        for index, (stamp, picture) in reversed(list(enumerate(self._pictures))):
            skews = [(abs(stamp - other), -age) for age, (other, _) in enumerate(self._depths)]
            if skews and (best := min(skews))[0] <= MAX_SKEW:
                depths = [self._depths.popleft()[1] for _ in range(1 - best[1])]
                for _ in range(index + 1):
                    self._pictures.popleft()
                return picture, depths[-1]
        return None
