"""Relations in one rendered scene, with sensor noise and holes, and in real frames."""

import math
from dataclasses import replace

import numpy as np
import pytest

from exec_monitor.domain.calls import parse_call
from exec_monitor.perception.cloud import cloud_of
from exec_monitor.perception.frame import Box, Detection, Frame, Intrinsics, PerceptionError
from exec_monitor.perception.scene import Scene
from exec_monitor.perception.segmentation import segment
from exec_monitor.sim.rendering import FOCAL, HEIGHT, WIDTH, Camera, CameraPose, Primitive, placed
from exec_monitor.sim.sensor_noise import noisy_depth
from fixtures.rgbd import RelationScores, labelled_frames

INTRINSICS = Intrinsics(WIDTH, HEIGHT, FOCAL, FOCAL, (WIDTH - 1) / 2, (HEIGHT - 1) / 2)
BIN = [
    Primitive((0, 0, 0.004), (0.09, 0.09, 0.004)),
    *(Primitive((x, 0, 0.04), (0.005, 0.095, 0.04)) for x in (-0.09, 0.09)),
    *(Primitive((0, y, 0.04), (0.09, 0.005, 0.04)) for y in (-0.09, 0.09)),
]
HAND = [
    Primitive((0, -0.075, 0), (0.065, 0.02, 0.02)),
    *(Primitive((x, -0.015, 0), (0.008, 0.04, 0.012)) for x in (-0.038, 0.038)),
]
THINGS = {
    "room": [Primitive((0, 0, -0.75), (5, 5, 0.05)), Primitive((0, 0.8, 0), (5, 0.05, 2))],
    "table": [Primitive((0, 0, -0.02), (0.6, 0.4, 0.02))],
    "crate": [Primitive((0, 0.1, 0.04), (0.1, 0.08, 0.04), yaw=0.3)],
    "can": [Primitive((0, 0.1, 0.13), (0.035, 0.035, 0.05), shape="cylinder")],
    "bin": placed(BIN, (-0.3, 0.05, 0)),
    "cube": [Primitive((-0.3, 0.07, 0.048), (0.03, 0.03, 0.04))],
    "tray": placed(BIN, (0.3, 0.15, 0)),
    "cloth": [Primitive((0, -0.15, 0.001), (0.05, 0.05, 0.001))],
    "hand": placed(HAND, (0.22, -0.2, 0.15)),
    "part": [Primitive((0.22, -0.19, 0.15), (0.03, 0.04, 0.05))],
    "spare_hand": placed(HAND, (-0.22, -0.2, 0.15)),
}
TRUE = """found(can); on(can, crate); on(crate, table); on(cloth, table); under(crate, can);
under(table, part); clear(can); inside(cube, bin); empty(tray); hold(hand, part); free(spare_hand);
left(bin, crate); right(tray, crate); in_front(cloth, crate); behind(tray, hand);
close_to(bin, crate)"""
FALSE = """found(cat); on(can, table); on(crate, can); on(table, cloth); on(part, table);
on(cube, table); under(can, crate); clear(crate); clear(table); inside(can, crate);
inside(cube, tray); empty(bin); hold(spare_hand, part); free(hand); left(can, crate);
right(bin, crate); in_front(can, crate); behind(cloth, crate); close_to(bin, tray);
close_to(camera, can)"""


@pytest.fixture(scope="module")
def shot():
    camera = Camera()
    taken = camera.shoot(THINGS, CameraPose((0, -0.7, 0.7), math.radians(45), roll=0.03))
    camera.close()
    return taken


@pytest.fixture(scope="module")
def frame(shot):
    boxes = [Detection(name, Box(*shot.box(name))) for name in THINGS if name != "room"]
    return Frame(noisy_depth(shot.depth, np.random.default_rng(0)), INTRINSICS, boxes)


def wrong(scene, texts, expected):
    return [text for text in texts.split(";") if scene.answer(parse_call(text)) is not expected]


@pytest.mark.parametrize("scale", [1, 2])
def test_the_thirteen_relations_at_any_resolution_of_depth(frame, scale):
    scene = Scene(replace(frame, depth=frame.depth.repeat(scale, 0).repeat(scale, 1)))
    assert wrong(scene, TRUE, True) + wrong(scene, FALSE, False) == []


def test_an_objects_depth_is_separated_from_its_support_and_what_is_on_it(shot, frame):
    cloud = cloud_of(frame)
    masks = segment(cloud, [each.box for each in frame.detections]).objects
    for detection, mask in zip(frame.detections, masks, strict=True):
        if detection.label in ("table", "crate", "can"):
            truth = shot.masks[detection.label] & cloud.valid
            assert (mask & truth).sum() > 0.8 * (mask | truth).sum(), detection.label


def test_undetected_things_are_not_seen_but_still_take_up_room(frame):
    detections = [each for each in frame.detections if each.label not in ("can", "cube", "part")]
    scene = Scene(replace(frame, detections=detections))
    assert wrong(scene, "on(can, crate); clear(can); hold(hand, part)", None) == []
    assert wrong(scene, "clear(crate); empty(bin); free(hand)", False) == []


def test_any_object_of_a_label_may_make_a_relation_true(frame):
    alike = [x._replace(label="bin") if x.label == "tray" else x for x in frame.detections]
    scene = Scene(replace(frame, detections=alike))
    assert wrong(scene, "left(bin, crate); right(bin, crate)", True) == []


def test_the_camera_can_be_close_to_things(frame):
    assert Scene(frame, close_distance=1.0).answer(parse_call("close_to(camera, can)"))


def test_with_no_depth_an_object_is_found_and_no_more(shot, frame):
    everywhere = np.full_like(frame.depth, np.nan)
    for depth in (everywhere, np.where(shot.masks["can"], np.nan, shot.depth)):
        scene = Scene(replace(frame, depth=depth))
        assert scene.answer(parse_call("found(can)")) is True
        assert scene.answer(parse_call("on(can, crate)")) is None


@pytest.mark.parametrize(
    "box", [(5, 5, 5, 5), (90, 90, 10, 10), (-50, -50, -9, -9), (400, 0, 1e9, 9), (np.nan,) * 4]
)
def test_a_box_with_nothing_in_it_harms_no_other_answer(frame, box):
    scene = Scene(replace(frame, detections=[*frame.detections, Detection("ghost", Box(*box))]))
    assert scene.answer(parse_call("on(ghost, table)")) is None
    assert scene.answer(parse_call("on(can, crate)")) is True


def test_up_comes_from_the_table_and_else_from_the_tilt(shot, frame):
    heights = cloud_of(frame, tilt=10).points[shot.masks["table"], 2]
    assert np.median(np.abs(heights + 0.7)) < 0.005

    wall = cloud_of(Frame(np.full((HEIGHT, WIDTH), 2, "f4"), INTRINSICS, []), tilt=0)
    assert not wall.on_plane.any()
    np.testing.assert_allclose(wall.points[..., 1], 2, rtol=1e-5)


def test_an_unknown_relation_is_refused(frame):
    with pytest.raises(PerceptionError, match="on\\(can\\)"):
        Scene(frame).answer(parse_call("on(can)"))


def test_real_frames_meet_the_target(real_data):
    scores = RelationScores()
    for frame, truths in labelled_frames(real_data):
        scene = Scene(frame)
        scores.add(truths, {relation: scene.answer(relation) for relation in truths})
    assert scores.mean(("on", "under", "clear")) >= 0.9
