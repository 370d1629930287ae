"""Reads the fields that a domain file maps to facts, from a topic of any type."""

import importlib
import re
from collections.abc import Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from exec_monitor.domain.calls import Call
from exec_monitor.domain.sensors import Sensor
from exec_monitor.experience.fields import read_field
from exec_monitor.ros.polling import PolledSubscription

_MESSAGE_TYPE = re.compile(r"([a-z][a-z0-9_]*)/msg/([A-Z]\w*)", re.ASCII)


class TopicSensor:
    """Only the latest message counts. `problem` says why the topic tells less than it should."""

    def __init__(self, node: Node, topic: str, sensors: Sequence[Sensor]) -> None:
        self.topic = node.resolve_topic_name(topic)
        self.sensors = sensors
        self.problem = ""
        self._node = node
        self._inbox: PolledSubscription | None = None
        self.discover()

    @property
    def is_published(self) -> bool:
        """As of the last `discover`."""
        return self._inbox is not None

    def discover(self) -> None:
        """Subscribes in the way that all the topic's publishers allow."""
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        kind = _installed(publishers[0].topic_type) if publishers else None
        if kind is None:
            self.close()
            self.problem = (
                f"The type of {self.topic}, {publishers[0].topic_type}, is not installed."
                if publishers
                else f"Nothing publishes {self.topic}."
            )
            return
        qos = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        offered = [publisher.qos_profile for publisher in publishers]
        if all(each.reliability == ReliabilityPolicy.RELIABLE for each in offered):
            qos.reliability = ReliabilityPolicy.RELIABLE
        if all(each.durability == DurabilityPolicy.TRANSIENT_LOCAL for each in offered):
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        if self._inbox is None or self._inbox.qos != qos:
            self.close()
            self._inbox = PolledSubscription(self._node, kind, self.topic, qos, raw=False)
            self.problem = f"{self.topic} is silent."

    def read(self) -> list[tuple[Sensor, bool | None]]:
        """What a new message shows; nothing if there is none."""
        deliveries = self._inbox.take() if self._inbox else []
        if not deliveries:
            return []
        message = deliveries[-1].message
        shown = [(s, s.shows(read_field(message, s.field))) for s in self.sensors]
        blind = ", ".join(repr(sensor.field) for sensor, holds in shown if holds is None)
        self.problem = f"In {self.topic}, {blind} is missing or NaN." if blind else ""
        return shown

    def facts(self) -> list[Call]:
        """Those that it shows."""
        return [sensor.fact for sensor in self.sensors]

    def close(self) -> None:
        """Unsubscribes."""
        if self._inbox:
            self._inbox.close()
        self._inbox = None


def _installed(type_name: str) -> Any:
    match = _MESSAGE_TYPE.fullmatch(type_name)
    try:
        return match and getattr(importlib.import_module(f"{match[1]}.msg"), match[2])
    except Exception:  # A half-installed package can raise anything.
        return None
