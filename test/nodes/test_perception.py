"""The perception node as a process, on the simulated warehouse robot and on a plain camera."""

import array
import subprocess
import sys

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.action import ActionClient
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, Image
from support.graph import Graph, Skill

from exec_monitor.action import Search, SimulatedSkill
from exec_monitor.demo.detector import write_detector
from exec_monitor.msg import Fact
from exec_monitor.sim.rendering import FOCAL, HEIGHT, WIDTH, Camera
from exec_monitor.sim.sensor_noise import noisy_depth
from exec_monitor.sim.warehouse_world import Warehouse
from exec_monitor.srv import Check

DOMAIN = """
actions:
  look_around: {parameters: [object], goal: {arguments: [$object]}}
perception:
  labels: {steps: ladder}
  search: look_around
  search_time: 40
"""
DEPTH = "camera/aligned_depth_to_color/image_raw"
ANSWERS = {Fact.TRUE: True, Fact.FALSE: False, Fact.NOT_SEEN: None}


@pytest.fixture(scope="module")
def parameters(tmp_path_factory):
    folder = tmp_path_factory.mktemp("perception")
    (folder / "domain.yaml").write_text(DOMAIN)
    return write_detector(folder) | {"domain": folder / "domain.yaml"}


@pytest.fixture(scope="module")
def shots():
    camera = Camera()
    worlds = {place: Warehouse(place) for place in ("table", "ladder")}
    taken = {place: camera.shoot(world.things(), world.view()) for place, world in worlds.items()}
    camera.close()
    return taken


@pytest.fixture(scope="module")
def site(parameters, tmp_path_factory):
    """One node for many tests, which may wait long for frames on a busy computer."""
    graph = Graph(tmp_path_factory.mktemp("site") / "experience.db")
    try:
        graph.start("perception", look_time=40, **parameters)
        graph.looks = graph.node.create_client(Check, "exec_monitor/look")
        graph.searches = ActionClient(graph.node, Search, "exec_monitor/search")
        graph.until(lambda: graph.looks.service_is_ready() and graph.searches.server_is_ready())
        graph.greet("exec_monitor/look")
        yield graph
    finally:
        graph.close()


class PlainCamera:
    """Best effort, with float depth at half the size, BGR colour and a calibration sent once."""

    def __init__(self, graph, shot):
        self.shot, self.depth_encoding, self.is_on = shot, "32FC1", True
        self._node, self._random = graph.node, np.random.default_rng(0)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.info, self.depth, self.colour = (
            graph.node.create_publisher(CameraInfo, "camera/color/camera_info", latched),
            graph.node.create_publisher(Image, DEPTH, qos_profile_sensor_data),
            graph.node.create_publisher(Image, "camera/color/image_raw", qos_profile_sensor_data),
        )
        k = [FOCAL, 0.0, WIDTH / 2, 0.0, FOCAL, HEIGHT / 2, 0.0, 0.0, 1.0]
        self.info.publish(CameraInfo(width=WIDTH, height=HEIGHT, k=k))
        self._timer = graph.node.create_timer(0.05, self.publish)

    def publish(self):
        if not (self.is_on and self.depth.get_subscription_count()):
            return
        self.stamp = self._node.get_clock().now().to_msg()
        depth = noisy_depth(self.shot.depth[::2, ::2], self._random)
        self.depth.publish(self._image(depth, self.depth_encoding))
        self.colour.publish(self._image(self.shot.colour[..., ::-1], "bgr8"))

    def close(self):
        self._node.destroy_timer(self._timer)
        for publisher in (self.info, self.depth, self.colour):
            self._node.destroy_publisher(publisher)

    def _image(self, pixels, encoding):
        image = Image(height=len(pixels), width=pixels.shape[1], encoding=encoding)
        image.header.stamp, image.step = self.stamp, pixels[0].nbytes
        image.data = array.array("B", pixels.tobytes())
        return image


def until_camera(graph, is_there):
    graph.until(lambda: graph.health["perception"]["has_camera"] == str(is_there))


def look(site, *facts):
    reply = site.result(site.looks.call_async(Check.Request(facts=facts)))
    assert reply.error_code == reply.NONE, reply.error_msg
    return reply


def answers(site, *facts):
    return [ANSWERS[fact.answer] for fact in look(site, *facts).facts]


def switch_off(site, camera):
    camera.is_on = False
    look(site, "at(table)")  # There and back, so that the last frame has arrived.


