"""Buffers and decodes serialised `geometry_msgs/WrenchStamped` messages.

Decoding the bytes here is many times faster than letting `rclpy` build a message for each sample.
"""

import struct
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.errors import PreemptionError

WRENCH_TYPE = "geometry_msgs/msg/WrenchStamped"
_ENCODING, _HEADER = 4, 12  # Bytes. The header is the stamp and the length of the frame's name.
_LAYOUTS = [(struct.Struct(f"{order}iII"), struct.Struct(f"{order}6d")) for order in "><"]
_ARRIVALS_FOR_PERIOD = 9


class Wrenches(NamedTuple):
    """A batch of decoded messages. `stamps` are nanoseconds, and `frame` is the last one's."""

    stamps: NDArray[np.int64]
    values: Floats
    frame: str


def read_wrenches(messages: Sequence[bytes]) -> Wrenches:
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
    return Wrenches(np.array(stamps, dtype=np.int64), values, frame.decode(errors="replace"))


class WrenchBuffer:
    """Keeps a sensor's latest messages undecoded, with the wall times at which they arrived.

    An attempt is reported a little after it began, so its first samples must still be here.
    """

    def __init__(self, capacity: int) -> None:
        self.count = 0  # All samples so far, including those that have been dropped.
        self._messages: deque[bytes] = deque(maxlen=capacity)
        self._arrivals: deque[float] = deque(maxlen=capacity)

    @property
    def period(self) -> float:
        """The median number of seconds between the latest arrivals, or 0 if that is not known."""
        newest_first = list(islice(reversed(self._arrivals), _ARRIVALS_FOR_PERIOD))
        return -float(np.median(np.diff(newest_first))) if len(newest_first) > 1 else 0.0

    @property
    def latest_arrival(self) -> float | None:
        """The wall time at which the latest sample arrived, if any has."""
        return self._arrivals[-1] if self._arrivals else None

    @property
    def latest_stamp(self) -> int:
        """The latest sample's stamp in nanoseconds, or 0 if there is no sample."""
        if not self._messages:
            return 0
        data = self._messages[-1]
        seconds, nanoseconds, _ = _LAYOUTS[data[1] & 1][0].unpack_from(data, _ENCODING)
        return int(seconds * 1_000_000_000 + nanoseconds)

    def extend(self, samples: Iterable[tuple[bytes, float]]) -> None:
        """Adds serialised messages, each with its time of arrival."""
        for message, arrival in samples:
            self._messages.append(message)
            self._arrivals.append(arrival)
            self.count += 1

    def count_at(self, wall_time: float) -> int:
        """Returns how many samples had arrived by a given time."""
        later = takewhile(lambda arrival: arrival > wall_time, reversed(self._arrivals))
        return self.count - sum(1 for _ in later)

    def since(self, count: int) -> tuple[Wrenches, Floats]:
        """Decodes the samples after the first `count`, and returns them with their arrivals."""
        new = range(-min(self.count - count, len(self._messages)), 0)
        arrivals = np.array([self._arrivals[index] for index in new])
        return read_wrenches([self._messages[index] for index in new]), arrivals


def usual_topic(topics: Sequence[str]) -> str:
    """Chooses the sensor among wrench topics. Returns an empty string if the choice is unclear.

    It takes the only topic, or else the only one that belongs to a `ros2_control` broadcaster.
    """
    if len(topics) > 1:
        topics = [topic for topic in topics if topic.endswith("_broadcaster/wrench")]
    return topics[0] if len(topics) == 1 else ""
