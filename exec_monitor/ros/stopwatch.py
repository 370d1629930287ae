"""A stopwatch on the ROS clock."""

from rclpy.node import Node


class Stopwatch:
    """Measures elapsed ROS time. It stands still while simulated time is paused or jumps back."""

    def __init__(self, node: Node, start: float = 0.0) -> None:
        self._clock = node.get_clock()
        self._last = self._clock.now().nanoseconds
        self._nanoseconds = round(start * 1e9)

    def read(self) -> float:
        """The seconds since it was made, counted from `start`."""
        now = self._clock.now().nanoseconds
        if self._last and now > self._last:
            self._nanoseconds += now - self._last
        self._last = now
        return self._nanoseconds / 1e9
