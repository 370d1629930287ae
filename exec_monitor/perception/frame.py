"""What the camera and the detector give at one moment."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from exec_monitor.perception.errors import PerceptionError
from exec_monitor.perception.images import Depth


class Box(NamedTuple):
    """Edges in pixels, where the first pixel reaches from 0 to 1."""

    left: float
    top: float
    right: float
    bottom: float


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
    """`depth` shows the same view as the boxes' image, at any resolution."""

    depth: Depth
    intrinsics: Intrinsics
    detections: Sequence[Detection]

    def __post_init__(self) -> None:
        (rows, columns), lens = self.depth.shape, self.intrinsics
        if not math.isclose(columns / rows, lens.width / lens.height, rel_tol=0.03):
            raise PerceptionError(
                f"Depth of {columns} by {rows} pixels cannot show the same view as a camera of "
                f"{lens.width} by {lens.height}. Use depth that is aligned to the colour image."
            )
