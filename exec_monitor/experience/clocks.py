"""Tells when something was seen, on the robot's clock and on the wall clock."""

from bisect import bisect_right
from typing import NamedTuple

_MAX_TICKS = 20_000


class Moment(NamedTuple):
    """A point in time, on the wall clock and on the robot's ROS clock.

    `ros` is None while simulated time is unknown. `era` counts the times that the ROS clock has
    jumped back, and ROS times of different eras cannot be compared.
    """

    wall: float
    ros: float | None
    simulated: bool = False
    era: int = 0

    @classmethod
    def real(cls, seconds: float) -> "Moment":
        """Returns a moment on a robot whose clock is the wall clock."""
        return cls(seconds, seconds)


class SimulatedClock:
    """A history of what `/clock` read at each recent moment.

    A simulator may run far ahead while a message waits to be handled, so the time of a message is
    looked up by its arrival, and not read from the node's clock.
    """

    def __init__(self) -> None:
        self._ticks: list[Moment] = []

    @property
    def last_arrival(self) -> float | None:
        """The wall time of the last clock message, if there was one."""
        return self._ticks[-1].wall if self._ticks else None

    def tick(self, arrival: float, seconds: float) -> None:
        """Takes one clock message. A jump back starts a new era."""
        era = 0
        if self._ticks:
            last = self._ticks[-1]
            era = last.era + (seconds < (last.ros or 0.0))
            if arrival < last.wall:  # The wall clock was set back.
                self._ticks.clear()
        # In ROS, zero means that the time is not known yet.
        self._ticks.append(Moment(arrival, seconds if seconds > 0 else None, True, era))
        if len(self._ticks) > _MAX_TICKS:
            del self._ticks[: _MAX_TICKS // 2]

    def moment(self, arrival: float) -> Moment:
        """Returns the simulated time at which a message arrived."""
        index = bisect_right(self._ticks, arrival, key=lambda tick: tick.wall)
        return (
            self._ticks[index - 1]._replace(wall=arrival) if index else Moment(arrival, None, True)
        )
