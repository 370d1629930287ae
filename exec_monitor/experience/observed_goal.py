"""Holds what an observer knows about one action goal: its times, its state and its feedback."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.fields import numeric_fields
from exec_monitor.experience.protocol import GoalState

MAX_FEEDBACK_SAMPLES = 16
MAX_FEEDBACK_FIELDS = 12
# A stamp that is further than this from our time is taken to be from another clock.
_MAX_STAMP_AGE = 86_400.0
_MAX_STAMP_LEAD = 1.0

# Deserialises a feedback message, or gives None if it cannot.
Decoder = Callable[[bytes], object | None]


class FeedbackSampler:
    """Summarises a goal's feedback in a size that does not depend on how much there was.

    It retains evenly spaced messages and the last one. Only those are ever decoded.
    """

    def __init__(self) -> None:
        self._count = 0
        self._stride = 1
        self._samples: list[tuple[float | None, bytes]] = []
        self._last: tuple[float | None, bytes] = (None, b"")

    def add(self, time: float | None, message: bytes) -> None:
        """Takes one serialised feedback message."""
        self._last = (time, message)
        if self._count % self._stride == 0:
            self._samples.append(self._last)
            if len(self._samples) == MAX_FEEDBACK_SAMPLES:
                self._samples = self._samples[::2]
                self._stride *= 2
        self._count += 1

    def latest(self, decode: Decoder | None) -> dict[str, float | None]:
        """Returns the numbers in the last message."""
        return (
            numeric_fields(decode(self._last[1]), MAX_FEEDBACK_FIELDS)
            if decode and self._count
            else {}
        )

    def summary(self, start: float | None, decode: Decoder | None) -> dict[str, Any]:
        """Returns the `count`, and each sample's `elapsed` seconds and numeric `fields`."""
        if not self._count:
            return {}
        samples = self._samples if self._samples[-1] is self._last else [*self._samples, self._last]
        decoded = [
            numeric_fields(decode and decode(raw), MAX_FEEDBACK_FIELDS) for _, raw in samples
        ]
        return {
            "count": self._count,
            "elapsed": [
                None if time is None or start is None else round(max(time - start, 0.0), 3)
                for time, _ in samples
            ],
            "fields": {name: [numbers.get(name) for numbers in decoded] for name in decoded[-1]},
        }


class Successor(Enum):
    """What is known of a newer goal at the moment when a goal aborted."""

    NONE = auto()
    POSSIBLE = auto()  # One came later, but the order of events was not seen.
    RUNNING = auto()  # One was executing, or waiting its turn.
    DISPLACING = auto()  # It had just arrived, on a server that seems to run one goal at a time.


@dataclass(eq=False)
class ObservedGoal:
    """One goal, from the first status list that has it until it becomes an attempt."""

    id: bytes
    stamp_ns: int
    first_seen: Moment
    last_running: Moment
    # How far the stamp may lag `first_seen`; None unless the goal was seen to start.
    max_lag: float | None = None
    state: GoalState | None = None  # Set when it ends; UNKNOWN if it is lost.
    end: Moment | None = None  # None if the end was not seen as it happened.
    successor: Successor = Successor.NONE
    result: object | None = None
    result_state: GoalState | None = None
    servers: frozenset[bytes] | None = None
    feedback: FeedbackSampler = field(default_factory=FeedbackSampler)
    is_queued: bool = False  # It was accepted, and has not been seen to execute.

    @property
    def stamp_fits_our_clock(self) -> bool:
        """Whether the server's clock is ours. It is not if only one of us uses simulated time."""
        seen = self.first_seen if self.first_seen.ros is not None else self.end
        if seen is None or seen.ros is None:
            return self.stamp_ns > 0
        lag = seen.ros - self.stamp_ns / 1e9
        limit = self.max_lag if self.max_lag and seen is self.first_seen else _MAX_STAMP_AGE
        return self.stamp_ns > 0 and -min(limit, _MAX_STAMP_LEAD) <= lag <= limit

    @property
    def start(self) -> float | None:
        """When the goal started on our clock, if that is known."""
        if self.stamp_fits_our_clock:
            return self.stamp_ns / 1e9
        return self.first_seen.ros if self.max_lag else None

    def elapsed(self, now: Moment) -> float:
        """Returns the seconds that the goal is known to have run, which are never negative."""
        start = self.first_seen.ros if self.start is None else self.start
        return 0.0 if start is None or now.ros is None else max(now.ros - start, 0.0)

    @property
    def duration(self) -> float | None:
        """The seconds to its end, or to its last sign of life if it is lost."""
        start, end = self.start, self.end
        if start is None or end is None or end.ros is None or end.era != self.first_seen.era:
            return None
        # The tolerance is for rounding: a goal may start and end on one tick of the clock.
        return max(end.ros - start, 0.0) if end.ros >= start - 1e-6 else None
