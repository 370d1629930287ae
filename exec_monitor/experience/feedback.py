"""A summary of a goal's feedback whose size does not depend on how much there was."""

from collections.abc import Callable
from typing import Any

from exec_monitor.experience.fields import numeric_fields

MAX_SAMPLES = 16
MAX_FIELDS = 12

Decoder = Callable[[bytes], object | None]


class FeedbackSampler:
    """Keeps evenly spaced messages and the last one. Only those are ever decoded."""

    def __init__(self) -> None:
        self._count = 0
        self._stride = 1
        self._kept: list[tuple[float | None, bytes]] = []
        self._last: tuple[float | None, bytes] = (None, b"")

    def add(self, time: float | None, message: bytes) -> None:
        """Takes one serialised feedback message."""
        self._last = (time, message)
        if self._count % self._stride == 0:
            self._kept.append(self._last)
            if len(self._kept) == MAX_SAMPLES:
                self._kept = self._kept[::2]
                self._stride *= 2
        self._count += 1

    def latest(self, decode: Decoder | None) -> dict[str, float | None]:
        """The numbers in the last message."""
        return numeric_fields(decode(self._last[1]), MAX_FIELDS) if decode and self._count else {}

    def summary(self, start: float | None, decode: Decoder | None) -> dict[str, Any]:
        """The `count`, and for each sample its `elapsed` seconds and its numeric `fields`."""
        if not self._count:
            return {}
        samples = self._kept if self._kept[-1] is self._last else [*self._kept, self._last]
        decoded = [numeric_fields(decode and decode(raw), MAX_FIELDS) for _, raw in samples]
        return {
            "count": self._count,
            "elapsed": [
                None if time is None or start is None else round(max(time - start, 0.0), 3)
                for time, _ in samples
            ],
            "fields": {name: [numbers.get(name) for numbers in decoded] for name in decoded[-1]},
        }
