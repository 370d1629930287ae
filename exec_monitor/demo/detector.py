"""A small detector for the simulated warehouse, trained on rendered frames.

It classifies each pixel by its colour, and draws one box around each class. That is enough for a
world in which every object has a colour of its own, and for no other.
"""

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exec_monitor.sim.rendering import HEIGHT, WIDTH, Camera
from exec_monitor.sim.sensor_noise import noisy_colour
from exec_monitor.sim.warehouse_world import COLOURS, HAND, PLACES, Warehouse

CLASSES = tuple(COLOURS)
_PIXELS = 150  # Of each thing in each frame.
_EVEN_SCORE_PIXELS = 20.0  # A class with this many pixels scores 0.5.


def write_detector(folder: Path) -> dict[str, str]:
    """Trains the detector, and returns the parameters with which `perception` uses it."""
    from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis

    classifier = QuadraticDiscriminantAnalysis(reg_param=1e-4, tol=1e-9).fit(*_examples())
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "detector.onnx"
    path.write_bytes(_as_onnx(classifier))
    return {"detector": str(path), "classes": ",".join(CLASSES)}


def _examples() -> tuple[NDArray[Any], NDArray[Any]]:
    """Renders each place, and returns sampled pixel colours with their classes."""
    random, colours, labels = np.random.default_rng(0), [], []
    with closing(Camera()) as camera:
        for place in PLACES:
            for held, lying in (("brush", "spray_bottle"), ("spray_bottle", "brush")):
                tools = {held: HAND, lying: place if place in PLACES[1:-1] else "table"}
                world = Warehouse(place, tools, pan=random.uniform(-0.2, 0.2))
                shot = camera.shoot(world.things(), world.view())
                colour = noisy_colour(shot.colour, random)
                for name, mask in shot.masks.items():
                    colours.append(random.choice(colour[mask], _PIXELS) / 255)
                    labels += [CLASSES.index(name) if name in CLASSES else len(CLASSES)] * _PIXELS
    return np.concatenate(colours), np.array(labels)


def _as_onnx(classifier: Any) -> bytes:
    """Builds the ONNX graph that classifies each pixel and draws a box around each class."""
    from onnx import TensorProto, helper, numpy_helper

    count = len(CLASSES) + 1
    # A class's log likelihood is a constant less half the squared length of the whitened colour.
    whitening = np.array(
        [
            (r / np.sqrt(s)).T
            for r, s in zip(classifier.rotations_, classifier.scalings_, strict=True)
        ]
    )
    floats = {
        "whitening": whitening.reshape(-1, 3, 1, 1),
        "centring": -np.einsum("cij,cj->ci", whitening, classifier.means_).ravel(),
        "summing": np.kron(np.eye(count), [-0.5] * 3)[..., None, None],
        "constants": -0.5 * np.log(classifier.scalings_).sum(axis=1),
        "most": 0.6,
        "even": _EVEN_SCORE_PIXELS,
        "size": [WIDTH, HEIGHT],
        "from_left": np.arange(1, WIDTH + 1),
        "from_right": np.arange(WIDTH, 0, -1),
        "from_top": np.arange(1, HEIGHT + 1)[:, None],
        "from_bottom": np.arange(HEIGHT, 0, -1)[:, None],
    }
    # A negative label is no object, and the background is the last class.
    integers = {"labels": [*range(count - 1), -1], "column": [count, 1], "row": [count]}
    constants = [
        numpy_helper.from_array(np.asarray(value, kind), name)
        for kind, values in ((np.float32, floats), (np.int64, integers))
        for name, value in values.items()
    ]
    nodes: list[Any] = []

    def node(kind: str, *inputs: str, name: str = "", **attributes: Any) -> str:
        name = name or f"{kind}_{len(nodes)}"
        nodes.append(helper.make_node(kind, inputs, [name], **attributes))
        return name

    def farthest(occupied: str, ruler: str) -> str:
        return node(
            "Reshape", node("ReduceMax", node("Mul", occupied, ruler), axes=[2, 3]), "column"
        )

    white = node("Conv", "image", "whitening", "centring")
    likelihood = node("Conv", node("Mul", white, white), "summing", "constants")
    is_best = node("Equal", likelihood, node("ReduceMax", likelihood, axes=[1]))
    # A pixel counts if most of its neighbours agree, so that one speck cannot stretch a box.
    agreed = node(
        "AveragePool",
        node("Cast", is_best, to=TensorProto.FLOAT),
        kernel_shape=[3, 3],
        pads=[1] * 4,
    )
    mask = node("Cast", node("Greater", agreed, "most"), to=TensorProto.FLOAT)
    columns, rows = node("ReduceMax", mask, axes=[2]), node("ReduceMax", mask, axes=[3])
    backwards = node(
        "Concat", farthest(columns, "from_right"), farthest(rows, "from_bottom"), axis=1
    )
    ends = farthest(columns, "from_left"), farthest(rows, "from_top")
    node("Concat", node("Sub", "size", backwards), *ends, axis=1, name="boxes")
    pixels = node("Reshape", node("ReduceSum", mask, axes=[2, 3]), "row")
    node("Div", pixels, node("Add", pixels, "even"), name="scores")

    value = helper.make_tensor_value_info
    outputs = [
        value("boxes", TensorProto.FLOAT, [count, 4]),
        value("labels", TensorProto.INT64, [count]),
        value("scores", TensorProto.FLOAT, [count]),
    ]
    inputs = [value("image", TensorProto.FLOAT, [1, 3, HEIGHT, WIDTH])]
    graph = helper.make_graph(nodes, "detector", inputs, outputs, constants)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 12)], ir_version=7)
    return bytes(model.SerializeToString())
