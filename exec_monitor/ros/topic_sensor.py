"""Reads the fields that a domain file maps to facts, from a topic of any type."""

from collections.abc import Sequence

from rclpy.node import Node

from exec_monitor.domain.sensors import Sensor
from exec_monitor.experience.fields import read_field
from exec_monitor.ros.any_topic import AnyTopic


class SensorTopic(AnyTopic):
    """Subscribes to one topic, and turns its latest message into readings of its sensors.

    `problem` says why some or all of the sensors have no reading.
    """

    def __init__(self, node: Node, name: str, sensors: Sequence[Sensor]) -> None:
        super().__init__(node, name, depth=1, raw=False)
        self.sensors = sensors
        self.discover()

    def discover(self) -> bool:
        """Looks for publishers, and tells whether it has subscribed anew."""
        if is_new := super().discover():
            self.problem = f"{self.name} is silent."
        return is_new

    def read(self) -> list[tuple[Sensor, bool | None]]:
        """Returns each sensor with its reading, or nothing if no new message has come."""
        received = self.take()
        if not received:
            return []
        message = received[-1].message
        readings = [(s, s.shows(read_field(message, s.field))) for s in self.sensors]
        unreadable = ", ".join(repr(sensor.field) for sensor, holds in readings if holds is None)
        self.problem = f"In {self.name}, {unreadable} is missing or NaN." if unreadable else ""
        return readings
