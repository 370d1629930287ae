"""Listens to an RGB-D camera and its detector, only while somebody wants frames."""

from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, Image

from exec_monitor.nodes.perception.box_sources import BoxSource
from exec_monitor.perception.frame import Frame, Intrinsics
from exec_monitor.perception.images import read_depth
from exec_monitor.perception.pairing import MAX_SKEW, Pairing
from exec_monitor.ros.polling import PolledSubscription, ReceivedMessage


class Capture(NamedTuple):
    """A frame that is still to be decoded, and the wall time when its first part arrived."""

    decode: Callable[[], Frame]
    received: float


class _Topic:
    def __init__(self, node: Node, kind: Any, name: str) -> None:
        self.name: str = node.resolve_topic_name(name)
        self.heard = 0.0
        self._node, self._kind = node, kind
        self._inbox: PolledSubscription | None = None

    def has_publisher(self) -> bool:
        return bool(self._node.count_publishers(self.name))

    def open(self) -> None:
        """Reliably where every publisher allows that: best effort loses many large images."""
        offers = [each.qos_profile for each in self._node.get_publishers_info_by_topic(self.name)]
        qos = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
        if {offer.reliability for offer in offers} == {ReliabilityPolicy.RELIABLE}:
            qos.reliability = ReliabilityPolicy.RELIABLE
            is_latched = {o.durability for o in offers} == {DurabilityPolicy.TRANSIENT_LOCAL}
            if is_latched and self._kind is CameraInfo:
                qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        if self._inbox is None or (offers and self._inbox.qos != qos):
            self.close()
            self._inbox = PolledSubscription(self._node, self._kind, self.name, qos, raw=False)

    def take(self) -> list[ReceivedMessage]:
        deliveries = self._inbox.take() if self._inbox else []
        if deliveries:
            self.heard = deliveries[-1].received
        return deliveries

    def close(self) -> None:
        if self._inbox:
            self._inbox.close()
            self._inbox = None


class CameraFeed:
    """Pairs depth with boxes by their stamps."""

    def __init__(self, node: Node, boxes: BoxSource, depth_topic: str, info_topic: str) -> None:
        self._boxes = boxes
        self._depth = _Topic(node, Image, depth_topic)
        self._info = _Topic(node, CameraInfo, info_topic)
        self._pictures = _Topic(node, boxes.kind, boxes.topic)
        self._topics = (self._depth, self._pictures, self._info)
        self._pairing: Pairing[ReceivedMessage, ReceivedMessage] = Pairing()
        self._calibration: Any = None

    def absence(self) -> str:
        """Why no frame can come; empty if one may."""
        # A driver may have sent its calibration once, and gone.
        needed = self._topics[:2] if self._calibration else self._topics
        absent = [topic.name for topic in needed if not topic.has_publisher()]
        return f"Nothing publishes {', '.join(absent)}." if absent else ""

    def silence(self, since: float) -> str:
        """Why no frame has come since then."""
        silent = [topic.name for topic in self._topics[:2] if topic.heard < since]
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
        self._pairing = Pairing()

    def poll(self) -> None:
        """Takes what has arrived."""
        for delivery in self._info.take():
            self._calibration = delivery.message
        for delivery in self._depth.take():
            self._pairing.add_depth(_stamp(delivery.message), delivery)
        for delivery in self._pictures.take():
            self._pairing.add_picture(_stamp(delivery.message), delivery)

    def capture(self) -> Capture | None:
        """The latest frame that has not been handed out."""
        if (info := self._calibration) is None or (pair := self._pairing.take()) is None:
            return None
        picture, depth = pair

        def decode() -> Frame:
            lens = _intrinsics(info)
            return Frame(read_depth(depth.message), lens, self._boxes.read(picture.message, lens))

        return Capture(decode, min(picture.received, depth.received))


def _stamp(message: Any) -> float:
    return float(message.header.stamp.sec + message.header.stamp.nanosec / 1e9)


def _intrinsics(info: Any) -> Intrinsics:
    fx, _, cx, _, fy, cy, *_ = map(float, info.k)
    return Intrinsics(info.width, info.height, fx, fy, cx, cy)
