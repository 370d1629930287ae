"""Reads serialised `geometry_msgs/WrenchStamped`, many times faster than making messages."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.errors import PreemptionError

WRENCH_TYPE = "geometry_msgs/msg/WrenchStamped"
_ENCODING, _HEADER = 4, 12  # Bytes. The header is the stamp and the length of the frame's name.
_LAYOUTS = [(struct.Struct(f"{order}iII"), struct.Struct(f"{order}6d")) for order in "><"]


class Wrenches(NamedTuple):
    """`stamps` are nanoseconds. `frame` is that of the last message."""

    stamps: NDArray[np.int64]
    values: Floats
    frame: str


def read_wrenches(messages: Sequence[bytes]) -> Wrenches:
    """Decodes CDR of either byte order."""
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
    return Wrenches(np.array(stamps, dtype=np.int64), values, frame.decode(errors="replace"))


def read_stamp(data: bytes) -> int:
    """Only the stamp, in nanoseconds."""
    seconds, nanoseconds, _ = _LAYOUTS[data[1] & 1][0].unpack_from(data, _ENCODING)
    return int(seconds * 1_000_000_000 + nanoseconds)


def usual_topic(topics: Sequence[str]) -> str:
    """The only one, or else the only one of a `ros2_control` broadcaster; or none."""
    if len(topics) > 1:
        topics = [topic for topic in topics if topic.endswith("_broadcaster/wrench")]
    return topics[0] if len(topics) == 1 else ""
