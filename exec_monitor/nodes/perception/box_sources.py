"""Where boxes come from: an ONNX detector that we run, or the robot's own detector."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

from sensor_msgs.msg import Image

from exec_monitor.common.extras import require_extra
from exec_monitor.perception.detector import Detector
from exec_monitor.perception.frame import Box, Detection, Intrinsics
from exec_monitor.perception.images import read_colour


class BoxSource(Protocol):
    """`classes` are all the labels that it can give, where that is known."""

    kind: Any
    topic: str
    classes: Sequence[str] | None

    def read(self, message: Any, lens: Intrinsics) -> list[Detection]:
        """The boxes, in the pixels of the camera info."""


class OwnDetector:
    """Runs a model on the colour image."""

    def __init__(self, topic: str, path: Path, classes: Sequence[str], min_score: float) -> None:
        require_extra("onnx")
        self.kind, self.topic = Image, topic
        self.classes: Sequence[str] | None = classes
        self._detector, self._min_score = Detector(path, classes), min_score

    def read(self, message: Any, lens: Intrinsics) -> list[Detection]:
        found = self._detector.detect(read_colour(message), self._min_score)
        scales = (lens.width / message.width, lens.height / message.height) * 2
        return [
            each._replace(box=Box(*(a * b for a, b in zip(each.box, scales, strict=True))))
            for each in found
        ]


class RobotsDetector:
    """Reads `vision_msgs/Detection2DArray`. Raises `ImportError` where that is not installed."""

    def __init__(self, topic: str, classes: Sequence[str], min_score: float) -> None:
        """`classes` gives names to class ids that are numbers."""
        from vision_msgs.msg import Detection2DArray

        self.kind, self.topic = Detection2DArray, topic
        self.classes: Sequence[str] | None = None
        self._names = {str(number): name for number, name in enumerate(classes) if name}
        self._min_score = min_score

    def read(self, message: Any, lens: Intrinsics) -> list[Detection]:
        found = []
        for detection in message.detections:
            guesses = (result.hypothesis for result in detection.results)
            best = max(guesses, key=lambda guess: guess.score, default=None)
            if (
                best
                and best.score >= self._min_score
                and math.isfinite(detection.bbox.center.theta)
            ):
                label = self._names.get(best.class_id, best.class_id)
                found.append(Detection(label, _upright(detection.bbox), best.score))
        return found


def _upright(box: Any) -> Box:
    cos, sin = abs(math.cos(box.center.theta)), abs(math.sin(box.center.theta))
    across, down = cos * box.size_x + sin * box.size_y, sin * box.size_x + cos * box.size_y
    x, y = box.center.position.x, box.center.position.y
    return Box(x - across / 2, y - down / 2, x + across / 2, y + down / 2)
