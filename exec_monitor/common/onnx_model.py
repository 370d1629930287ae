"""Runs an ONNX file."""

import os
from typing import Any

from numpy.typing import NDArray

# Its official builds report usage over the network unless this is set before they load.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")


class OnnxModel:
    """An ONNX model that runs on one thread, to leave the other cores to the robot."""

    def __init__(self, content: bytes) -> None:
        """Raises `ValueError` if the content is no model that the installed runtime can run."""
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        try:
            self._session = onnxruntime.InferenceSession(
                content, options, providers=["CPUExecutionProvider"]
            )
        except Exception as error:  # Its errors have no common base.
            raise ValueError(str(error)) from None
        self.inputs = {entry.name: entry.shape for entry in self._session.get_inputs()}
        self.outputs: list[str] = [entry.name for entry in self._session.get_outputs()]

    def run(self, *inputs: NDArray[Any]) -> list[NDArray[Any]]:
        """The outputs, for inputs in the model's order. Raises `ValueError` if they do not fit."""
        try:
            return list(self._session.run(None, dict(zip(self.inputs, inputs, strict=True))))
        except Exception as error:
            raise ValueError(str(error)) from None