def search(site, *objects, time_limit=0.0):
    goal = Search.Goal(objects=objects, time_limit=time_limit)
    return site.result(site.searches.send_goal_async(goal))


def wait_for_result(site, handle):
    return site.result(handle.get_result_async())


class TestWithNoCamera:
    def test_it_warns_only_once_a_visual_fact_is_asked(self, site):
        until_camera(site, False)
        assert answers(site, "charged(battery)") == [None]
        assert site.health["perception"]["level"] == DiagnosticStatus.OK

        reply = look(site, "on(brush, table)")

        assert (reply.facts[0].answer, reply.facts[0].source) == (Fact.NOT_SEEN, "")
        assert not reply.missing
        site.until(lambda: DEPTH in site.complaint("perception"))

    def test_a_search_says_so(self, site):
        until_camera(site, False)
        result = wait_for_result(site, search(site, "brush")).result
        assert result.error_code == result.NO_CAMERA
        assert DEPTH in result.error_msg

    @pytest.mark.parametrize(
        ("objects", "limit"), [((), 0.0), (("brush",), -1.0), (("unicorn",), 0.0)]
    )
    def test_a_bad_search_is_refused(self, site, objects, limit):
        result = wait_for_result(site, search(site, *objects, time_limit=limit)).result
        assert result.error_code == result.INVALID_REQUEST

    def test_an_unreadable_fact_is_refused(self, site):
        reply = site.result(site.looks.call_async(Check.Request(facts=["on(brush"])))
        assert reply.error_code == reply.INVALID_REQUEST


class TestWithAPlainCamera:
    @pytest.fixture(scope="class")
    @classmethod
    def rig(cls, site, shots):
        camera, head = PlainCamera(site, shots["table"]), Skill(site, "look_around")
        until_camera(site, True)
        yield camera, head
        camera.close()
        head.server.destroy()
        head.client.destroy()
        until_camera(site, False)

    @pytest.fixture
    def camera(self, rig, shots):
        rig[0].shot, rig[0].depth_encoding, rig[0].is_on = shots["table"], "32FC1", True
        return rig[0]

    @pytest.fixture
    def head(self, rig, camera):
        return rig[1]

    def test_it_answers_in_the_domains_names(self, site, camera, shots):
        camera.shot = shots["ladder"]

        reply = look(site, "on(brush, steps)", "at(steps)", "found(table)", "found(unicorn)")

        assert [(ANSWERS[fact.answer], fact.source) for fact in reply.facts] == [
            (True, "perception"),
            (None, ""),
            (False, "perception"),
            (None, ""),
        ]
        assert reply.facts[0].confidence > 0.5
        assert reply.missing == ["table"]

    def test_a_waiting_look_blocks_nothing_and_uses_no_earlier_frame(self, site, camera, shots):
        assert answers(site, "found(table)") == [True]
        switch_off(site, camera)
        waiting = site.looks.call_async(Check.Request(facts=["found(table)"]))
        assert answers(site, "at(table)") == [None]
        assert not waiting.done()

        camera.shot, camera.is_on = shots["ladder"], True

        fact = site.result(waiting).facts[0]
        assert (fact.answer, fact.confidence) == (Fact.FALSE, 1.0)

    def test_a_search_moves_until_the_object_is_seen(self, site, camera, head, shots):
        result = search(site, "brush").get_result_async()
        first = head.next_goal()
        assert first.request.arguments == ["brush"]
        head.end(first)
        second = head.next_goal()

        camera.shot = shots["ladder"]
        head.end(second, "canceled")

        assert site.result(result).status == GoalStatus.STATUS_SUCCEEDED
        assert not result.result().result.missing

    def test_a_cancelled_search_ends_after_the_robots_goal(self, site, head):
        handle = search(site, "brush")
        result, move = handle.get_result_async(), head.next_goal()
        assert wait_for_result(site, search(site, "brush")).result.error_code == Search.Result.BUSY

        handle.cancel_goal_async()
        site.until(lambda: move.is_cancel_requested)
        look(site, "at(table)")
        assert not result.done()
        head.end(move, "canceled")

        assert site.result(result).status == GoalStatus.STATUS_CANCELED

    def test_a_search_that_hears_nothing_names_the_topic(self, site, camera):
        switch_off(site, camera)
        result = wait_for_result(site, search(site, "brush", time_limit=0.3)).result
        assert result.error_code == result.NO_CAMERA
        assert DEPTH in result.error_msg


