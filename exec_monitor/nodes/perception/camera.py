"""The node's camera input: subscribes to an RGB-D camera and a source of boxes, on demand."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, Image

from exec_monitor.common.extras import require_extra
from exec_monitor.perception.detector import OnnxDetector
from exec_monitor.perception.frame import (
    MAX_SKEW,
    Box,
    Detection,
    Frame,
    FrameSynchronizer,
    Intrinsics,
    read_colour,
    read_depth,
)
from exec_monitor.ros.polling import PolledSubscription, ReceivedMessage


class BoxSource(Protocol):
    """Gives the boxes of each frame, from the messages of one topic.

    `classes` are all the labels that it can give, or None if those are not known.
    """

    message_type: Any
    topic: str
    classes: Sequence[str] | None

    def read(self, message: Any, intrinsics: Intrinsics) -> list[Detection]:
        """Returns the detections for one message, in the pixels of the camera info."""


class OnnxBoxSource:
    """Gets boxes by running an ONNX detector on the colour image."""

    def __init__(self, topic: str, path: Path, classes: Sequence[str], min_score: float) -> None:
        require_extra("onnx")
        self.message_type, self.topic = Image, topic
        self.classes: Sequence[str] | None = classes
        self._detector, self._min_score = OnnxDetector(path, classes), min_score

    def read(self, message: Any, intrinsics: Intrinsics) -> list[Detection]:
        found = self._detector.detect(read_colour(message), self._min_score)
        across, down = intrinsics.width / message.width, intrinsics.height / message.height
        return [each._replace(box=each.box.scaled(across, down)) for each in found]


class TopicBoxSource:
    """Gets boxes from the robot's own detector, as `vision_msgs/Detection2DArray`.

    `classes` gives names to class ids that are numbers. The constructor raises `ImportError` if
    `vision_msgs` is not installed.
    """

    def __init__(self, topic: str, classes: Sequence[str], min_score: float) -> None:
        from vision_msgs.msg import Detection2DArray

        self.message_type, self.topic = Detection2DArray, topic
        self.classes: Sequence[str] | None = None
        self._names = {str(number): name for number, name in enumerate(classes) if name}
        self._min_score = min_score

    def read(self, message: Any, intrinsics: Intrinsics) -> list[Detection]:
        found = []
        for detection in message.detections:
            hypotheses = (result.hypothesis for result in detection.results)
            best = max(hypotheses, key=lambda hypothesis: hypothesis.score, default=None)
            bbox, centre = detection.bbox, detection.bbox.center
            if best and best.score >= self._min_score and math.isfinite(centre.theta):
                x, y = centre.position.x, centre.position.y
                box = Box.around_rotated(x, y, bbox.size_x, bbox.size_y, centre.theta)
                label = self._names.get(best.class_id, best.class_id)
                found.append(Detection(label, box, best.score))
        return found


class RawFrame(NamedTuple):
    """A frame that is still to be decoded, and the wall time when its first part arrived."""

    decode: Callable[[], Frame]
    received: float


class _CameraTopic:
    """One topic of the camera, whose subscription can be opened and closed."""

    def __init__(self, node: Node, message_type: Any, name: str) -> None:
        self.name: str = node.resolve_topic_name(name)
        self.last_received = 0.0
        self._node, self._message_type = node, message_type
        self._subscription: PolledSubscription | None = None

    def has_publisher(self) -> bool:
        return bool(self._node.count_publishers(self.name))

    def open(self) -> None:
        """Subscribes, reliably if every publisher allows it: best effort loses large images."""
        offers = [each.qos_profile for each in self._node.get_publishers_info_by_topic(self.name)]
        qos = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
        if {offer.reliability for offer in offers} == {ReliabilityPolicy.RELIABLE}:
            qos.reliability = ReliabilityPolicy.RELIABLE
            is_latched = {o.durability for o in offers} == {DurabilityPolicy.TRANSIENT_LOCAL}
            if is_latched and self._message_type is CameraInfo:
                qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        if self._subscription is None or (offers and self._subscription.qos != qos):
            self.close()
            self._subscription = PolledSubscription(
                self._node, self._message_type, self.name, qos, raw=False
            )

    def take(self) -> list[ReceivedMessage]:
        received = self._subscription.take() if self._subscription else []
        if received:
            self.last_received = received[-1].received
        return received

    def close(self) -> None:
        if self._subscription:
            self._subscription.close()
            self._subscription = None


class CameraFeed:
    """Subscribes to the depth, the calibration and the boxes, and puts frames together."""

    def __init__(self, node: Node, boxes: BoxSource, depth_topic: str, info_topic: str) -> None:
        self._boxes = boxes
        self._depth = _CameraTopic(node, Image, depth_topic)
        self._info = _CameraTopic(node, CameraInfo, info_topic)
        self._pictures = _CameraTopic(node, boxes.message_type, boxes.topic)
        self._topics = (self._depth, self._pictures, self._info)
        self._synchronizer: FrameSynchronizer[ReceivedMessage, ReceivedMessage] = (
            FrameSynchronizer()
        )
        self._calibration: Any = None

    def why_unavailable(self) -> str:
        """Says which topics have no publisher. Returns empty text if frames can come."""
        # A driver may have sent its calibration once, and gone.
        needed = self._topics[:2] if self._calibration else self._topics
        absent = [topic.name for topic in needed if not topic.has_publisher()]
        return f"Nothing publishes {', '.join(absent)}." if absent else ""

    def why_silent(self, since: float) -> str:
        """Says why no frame has come since a wall time."""
        silent = [topic.name for topic in self._topics[:2] if topic.last_received < since]
        if silent := silent + [self._info.name] * (self._calibration is None):
            return f"Nothing is heard on {', '.join(silent)}."
        return (
            f"The stamps on {self._pictures.name} and {self._depth.name} are more than "
            f"{MAX_SKEW} s apart, or the frames take too long to process."
        )

    def open(self) -> None:
        """Subscribes, or does so again if the publishers now offer another quality of service."""
        for topic in self._topics:
            topic.open()

    def close(self) -> None:
        """Unsubscribes, and forgets the frames."""
        for topic in self._topics:
            topic.close()
        self._synchronizer = FrameSynchronizer()

    def poll(self) -> None:
        """Takes the messages that have arrived."""
        for received in self._info.take():
            self._calibration = received.message
        for received in self._depth.take():
            self._synchronizer.add_depth(_stamp(received.message), received)
        for received in self._pictures.take():
            self._synchronizer.add_picture(_stamp(received.message), received)

    def latest_frame(self) -> RawFrame | None:
        """Returns the latest frame, unless it has been returned before."""
        if (info := self._calibration) is None or (pair := self._synchronizer.take()) is None:
            return None
        picture, depth = pair

        def decode() -> Frame:
            intrinsics = _intrinsics(info)
            return Frame(
                read_depth(depth.message), intrinsics, self._boxes.read(picture.message, intrinsics)
            )

        return RawFrame(decode, min(picture.received, depth.received))


def _stamp(message: Any) -> float:
    return float(message.header.stamp.sec + message.header.stamp.nanosec / 1e9)


def _intrinsics(info: Any) -> Intrinsics:
    fx, _, cx, _, fy, cy, *_ = map(float, info.k)
    return Intrinsics(info.width, info.height, fx, fy, cx, cy)
