"""Reads the fields that a domain file maps to facts, from a topic of any type."""

import importlib
import re
from collections.abc import Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from exec_monitor.domain.sensors import Sensor
from exec_monitor.experience.fields import read_field
from exec_monitor.ros.polling import PolledSubscription

_MESSAGE_TYPE = re.compile(r"([a-z][a-z0-9_]*)/msg/([A-Z]\w*)", re.ASCII)


class SensorTopic:
    """Subscribes to one topic, and turns its latest message into readings of its sensors.

    `problem` says why some or all of the sensors have no reading.
    """

    def __init__(self, node: Node, name: str, sensors: Sequence[Sensor]) -> None:
        self.name = node.resolve_topic_name(name)
        self.sensors = sensors
        self.problem = ""
        self._node = node
        self._subscription: PolledSubscription | None = None
        self.discover()

    @property
    def is_published(self) -> bool:
        """Whether the last `discover` found a publisher of a type that is installed."""
        return self._subscription is not None

    def discover(self) -> None:
        """Subscribes with a quality of service that all the topic's publishers offer."""
        publishers = self._node.get_publishers_info_by_topic(self.name)
        message_type = _import_message_type(publishers[0].topic_type) if publishers else None
        if message_type is None:
            self.close()
            self.problem = (
                f"The type of {self.name}, {publishers[0].topic_type}, is not installed."
                if publishers
                else f"Nothing publishes {self.name}."
            )
            return
        qos = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        offered = [publisher.qos_profile for publisher in publishers]
        if all(each.reliability == ReliabilityPolicy.RELIABLE for each in offered):
            qos.reliability = ReliabilityPolicy.RELIABLE
        if all(each.durability == DurabilityPolicy.TRANSIENT_LOCAL for each in offered):
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        if self._subscription is None or self._subscription.qos != qos:
            self.close()
            self._subscription = PolledSubscription(
                self._node, message_type, self.name, qos, raw=False
            )
            self.problem = f"{self.name} is silent."

    def read(self) -> list[tuple[Sensor, bool | None]]:
        """Returns each sensor with its reading, or nothing if no new message has come."""
        received = self._subscription.take() if self._subscription else []
        if not received:
            return []
        message = received[-1].message
        readings = [(s, s.shows(read_field(message, s.field))) for s in self.sensors]
        unreadable = ", ".join(repr(sensor.field) for sensor, holds in readings if holds is None)
        self.problem = f"In {self.name}, {unreadable} is missing or NaN." if unreadable else ""
        return readings

    def close(self) -> None:
        """Unsubscribes."""
        if self._subscription:
            self._subscription.close()
        self._subscription = None


def _import_message_type(type_name: str) -> Any:
    match = _MESSAGE_TYPE.fullmatch(type_name)
    try:
        return match and getattr(importlib.import_module(f"{match[1]}.msg"), match[2])
    except Exception:  # A half-installed package can raise anything.
        return None
