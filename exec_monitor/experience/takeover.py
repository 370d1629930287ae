"""Tells whether another client's goal took a server over from one of ours."""

from collections.abc import Callable, Iterable

from exec_monitor.experience.protocol import ENDED_STATES, StatusEntry

# If no rule describes the server, an abort this soon after a newer goal is taken for a takeover.
# The logger allows less time. Here a missed takeover would move the robot.
REPLACED_WITHIN = 2.0


class CompetingGoals:
    """Tracks the goals that other clients have sent to a server since one of ours.

    Times are on a steady clock.
    """

    def __init__(self, goal_id: bytes, is_ours: Callable[[bytes], bool]) -> None:
        self.ended_at: float | None = None  # When a status list first showed our goal's end.
        self._id, self._is_ours = goal_id, is_ours
        self._before = {goal_id}
        self._arrivals: dict[bytes, float] = {}

    def before_sending(self, entries: Iterable[StatusEntry]) -> None:
        """Takes the last status list from before our goal."""
        self._before |= {entry[0] for entry in entries}

    def on_status(self, entries: list[StatusEntry], now: float) -> None:
        """Takes the next status list."""
        own = next((entry for entry in entries if entry[0] == self._id), None)
        if own is None:
            return
        if self.ended_at is None and own[3] in ENDED_STATES:
            self.ended_at = now
        for goal_id, seconds, nanoseconds, state in entries:
            if (seconds, nanoseconds) < own[1:3] or goal_id in self._before:
                continue
            if state in ENDED_STATES and self.ended_at is None:
                # It ran beside ours, or was replaced in its turn.
                self._arrivals.pop(goal_id, None)
                self._before.add(goal_id)
            elif not self._is_ours(goal_id):
                self._arrivals.setdefault(goal_id, now)

    def has_taken_over(self, preempts: bool | None, now: float) -> bool:
        """Tells whether a newer goal replaced our aborted one. `preempts` is from the rules."""
        if preempts is None:
            since = (now if self.ended_at is None else self.ended_at) - REPLACED_WITHIN
            return any(arrival >= since for arrival in self._arrivals.values())
        return preempts and bool(self._arrivals)