def test_the_warehouse_robot_is_seen_right_at_every_stage(site):
    command = [sys.executable, "-m", "exec_monitor.sim.warehouse", "--ros-args"]
    robot = site.spawn([*command, "-r", f"__ns:={site.namespace}", "-r", "/clock:=clock"])
    skills = {
        name: ActionClient(site.node, SimulatedSkill, name)
        for name in ("go_to", "pick_up", "hand_over")
    }

    def act(name, *arguments):
        site.until(skills[name].server_is_ready)
        handle = site.result(skills[name].send_goal_async(SimulatedSkill.Goal(arguments=arguments)))
        assert wait_for_result(site, handle).status == GoalStatus.STATUS_SUCCEEDED

    act("go_to", "dock", "table")
    until_camera(site, True)
    reply = look(site, "on(brush, table)", "on(spray_bottle, table)")
    assert [ANSWERS[fact.answer] for fact in reply.facts] == [None, True]
    assert reply.missing == ["brush"]
    searched = wait_for_result(site, search(site, "brush", time_limit=2.0))
    assert searched.status == GoalStatus.STATUS_ABORTED
    assert (searched.result.error_code, searched.result.missing) == (
        Search.Result.NOT_FOUND,
        ["brush"],
    )

    grasp = "on(brush, ladder)", "hold(hand, brush)", "free(hand)"
    act("go_to", "table", "ladder")
    act("pick_up", "brush", "ladder")
    assert answers(site, *grasp) == [True, False, True]
    act("pick_up", "brush", "ladder")
    assert answers(site, *grasp) == [False, True, False]
    act("go_to", "ladder", "conveyor")
    act("hand_over", "brush", "technician", "conveyor")
    assert answers(site, "hold(technician, brush)", *grasp[1:]) == [True, False, True]

    robot.terminate()
    assert robot.wait(30) == 0


def test_a_look_ends_in_time_and_names_what_is_wrong(graph, parameters, shots):
    camera = PlainCamera(graph, shots["table"])
    camera.depth_encoding = "8UC4"
    graph.start("perception", look_time=0.3, **parameters)

    def complains():
        reply = graph.call(Check, "exec_monitor/look", facts=["found(table)"])
        assert (reply.facts[0].answer, reply.missing) == (Fact.NOT_SEEN, [])
        return "8UC4" in graph.complaint("perception")

    graph.until(complains)


def test_a_detector_that_does_not_fit_ends_the_node(tmp_path):
    (tmp_path / "model.onnx").write_text("no model")
    command = [sys.executable, "-m", "exec_monitor.nodes.perception", "--ros-args"]
    command += ["-p", f"detector:={tmp_path / 'model.onnx'}", "-p", "classes:=cup"]

    ended = subprocess.run(command, capture_output=True, text=True, timeout=120)

    assert ended.returncode == 1
    assert "model.onnx is not an ONNX model" in ended.stderr
    assert "Traceback" not in ended.stderr


def test_boxes_come_from_the_robots_own_detector(graph, shots):
    vision = pytest.importorskip("vision_msgs.msg", reason="vision_msgs is not installed")
    shot, boxes = shots["ladder"], vision.Detection2DArray()
    for name, class_id, score in (
        ("ladder", "ladder", 0.9),
        ("brush", "1", 0.8),
        ("hand", "2", 0.2),
    ):
        (left, top, right, bottom), detection = shot.box(name), vision.Detection2D()
        middle = detection.bbox.center.position
        middle.x, middle.y = float(left + right) / 2, float(top + bottom) / 2
        detection.bbox.size_x, detection.bbox.size_y = float(right - left), float(bottom - top)
        hypothesis = vision.ObjectHypothesis(class_id=class_id, score=score)
        detection.results = [vision.ObjectHypothesisWithPose(hypothesis=hypothesis)]
        boxes.detections.append(detection)
    PlainCamera(graph, shot)
    publisher = graph.node.create_publisher(vision.Detection2DArray, "detections", 5)

    def detect(image):
        boxes.header = image.header
        publisher.publish(boxes)

    graph.node.create_subscription(Image, "camera/color/image_raw", detect, qos_profile_sensor_data)
    graph.start("perception", look_time=40, classes="cup,brush,hand")
    until_camera(graph, True)

    reply = graph.call(Check, "exec_monitor/look", facts=["on(brush, ladder)", "free(hand)"])

    assert [ANSWERS[fact.answer] for fact in reply.facts] == [True, None]
    assert reply.missing == ["hand"]
