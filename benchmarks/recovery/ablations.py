"""Variants of perception, each with one source of information removed or given for free."""

import math
from collections.abc import Mapping

import numpy as np

from exec_monitor.domain.calls import Call
from exec_monitor.perception.cloud import Cloud, Mask, cloud_of
from exec_monitor.perception.frame import Box, Frame
from exec_monitor.perception.scene import Scene
from exec_monitor.perception.segmentation import Segments, window


class TrueMasks(Scene):
    """Uses the simulator's masks in place of our segmentation. It sees only detected objects."""

    def __init__(self, frame: Frame, masks: Mapping[str, Mask]) -> None:
        super().__init__(frame)
        self._masks = masks

    def _segments(self, cloud: Cloud) -> Segments:
        masks = [self._masks.get(each.label, False) & cloud.valid for each in self._detections]
        return Segments(masks, [])


class NoShape(Scene):
    """Skips segmentation: every depth pixel in a detection's box belongs to the object."""

    def _segments(self, cloud: Cloud) -> Segments:
        masks = np.zeros((len(self._detections), *cloud.valid.shape), bool)
        for mask, detection in zip(masks, self._detections, strict=True):
            mask[window(cloud.scaled(detection.box))] = True
        return Segments(list(masks & cloud.valid), [])


class NoPrior(Scene):
    """Does not look for a level surface, and takes the vertical from the default camera tilt."""

    def _cloud(self) -> Cloud | None:
        return cloud_of(self._frame, find_level=False)


class BoxesOnly:
    """Decides relations by rules on the 2D boxes alone, with no depth."""

    def __init__(self, frame: Frame) -> None:
        self._boxes = {each.label: each.box for each in frame.detections}
        self._width = frame.intrinsics.width

    def answer(self, relation: Call) -> bool | None:
        is_found = all(label in self._boxes for label in relation.arguments)
        if relation.name == "found" or not is_found:
            return is_found if relation.name == "found" else None
        boxes = [self._boxes[label] for label in relation.arguments]
        if len(boxes) == 2:
            return self._holds(relation.name, *boxes)
        y, others = boxes[0], [box for box in self._boxes.values() if box is not boxes[0]]
        if relation.name == "free":
            return not any(self._holds("hold", y, x) for x in others)
        return not any(
            self._holds("on" if relation.name == "clear" else "inside", x, y) for x in others
        )

    def _holds(self, name: str, x: Box, y: Box) -> bool:
        across = min(x.right, y.right) - max(x.left, y.left)
        down = min(x.bottom, y.bottom) - max(x.top, y.top)
        shared, middle = max(across, 0) * max(down, 0), (x.left + x.right) / 2
        is_over = y.left < middle < y.right
        match name:
            case "on":
                return is_over and y.top < x.bottom < y.bottom
            case "inside":
                return shared > 0.6 * _area(x) and 2 * _area(x) < _area(y) < 15 * _area(x)
            case "hold":
                return shared > 0.3 * min(_area(x), _area(y)) and _area(y) < 3 * _area(x)
            case "close_to":
                return math.hypot(min(across, 0), min(down, 0)) < 0.15 * self._width
            case "left":
                return middle < y.left or x.right < (y.left + y.right) / 2
            case "in_front":
                return x.bottom > y.bottom + 0.03 * self._width
        converse = {"under": "on", "right": "left", "behind": "in_front"}[name]
        return self._holds(converse, y, x)


def _area(box: Box) -> float:
    return (box.right - box.left) * (box.bottom - box.top)
