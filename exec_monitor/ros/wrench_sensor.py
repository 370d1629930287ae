"""Finds a force and torque sensor on the ROS graph, and subscribes to it."""

import time

from geometry_msgs.msg import WrenchStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from exec_monitor.preemption.wrench import WRENCH_TYPE, WrenchBuffer, usual_topic
from exec_monitor.ros.polling import PolledSubscription

SILENCE_SECONDS = 3.0
# Best effort matches both kinds of publisher, and can never hold one up. The depth is five seconds
# at 1 kHz.
_QOS = QoSProfile(depth=5_000, reliability=ReliabilityPolicy.BEST_EFFORT)


class WrenchSensor:
    """Subscribes to a `WrenchStamped` topic, and collects its messages in `samples`."""

    def __init__(self, node: Node, topic: str) -> None:
        """With an empty `topic`, `discover` looks for one in the node's namespace."""
        self.topic = ""
        self.samples = WrenchBuffer(_QOS.depth)
        self._node = node
        self._subscription: PolledSubscription | None = None
        self._found_topics: list[str] = []
        self._is_configured = bool(topic)
        if topic:
            self._subscribe(topic)

    def discover(self) -> None:
        """Looks for a sensor, unless the topic was configured or still has a publisher."""
        if self._is_configured or (self._subscription and self._node.count_publishers(self.topic)):
            return
        prefix = self._node.get_namespace().rstrip("/") + "/"
        self._found_topics = [
            topic
            for topic, types in self._node.get_topic_names_and_types()
            if WRENCH_TYPE in types
            and topic.startswith(prefix)
            and self._node.count_publishers(topic)
        ]
        if (topic := usual_topic(self._found_topics)) and topic != self.topic:
            self._subscribe(topic)

    def poll(self) -> None:
        """Moves the messages that have arrived into `samples`."""
        if self._subscription:
            self.samples.extend((each.message, each.received) for each in self._subscription.take())

    def warning(self, *, is_needed: bool) -> str:
        """Returns what is wrong, or an empty string. A missing sensor counts only if needed."""
        if self._subscription:
            last_heard = self.samples.latest_arrival or self._subscription.opened
            if time.time() - last_heard > max(SILENCE_SECONDS, 3 * self.samples.period):
                return f"{self.topic} is silent, so attempts are not classified."
        elif self._found_topics:
            return f"Set 'topic' to one of the sensors: {', '.join(sorted(self._found_topics))}."
        elif is_needed:
            return "No WrenchStamped topic was found, so only a time limit can preempt."
        return ""

    def _subscribe(self, topic: str) -> None:
        if self._subscription:
            self._subscription.close()
        self._subscription = PolledSubscription(self._node, WrenchStamped, topic, _QOS, raw=True)
        self.topic = self._node.resolve_topic_name(topic)
        self._node.get_logger().info(f"Reading force and torque from {self.topic}")
