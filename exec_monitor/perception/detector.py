"""Runs an object detector from an ONNX file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from exec_monitor.common.onnx_model import OnnxModel
from exec_monitor.perception.frame import Box, Colour, Detection, PerceptionError

_OUTPUT_WORDS = (("box",), ("label", "class"), ("score", "conf"))
_TRIAL_SIZE = (240, 320)


class OnnxDetector:
    """An ONNX model that finds objects in a colour image.

    The model takes RGB floats from 0 to 1, channels first, and gives boxes, labels and scores.
    `classes` names the labels 0, 1 and so on.
    """

    def __init__(self, path: Path, classes: Sequence[str]) -> None:
        """Loads the model, and raises `PerceptionError` unless it runs on a blank image."""
        self.classes, self._path = tuple(classes), path
        if not any(self.classes):
            raise self._error("needs the names of its classes, in order.")
        try:
            self._model = OnnxModel(path.read_bytes())
        except OSError as error:
            raise self._error(f"cannot be read: {error.strerror}.") from None
        except ValueError as error:
            raise self._error(f"is not an ONNX model that can be run: {error}") from None
        shapes = list(self._model.inputs.values())
        if len(shapes) != 1 or len(shapes[0]) not in (3, 4) or shapes[0][-3] != 3:
            raise self._error(f"takes {shapes}. It must take one image, [1, 3, height, width].")
        self._shape, names = shapes[0], self._model.outputs
        named = [
            [i for i, name in enumerate(names) if any(word in name.lower() for word in words)]
            for words in _OUTPUT_WORDS
        ]
        is_named = all(len(found) == 1 for found in named)
        if not is_named and len(names) != len(_OUTPUT_WORDS):
            raise self._error(f"gives {', '.join(names)}. It must give boxes, labels and scores.")
        self._order = [found[0] for found in named] if is_named else [0, 1, 2]
        self.detect(np.zeros((*_TRIAL_SIZE, 3), np.uint8))

    def detect(self, colour: Colour, min_score: float = 0.5) -> list[Detection]:
        """Detects objects. The boxes are in the pixels of `colour`, whatever the model's size."""
        image = colour.transpose(2, 0, 1).astype(np.float32, order="C") / 255
        down, across = (
            wanted / given if isinstance(wanted, int) and wanted > 0 else 1.0
            for wanted, given in zip(self._shape[-2:], colour.shape, strict=False)
        )
        if (down, across) != (1, 1):
            options = {"order": 1, "grid_mode": True, "mode": "nearest"}
            image = np.stack([ndimage.zoom(plane, (down, across), **options) for plane in image])
        boxes, labels, scores = self._run(image[None] if len(self._shape) == 4 else image)
        is_confident = (scores >= min_score) & (labels >= 0)
        if (highest := labels[is_confident].max(initial=0)) >= len(self.classes):
            raise self._error(f"gave the label {highest}, but {len(self.classes)} have names.")
        boxes = boxes[is_confident] / (across, down, across, down)
        return [
            Detection(self.classes[label], Box(*box.tolist()), float(score))
            for box, label, score in zip(
                boxes, labels[is_confident], scores[is_confident], strict=True
            )
        ]

    def _run(self, image: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        try:
            outputs = self._model.run(image)
        except ValueError as error:
            raise self._error(f"does not run on a float image: {error}") from None
        boxes, labels, scores = (np.asarray(outputs[index]) for index in self._order)
        is_numeric = all(each.dtype.kind in "fiu" for each in (boxes, labels, scores))
        is_matched = boxes.shape[-1:] == (4,) and boxes.size == 4 * labels.size == 4 * scores.size
        if not (is_numeric and is_matched and np.all(labels == labels.round())):
            raise self._error(
                f"gives boxes {list(boxes.shape)}, labels {list(labels.shape)} and scores "
                f"{list(scores.shape)}. They must be [N, 4], [N] whole numbers and [N]."
            )
        return boxes.reshape(-1, 4), labels.ravel().astype(int), scores.ravel()

    def _error(self, problem: str) -> PerceptionError:
        return PerceptionError(f"The detector {self._path} {problem}")
