import numpy as np
import pytest
from onnx import TensorProto, helper, numpy_helper

from exec_monitor.perception.detector import OnnxDetector
from exec_monitor.perception.frame import PerceptionError

OUTPUTS = {
    "scores": np.array([[0.9, 0.2]], "f4"),
    "labels": np.array([[1, 0]]),
    "boxes": np.array([[[8, 4, 16, 12], [0, 0, 1, 1]]], "f4"),
}


@pytest.fixture
def model(tmp_path):
    """Writes a model with fixed outputs."""

    def write(outputs=OUTPUTS, shape=(1, 3, 32, 32), kind=TensorProto.FLOAT):
        nodes = [
            helper.make_node("Constant", [], [name], value=numpy_helper.from_array(value))
            for name, value in outputs.items()
        ]
        inputs = [helper.make_tensor_value_info("image", kind, shape)]
        ends = [helper.make_empty_tensor_value_info(name) for name in outputs]
        graph = helper.make_graph(nodes, "fixed", inputs, ends)
        made = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 12)], ir_version=7)
        (tmp_path / "model.onnx").write_bytes(made.SerializeToString())
        return tmp_path / "model.onnx"

    return write


@pytest.mark.parametrize(
    ("shape", "box"), [((1, 3, 32, 32), (32, 8, 64, 24)), ((3, "h", "w"), (8, 4, 16, 12))]
)
def test_boxes_are_in_the_pictures_pixels(model, shape, box):
    found = OnnxDetector(model(shape=shape), ["cup", "plate"]).detect(np.zeros((64, 128, 3), "u1"))
    assert [(each.label, each.box) for each in found] == [("plate", box)]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"shape": (1, 32, 32, 3)}, "must take one image"),
        ({"kind": TensorProto.UINT8}, "float image"),
        ({"outputs": {"output0": np.zeros((1, 84, 9), "f4")}}, "gives output0"),
        ({"outputs": OUTPUTS | {"boxes": np.zeros((2, 5), "f4")}}, r"boxes \[2, 5\]"),
        ({"outputs": OUTPUTS | {"labels": np.array([0.5, 0.1])}}, "whole numbers"),
        ({"outputs": OUTPUTS | {"labels": np.array([7, 0])}}, "label 7"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(model, fault, message):
    with pytest.raises(PerceptionError, match=message):
        OnnxDetector(model(**fault), ["cup", "plate"])


def test_a_model_needs_a_file_and_names(model, tmp_path):
    with pytest.raises(PerceptionError, match="cannot be read"):
        OnnxDetector(tmp_path / "absent.onnx", ["cup"])
    with pytest.raises(PerceptionError, match="names of its classes"):
        OnnxDetector(model(), [""])
