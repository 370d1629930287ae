"""Listens to a force and torque sensor."""

import time
from collections import deque
from itertools import takewhile

import numpy as np
from geometry_msgs.msg import WrenchStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.wrench import (
    WRENCH_TYPE,
    Wrenches,
    read_stamp,
    read_wrenches,
    usual_topic,
)
from exec_monitor.ros.polling import PolledSubscription, ReceivedMessage

SILENCE = 3.0
# Best effort hears both kinds of publisher, and can never hold one up. Five seconds at 1 kHz.
_QOS = QoSProfile(depth=5_000, reliability=ReliabilityPolicy.BEST_EFFORT)


class WrenchSensor:
    """Keeps the latest samples undecoded, since an attempt is heard of just after it began."""

    def __init__(self, node: Node, topic: str) -> None:
        """With no topic, it takes the one in the node's namespace."""
        self.topic = ""
        self.count = 0
        self._node = node
        self._inbox: PolledSubscription | None = None
        self._choices: list[str] = []
        self._is_named = bool(topic)
        self._latest: deque[ReceivedMessage] = deque(maxlen=_QOS.depth)
        if topic:
            self._open(topic)

    @property
    def period(self) -> float:
        """The usual seconds between arrivals; 0 if that is not known."""
        arrivals = [self._latest[-i].received for i in range(1, min(len(self._latest), 9) + 1)]
        return -float(np.median(np.diff(arrivals))) if len(arrivals) > 1 else 0.0

    @property
    def stamp(self) -> int:
        """Nanoseconds, of the latest sample."""
        return read_stamp(self._latest[-1].message) if self._latest else 0

    def discover(self) -> None:
        """Looks for a sensor, unless one is named or is being heard."""
        if self._is_named or (self._inbox and self._node.count_publishers(self.topic)):
            return
        inside = self._node.get_namespace().rstrip("/") + "/"
        self._choices = [
            topic
            for topic, types in self._node.get_topic_names_and_types()
            if WRENCH_TYPE in types
            and topic.startswith(inside)
            and self._node.count_publishers(topic)
        ]
        if (topic := usual_topic(self._choices)) and topic != self.topic:
            self._open(topic)

    def poll(self) -> None:
        """Takes what has arrived."""
        if self._inbox:
            deliveries = self._inbox.take()
            self._latest.extend(deliveries)
            self.count += len(deliveries)

    def count_at(self, wall: float) -> int:
        """How many samples had arrived by then."""
        later = takewhile(lambda delivery: delivery.received > wall, reversed(self._latest))
        return self.count - sum(1 for _ in later)

    def since(self, count: int) -> tuple[Wrenches, Floats]:
        """The samples after the first `count`, and their times of arrival."""
        new = [self._latest[i] for i in range(-min(self.count - count, len(self._latest)), 0)]
        arrivals = np.array([delivery.received for delivery in new])
        return read_wrenches([delivery.message for delivery in new]), arrivals

    def warning(self, *, is_needed: bool) -> str:
        """Empty if all is well. A robot with no sensor is well until an attempt needs one."""
        if self._inbox:
            heard = self._latest[-1].received if self._latest else self._inbox.opened
            is_silent = time.time() - heard > max(SILENCE, 3 * self.period)
            return f"{self.topic} is silent, so attempts run on unjudged." * is_silent
        if self._choices:
            return f"Set 'topic' to one of the sensors: {', '.join(sorted(self._choices))}."
        return "No WrenchStamped topic was found, so only a time limit can preempt." * is_needed

    def _open(self, topic: str) -> None:
        if self._inbox:
            self._inbox.close()
        self._inbox = PolledSubscription(self._node, WrenchStamped, topic, _QOS, raw=True)
        self.topic = self._node.resolve_topic_name(topic)
        self._node.get_logger().info(f"Reading force and torque from {self.topic}")
