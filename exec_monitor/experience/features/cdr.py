"""Reads a serialised message field by field, which needs neither its type nor a schema."""

import struct
from typing import Any

_HEADER = 4


class CdrReader:
    """A cursor in CDR bytes. Reading past their end raises `struct.error`."""

    def __init__(self, message: bytes) -> None:
        self._body = memoryview(message)[_HEADER:]
        self._order = "<" if message[1:2] == b"\x01" else ">"
        self._offset = 0

    def numbers(self, code: str, count: int = 1) -> tuple[Any, ...]:
        """Returns the next numbers, which all have the type that one `struct` code names."""
        size = struct.calcsize(self._order + code)
        start = self._offset + -self._offset % size
        self._offset = start + count * size
        return struct.unpack_from(f"{self._order}{count}{code}", self._body, start)

    def text(self) -> str:
        """Returns the next string."""
        (length,) = self.numbers("I")
        (text,) = struct.unpack_from(f"{length}s", self._body, self._offset)
        self._offset += length
        return str(text.rstrip(b"\0").decode(errors="replace"))

    def seconds(self) -> float:
        """Returns the next `builtin_interfaces/Time`."""
        seconds, nanoseconds = self.numbers("I", 2)
        return float(seconds + nanoseconds / 1e9)

    def header(self) -> str:
        """Returns the frame of the next `std_msgs/Header`."""
        self.numbers("I", 2)
        return self.text().lstrip("/")

    def stamped_points(self, count: int) -> list[tuple[float, float]]:
        """Returns the x and y of the next `geometry_msgs/PoseStamped` messages, and is quick."""
        head, pose = struct.Struct(self._order + "8xI"), struct.Struct(self._order + "2d40x")
        body, offset, points = self._body, self._offset + -self._offset % 4, []
        for _ in range(count):
            offset += head.size + head.unpack_from(body, offset)[0]  # The stamp and the frame.
            offset += -offset % 8
            points.append(pose.unpack_from(body, offset))
            offset += pose.size
        self._offset = offset
        return points
