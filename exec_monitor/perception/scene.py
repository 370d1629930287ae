"""The relations in one frame."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from exec_monitor.domain.calls import Call
from exec_monitor.domain.perception_config import RELATIONS
from exec_monitor.perception import relations
from exec_monitor.perception.body import Body
from exec_monitor.perception.cloud import TILT, Cloud, cloud_of
from exec_monitor.perception.errors import PerceptionError
from exec_monitor.perception.frame import Frame
from exec_monitor.perception.relations import ACROSS, AHEAD, precedes
from exec_monitor.perception.segmentation import Segments, holds, segment

CLOSE_DISTANCE = 0.25
CAMERA = "camera"  # A label that is always found, so that a fact can say what the robot is near.
_LEAST_PIXELS, _MOST_DETECTIONS = 6, 50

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
    """Works on the depth only when a question needs it."""

    def __init__(
        self, frame: Frame, *, tilt: float = TILT, close_distance: float = CLOSE_DISTANCE
    ) -> None:
        """`tilt` is roughly how many degrees the camera looks down."""
        self._frame, self._tilt, self._close_distance = frame, tilt, close_distance
        sound = (each for each in frame.detections if math.isfinite(sum(each.box)))
        self._detections = sorted(sound, key=lambda each: -each.score)
        self.labels = frozenset({CAMERA, *(each.label for each in self._detections)})

    def answer(self, relation: Call) -> bool | None:
        """Whether a relation between labels holds; None if an object, or its depth, is not seen.

        Of several objects with one label, any may make a relation of two true. A relation of one
        is about the object with the best score.
        """
        name, labels = relation.name, relation.arguments
        if RELATIONS.get(name) != len(labels):
            raise PerceptionError(f"'{relation}' is not one of the camera's relations.")
        is_found = self.labels.issuperset(labels)
        if name == "found" or not is_found:
            return is_found if name == "found" else None
        choices = [[b for b in self._bodies if b.label == x] for x in labels if x != CAMERA]
        if not (choices and all(choices)):
            return None
        if CAMERA in labels:
            return any(map(self._is_close, choices[0])) if name == "close_to" else None
        if len(labels) == 1:
            return _TESTS[name](choices[0][0], self._bodies)
        pairs = ((x, y) for x, y in product(*choices) if x is not y)
        if name == "close_to":
            return any(x.is_within(y, self._close_distance) for x, y in pairs)
        return any(_TESTS[name](x, y, self._bodies) for x, y in pairs)

    def _is_close(self, body: Body) -> bool:
        ranges = np.linalg.norm(body.points[:, :2], axis=1)
        return bool(np.quantile(ranges, 0.02) < self._close_distance)

    def _cloud(self) -> Cloud | None:
        return cloud_of(self._frame, self._tilt)

    def _segments(self, cloud: Cloud) -> Segments:
        return segment(cloud, [each.box for each in self._detections[:_MOST_DETECTIONS]])

    @cached_property
    def _bodies(self) -> Sequence[Body]:
        if (cloud := self._cloud()) is None:
            return []
        objects, strays = self._segments(cloud)
        detected, undetected = [], [Body(cloud, mask) for mask in strays]
        for mask, detection in zip(objects, self._detections, strict=False):
            if np.count_nonzero(mask) >= _LEAST_PIXELS:
                body, box = Body(cloud, mask, detection.label), cloud.scaled(detection.box)
                body.candidates = [x for x in undetected if holds(box, x.mask, x.pixels)]
                detected.append(body)
        return detected + undetected
