"""What an observer knows about one goal."""

from dataclasses import dataclass, field
from enum import Enum, auto

from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.feedback import FeedbackSampler
from exec_monitor.experience.protocol import GoalState

# Past these, a stamp is taken to be from another clock than ours.
_MAX_STAMP_AGE = 86_400.0
_MAX_STAMP_LEAD = 1.0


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
        """False if the server's clock is not ours, as when only one of us uses simulated time."""
        seen = self.first_seen if self.first_seen.ros is not None else self.end
        if seen is None or seen.ros is None:
            return self.stamp_ns > 0
        lag = seen.ros - self.stamp_ns / 1e9
        limit = self.max_lag if self.max_lag and seen is self.first_seen else _MAX_STAMP_AGE
        return self.stamp_ns > 0 and -min(limit, _MAX_STAMP_LEAD) <= lag <= limit

    @property
    def start(self) -> float | None:
        """When it started on our clock, if that is known."""
        if self.stamp_fits_our_clock:
            return self.stamp_ns / 1e9
        return self.first_seen.ros if self.max_lag else None

    def elapsed(self, now: Moment) -> float:
        """Seconds that it is known to have run. Never negative."""
        start = self.first_seen.ros if self.start is None else self.start
        return 0.0 if start is None or now.ros is None else max(now.ros - start, 0.0)

    @property
    def duration(self) -> float | None:
        """Seconds to its end, or to its last sign of life if it is lost."""
        start, end = self.start, self.end
        if start is None or end is None or end.ros is None or end.era != self.first_seen.era:
            return None
        # The tolerance is for rounding: a goal may start and end on one tick of the clock.
        return max(end.ros - start, 0.0) if end.ros >= start - 1e-6 else None
