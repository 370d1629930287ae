"""Follows a goal's work left over time, and tells how long the goal has stalled."""

import math

# A goal advances while its work left falls by at least this much a second.
_MIN_PACE = 0.5
# A faster fall than this is believed only as it lasts, since one wrong reading would set a record.
_MAX_PACE = 3.0
# The least and the most lead that ends a stall, as shares of the goal's predicted duration.
_MIN_LEAD, _MAX_LEAD = 0.03, 0.2


class StallTracker:
    """Measures the time since a goal last advanced.

    Only a new record low of the work left is progress, so noise and oscillation make none. The
    *lead* is the progress beyond the minimum pace, so creep gains none. The goal advances while
    its lead is greater than its readings have wavered.
    """

    def __init__(self) -> None:
        self.work: float | None = None  # The latest reading.
        self.stall = 0.0  # The seconds since the goal last advanced.
        self.unread = 0.0  # The seconds for which there has been no reading.
        self.is_read = False  # Whether the latest message gave a reading.
        self._time: float | None = None
        self._record = self._highest = -math.inf
        self._record_at_detour = math.inf
        self._lead = self._waver = 0.0

    def update(self, elapsed: float, work: float | None, duration: float) -> None:
        """Takes the work left after `elapsed` seconds, in a goal that should take `duration`."""
        # A goal may have run for long before it is first heard, and that was no stall.
        step = 0.0 if self._time is None else max(elapsed - self._time, 0.0)
        self._time = elapsed
        self.unread = self.unread + step if work is None and not self.is_read else 0.0
        self.is_read = work is not None
        progress = 0.0
        if work is not None:
            progress = self._progress(work, step, _MAX_LEAD * duration)
            self.work = work
        needed = min(_MIN_LEAD * duration + self._waver, _MAX_LEAD * duration)
        self._lead = min(max(self._lead + progress - _MIN_PACE * step, 0.0), needed)
        if self._lead >= needed:
            self.stall, self._waver = 0.0, 0.0
        else:
            self.stall += step

    def _progress(self, work: float, step: float, margin: float) -> float:
        """Updates the record low, and returns by how much it has fallen."""
        if self._is_detour(work, margin):
            self._record_at_detour = self._record if self.work is not None else math.inf
            self._record = work
        self._highest = max(self._highest, work)
        self._waver = max(self._waver, work - self._record)
        progress = min(max(self._record - work, 0.0), _MAX_PACE * step)
        self._record -= progress
        return progress

    def _is_detour(self, work: float, margin: float) -> bool:
        """Tells whether a rise is a longer path, and not a goal that goes back and forth."""
        has_come_closer = self._record < self._record_at_detour - margin
        return work > self._record + margin and (has_come_closer or work > self._highest + margin)
