"""Answers whether relations hold in one frame."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from exec_monitor.domain.calls import Call
from exec_monitor.domain.perception_config import RELATIONS
from exec_monitor.perception import relations
from exec_monitor.perception.cloud import TILT, Cloud, cloud_of
from exec_monitor.perception.frame import Frame, PerceptionError
from exec_monitor.perception.relations import ACROSS, AHEAD, precedes
from exec_monitor.perception.segmentation import Segments, box_contains, segment
from exec_monitor.perception.surface import Surface

CLOSE_DISTANCE = 0.25
CAMERA = "camera"  # A label that is always found, so that a fact can say what the robot is near.
_MIN_PIXELS, _MAX_DETECTIONS = 6, 50

_TESTS: dict[str, Callable[..., bool]] = {
    "free": relations.free,
    "clear": relations.clear,
    "empty": relations.empty,
    "hold": relations.hold,
    "on": relations.on,
    "under": relations.under,
    "inside": lambda x, y, _: relations.inside(x, y),
    "left": lambda x, y, _: precedes(x, y, ACROSS),
    "right": lambda x, y, _: precedes(y, x, ACROSS),
    "in_front": lambda x, y, _: precedes(x, y, AHEAD),
    "behind": lambda x, y, _: precedes(y, x, AHEAD),
}


class Scene:
    """Answers questions about one frame. It segments the depth only when a question needs that.

    `tilt` is roughly how many degrees the camera looks down.
    """

    def __init__(
        self, frame: Frame, *, tilt: float = TILT, close_distance: float = CLOSE_DISTANCE
    ) -> None:
        self._frame, self._tilt, self._close_distance = frame, tilt, close_distance
        finite = (each for each in frame.detections if math.isfinite(sum(each.box)))
        self._detections = sorted(finite, key=lambda each: -each.score)
        self.labels = frozenset({CAMERA, *(each.label for each in self._detections)})

    def answer(self, relation: Call) -> bool | None:
        """Returns whether a relation holds, or None if an object or its depth is not seen.

        The arguments are labels. If several objects share a label, any of them can make a binary
        relation true, while a unary relation is about the one with the best score.
        """
        name, labels = relation.name, relation.arguments
        if RELATIONS.get(name) != len(labels):
            raise PerceptionError(f"'{relation}' is not one of the camera's relations.")
        is_found = self.labels.issuperset(labels)
        if name == "found" or not is_found:
            return is_found if name == "found" else None
        choices = [[s for s in self._surfaces if s.label == x] for x in labels if x != CAMERA]
        if not (choices and all(choices)):
            return None
        if CAMERA in labels:
            return any(map(self._is_close, choices[0])) if name == "close_to" else None
        if len(labels) == 1:
            return _TESTS[name](choices[0][0], self._surfaces)
        pairs = ((x, y) for x, y in product(*choices) if x is not y)
        if name == "close_to":
            return any(x.is_within(y, self._close_distance) for x, y in pairs)
        return any(_TESTS[name](x, y, self._surfaces) for x, y in pairs)

    def _is_close(self, surface: Surface) -> bool:
        ranges = np.linalg.norm(surface.points[:, :2], axis=1)
        return bool(np.quantile(ranges, 0.02) < self._close_distance)

    def _cloud(self) -> Cloud | None:
        return cloud_of(self._frame, self._tilt)

    def _segments(self, cloud: Cloud) -> Segments:
        return segment(cloud, [each.box for each in self._detections[:_MAX_DETECTIONS]])

    @cached_property
    def _surfaces(self) -> Sequence[Surface]:
        if (cloud := self._cloud()) is None:
            return []
        object_masks, undetected_masks = self._segments(cloud)
        detected, undetected = [], [Surface(cloud, mask) for mask in undetected_masks]
        for mask, detection in zip(object_masks, self._detections, strict=False):
            if np.count_nonzero(mask) >= _MIN_PIXELS:
                surface, box = Surface(cloud, mask, detection.label), cloud.scaled(detection.box)
                surface.candidates = [x for x in undetected if box_contains(box, x.mask, x.pixels)]
                detected.append(surface)
        return detected + undetected
