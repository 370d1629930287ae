from types import SimpleNamespace

import numpy as np
import pytest

from exec_monitor.perception.frame import (
    Box,
    Frame,
    FrameSynchronizer,
    Intrinsics,
    PerceptionError,
    read_colour,
    read_depth,
)


def image(pixels, encoding, padding=0):
    rows = [row.tobytes() + b"\xff" * padding for row in pixels]
    return SimpleNamespace(
        height=len(pixels),
        width=pixels.shape[1],
        encoding=encoding,
        is_bigendian=pixels.dtype.byteorder == ">",
        step=len(rows[0]),
        data=b"".join(rows),
    )


@pytest.mark.parametrize("padding", [0, 3])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("encoding", "kind", "values"),
    [
        ("16UC1", "u2", [[1500, 0, 0], [65535, 0, 250]]),
        ("32FC1", "f4", [[1.5, 0, np.nan], [np.inf, -np.inf, 0.25]]),
    ],
)
def test_depth_is_metres_with_nan_for_every_kind_of_hole(encoding, kind, values, order, padding):
    depth = read_depth(image(np.array(values, order + kind), encoding, padding))
    np.testing.assert_allclose(depth, [[1.5, np.nan, np.nan], [np.nan, np.nan, 0.25]], rtol=1e-6)


@pytest.mark.parametrize(
    ("encoding", "pixel", "expected"),
    [
        ("rgb8", [1, 2, 3], [1, 2, 3]),
        ("bgr8", [3, 2, 1], [1, 2, 3]),
        ("rgba8", [1, 2, 3, 9], [1, 2, 3]),
        ("bgra8", [3, 2, 1, 9], [1, 2, 3]),
        ("mono8", [7], [7, 7, 7]),
    ],
)
def test_colour_is_rgb(encoding, pixel, expected):
    colour = read_colour(image(np.array([[pixel] * 3] * 2, np.uint8), encoding, padding=1))
    assert colour.tolist() == [[expected] * 3] * 2


@pytest.mark.parametrize("read", [read_depth, read_colour])
def test_an_unknown_encoding_is_named(read):
    with pytest.raises(PerceptionError, match="yuv422"):
        read(image(np.zeros((2, 2), "u2"), "yuv422"))


@pytest.mark.parametrize("fault", [{"data": b"\0"}, {"step": 1}, {"height": 0}, {"width": 0}])
def test_sizes_that_do_not_add_up_are_refused(fault):
    broken = image(np.zeros((2, 2), "u2"), "16UC1")
    vars(broken).update(fault)
    with pytest.raises(PerceptionError, match="cannot have"):
        read_depth(broken)


@pytest.mark.parametrize("focal", [0.0, np.nan])
def test_a_camera_must_be_calibrated(focal):
    with pytest.raises(PerceptionError, match="Calibrate"):
        Intrinsics(640, 480, focal, focal, 320, 240)


def test_depth_of_another_shape_cannot_be_aligned():
    with pytest.raises(PerceptionError, match="aligned"):
        Frame(np.ones((480, 848), "f4"), Intrinsics(640, 480, 525, 525, 320, 240), [])


def test_late_boxes_get_the_depth_of_their_own_moment_once():
    synchronizer = FrameSynchronizer()
    for number in range(30):
        synchronizer.add_depth(number / 30, number)
    synchronizer.add_picture(-1.0, "before any depth")
    assert synchronizer.take() is None
    synchronizer.add_picture(0.2, "older")
    synchronizer.add_picture(0.5, "newer")
    assert synchronizer.take() == ("newer", 15)
    assert synchronizer.take() is None


def test_a_rotated_box_is_made_upright_and_scaled():
    box = Box.around_rotated(10, 20, 8, 2, np.pi / 2).scaled(2, 0.5)
    assert box == pytest.approx((18, 8, 22, 12))
