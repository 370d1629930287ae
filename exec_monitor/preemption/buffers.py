"""Keeps the latest messages of the robot's sensors undecoded, until an attempt needs them."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import islice, takewhile
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.channels import as_columns, by_topic, read_channels
from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.signals import Samples

_ARRIVALS_FOR_PERIOD = 9
Kept = TypeVar("Kept")


class MessageBuffer(ABC, Generic[Kept]):
    """Keeps messages in the order of their arrival, with its wall time.

    An attempt is reported a little after it began, so its first samples must still be here.
    """

    def __init__(self, capacity: int) -> None:
        self.count = 0  # All messages so far, including those that have been dropped.
        self._messages: deque[Kept] = deque(maxlen=capacity)
        self._arrivals: deque[float] = deque(maxlen=capacity)

    @property
    def period(self) -> float:
        """The median number of seconds between the latest arrivals, or 0 if that is not known."""
        newest_first = list(islice(reversed(self._arrivals), _ARRIVALS_FOR_PERIOD))
        return -float(np.median(np.diff(newest_first))) if len(newest_first) > 1 else 0.0

    @property
    def latest_arrival(self) -> float | None:
        """The wall time at which the latest message arrived, if any has."""
        return self._arrivals[-1] if self._arrivals else None

    @property
    @abstractmethod
    def latest_stamp(self) -> int:
        """The latest message's stamp in nanoseconds, or 0 if there is none."""

    @abstractmethod
    def since(self, count: int, selectors: Sequence[str]) -> tuple[Samples, Floats]:
        """Decodes the messages after the first `count`, and returns them with their arrivals."""

    def extend(self, messages: Iterable[tuple[Kept, float]]) -> None:
        """Adds messages, each with its time of arrival."""
        for message, arrival in messages:
            self._messages.append(message)
            self._arrivals.append(arrival)
            self.count += 1

    def count_at(self, wall_time: float) -> int:
        """Returns how many messages had arrived by a given time."""
        later = takewhile(lambda arrival: arrival > wall_time, reversed(self._arrivals))
        return self.count - sum(1 for _ in later)

    def _after(self, count: int) -> tuple[list[Kept], Floats]:
        new = range(-min(self.count - count, len(self._messages)), 0)
        return [self._messages[i] for i in new], np.array([self._arrivals[i] for i in new])


class TopicMessage(NamedTuple):
    """A serialised message. `stamp` is its arrival on the robot's clock, in nanoseconds."""

    topic: str
    stamp: int
    data: bytes
    decode: Callable[[bytes], object]


class TopicBuffer(MessageBuffer[TopicMessage]):
    """Keeps the messages of several topics. `problems` says why one's latest was unreadable."""

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self.problems: dict[str, str] = {}

    @property
    def latest_stamp(self) -> int:
        return self._messages[-1].stamp if self._messages else 0

    def since(self, count: int, selectors: Sequence[str]) -> tuple[Samples, Floats]:
        (messages, arrivals), wanted = self._after(count), by_topic(selectors)
        kept = [index for index, message in enumerate(messages) if message.topic in wanted]
        rows = [self._read(messages[index], wanted[messages[index].topic]) for index in kept]
        channels, values = as_columns(rows)
        stamps = np.array([messages[index].stamp for index in kept], dtype=np.int64)
        return Samples(stamps, values, "", channels), arrivals[kept]

    def _read(self, message: TopicMessage, selectors: tuple[str, ...]) -> dict[str, float]:
        try:
            if (decoded := message.decode(message.data)) is None:
                raise PreemptionError(f"A message of {message.topic} does not fit its type.")
            numbers = read_channels(decoded, selectors)
        except PreemptionError as error:
            self.problems[message.topic] = str(error)
            return {}
        self.problems.pop(message.topic, None)
        return numbers
