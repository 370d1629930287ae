"""Buffers and decodes serialised `geometry_msgs/WrenchStamped` messages.

Decoding the bytes here is many times faster than letting `rclpy` build a message for each sample.
"""

import struct
from collections.abc import Sequence

import numpy as np

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.buffers import MessageBuffer
from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.signals import Samples

WRENCH_TYPE = "geometry_msgs/msg/WrenchStamped"
_ENCODING, _HEADER = 4, 12  # Bytes. The header is the stamp and the length of the frame's name.
_LAYOUTS = [(struct.Struct(f"{order}iII"), struct.Struct(f"{order}6d")) for order in "><"]


def read_wrenches(messages: Sequence[bytes]) -> Samples:
    """Decodes messages that are serialised as CDR, in either byte order."""
    stamps, rows, frame = [], [], b""
    try:
        for data in messages:
            header, numbers = _LAYOUTS[data[1] & 1]
            seconds, nanoseconds, length = header.unpack_from(data, _ENCODING)
            stamps.append(seconds * 1_000_000_000 + nanoseconds)
            rows.append(numbers.unpack_from(data, _ENCODING + (_HEADER + length + 7) // 8 * 8))
        if messages:
            frame = data[_ENCODING + _HEADER :][:length].rstrip(b"\0")
    except (IndexError, struct.error):
        raise PreemptionError(f"A message is not a whole {WRENCH_TYPE}.") from None
    values = np.array(rows, dtype=float).reshape(-1, 6)
    return Samples(np.array(stamps, dtype=np.int64), values, frame.decode(errors="replace"))


class WrenchBuffer(MessageBuffer[bytes]):
    """Keeps a force and torque sensor's messages. It always gives all six axes."""

    @property
    def latest_stamp(self) -> int:
        if not self._messages:
            return 0
        data = self._messages[-1]
        seconds, nanoseconds, _ = _LAYOUTS[data[1] & 1][0].unpack_from(data, _ENCODING)
        return int(seconds * 1_000_000_000 + nanoseconds)

    def since(self, count: int, selectors: Sequence[str]) -> tuple[Samples, Floats]:
        messages, arrivals = self._after(count)
        return read_wrenches(messages), arrivals


def usual_topic(topics: Sequence[str]) -> str:
    """Chooses the sensor among wrench topics. Returns an empty string if the choice is unclear.

    It takes the only topic, or else the only one that belongs to a `ros2_control` broadcaster.
    """
    if len(topics) > 1:
        topics = [topic for topic in topics if topic.endswith("_broadcaster/wrench")]
    return topics[0] if len(topics) == 1 else ""
