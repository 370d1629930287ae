"""Defines a position on the floor, and which frames keep a position from one day to the next."""

import math
import re
from typing import NamedTuple

from exec_monitor.experience.fields import read_field

# Odometry starts anew at each boot, and the others move with the robot.
_MOVING_FRAME = re.compile(r"odom|(^|[/_])(base|body|tool\d*|footprint|link)($|_)", re.IGNORECASE)


class Position(NamedTuple):
    """A point in a frame, in metres. The frame is empty if it is not known."""

    x: float
    y: float
    frame: str = ""

    @property
    def is_on_map(self) -> bool:
        """Whether the same numbers mean the same spot after a restart."""
        return "map" in self.frame.rpartition("/")[2] or not _MOVING_FRAME.search(self.frame)

    def shares_frame(self, other: "Position") -> bool:
        """Tells whether the two can be compared. An unknown frame is taken to be the other's."""
        return not self.frame or not other.frame or self.frame == other.frame

    def distance(self, other: "Position") -> float:
        """Returns the length of the straight line to another position."""
        return math.hypot(self.x - other.x, self.y - other.y)


def read_position(pose: object) -> Position | None:
    """Reads a `PoseStamped`. One with no frame is a pose that its sender could not look up."""
    x, y = read_field(pose, "pose.position.x"), read_field(pose, "pose.position.y")
    frame = read_field(pose, "header.frame_id")
    if frame and isinstance(x, float) and isinstance(y, float) and math.isfinite(x + y):
        return Position(x, y, str(frame).lstrip("/"))
    return None


def named(name: str, position: Position | None) -> dict[str, float]:
    """Returns a position as `NAME_x` and `NAME_y`, or nothing if it is not on a map."""
    if position is None or not position.is_on_map:
        return {}
    return {f"{name}_x": position.x, f"{name}_y": position.y}
