"""Holds what an observer knows about one action goal: its times, its state and its feedback."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.fields import numeric_fields
from exec_monitor.experience.protocol import GoalState

MAX_FEEDBACK_FIELDS = 16
_MAX_NUMBERS_READ = 64
_FIRST_SLOT_SECONDS, _SLOT_GROWTH = 0.1, 32
# A stamp that is further than this from our time is taken to be from another clock.
_MAX_STAMP_AGE = 86_400.0
_MAX_STAMP_LEAD = 1.0

# Deserialises a feedback message, or gives None if it cannot.
Decoder = Callable[[bytes], object | None]


class FeedbackSampler:
    """Keeps a goal's first feedback message, and the last one in each slot of time.

    The slots are fixed in advance, so what is kept up to any moment does not depend on how long
    the goal goes on. They widen with time: a minute has 96 of them, an hour 225 and a day 327.
    Only the kept messages are ever decoded.
    """

    def __init__(self) -> None:
        self._count = 0
        self._messages: list[tuple[float | None, bytes]] = []
        self._origin: float | None = None
        self._slot = -1

    def add(self, time: float | None, message: bytes) -> None:
        """Takes one serialised feedback message."""
        self._count += 1
        self._origin = time if self._origin is None else self._origin
        slot = 0 if time is None or self._origin is None else _slot(time - self._origin)
        if self._count == 1:
            self._messages.append((time, message))
        elif slot > self._slot:
            self._messages.append((time, message))
            self._slot = slot
        else:
            self._messages[-1] = (time, message)

    def messages(self) -> Sequence[tuple[float | None, bytes]]:
        """Returns the kept messages in order, each with its time. The first and latest are kept."""
        return self._messages

    def latest(self, decode: Decoder | None) -> dict[str, float | None]:
        """Returns the numbers in the last message."""
        return feedback_numbers(self._messages[-1][1], decode) if self._messages else {}

    def summary(self, start: float | None, decode: Decoder | None) -> dict[str, Any]:
        """Returns the `count`, and each sample's `elapsed` seconds and numeric `fields`.

        Of a message with many numbers, `fields` has those that vary. The others are stored once,
        under `constant`, unless they are 0.
        """
        if not self._count:
            return {}
        decoded = [feedback_numbers(raw, decode) for _, raw in self._messages]
        names = dict.fromkeys(name for numbers in decoded for name in numbers)
        fields = {name: [numbers.get(name) for numbers in decoded] for name in names}
        summary: dict[str, Any] = {
            "count": self._count,
            "elapsed": [
                None if time is None or start is None else round(max(time - start, 0.0), 3)
                for time, _ in self._messages
            ],
            "fields": fields,
        }
        if len(fields) > MAX_FEEDBACK_FIELDS:
            varying = [name for name, values in fields.items() if len(set(values)) > 1]
            summary["fields"] = {name: fields[name] for name in varying[:MAX_FEEDBACK_FIELDS]}
            summary["constant"] = {
                name: first for name, (first, *_) in fields.items() if first and name not in varying
            }
        return summary


def _slot(seconds: float) -> int:
    """Numbers the slots of time, of which the one at t seconds is about 0.1 + t / 32 wide."""
    return int(_SLOT_GROWTH * math.log1p(max(seconds, 0.0) / (_SLOT_GROWTH * _FIRST_SLOT_SECONDS)))


def feedback_numbers(message: bytes, decode: Decoder | None) -> dict[str, float | None]:
    """Returns the numbers in a serialised message, or none if it cannot be decoded."""
    return numeric_fields(decode(message), _MAX_NUMBERS_READ) if decode else {}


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
    is_cancelling: bool = False  # Its server has agreed to cancel it.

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
        return self.seconds_at(now.ros)

    def seconds_at(self, time: float | None) -> float:
        """Returns `elapsed` for a time on our clock, such as that of a feedback message."""
        start = self.first_seen.ros if self.start is None else self.start
        return 0.0 if start is None or time is None else max(time - start, 0.0)

    @property
    def duration(self) -> float | None:
        """The seconds to its end, or to its last sign of life if it is lost."""
        start, end = self.start, self.end
        if start is None or end is None or end.ros is None or end.era != self.first_seen.era:
            return None
        # The tolerance is for rounding: a goal may start and end on one tick of the clock.
        return max(end.ros - start, 0.0) if end.ros >= start - 1e-6 else None
