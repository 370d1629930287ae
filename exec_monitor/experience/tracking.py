"""Follows the goals of one action from outside, live or in a bag."""

from collections import OrderedDict
from collections.abc import Callable, Sequence

from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.observed_goal import ObservedGoal, Successor
from exec_monitor.experience.protocol import (
    ENDED_STATES,
    GoalState,
    StatusEntry,
    read_feedback_goal,
)

# A goal counts as displaced if it aborts this soon after a newer one arrives.
DISPLACED_WITHIN = 1.0
_DISPLACED_IN_BURST_WITHIN = 0.25
# A server that aborts the old goal before it executes the new one does so in the same callback.
_AT_ONCE = 0.05
# A status that is at most this old is news, and not a list that the server had kept.
JUST_NOW = 0.25
# A goal may be listed again, as by a second server, so a few lists' worth are remembered.
_FEWEST_REMEMBERED, _MOST_REMEMBERED, _LISTS_REMEMBERED = 200, 2_000, 4


class GoalTracker:
    """Turns status lists, feedback and results into ended goals.

    `max_lag` is how far a new goal's stamp may lag the time when we first saw it. Past that,
    our own time is used as its start. `on_start` is given each goal that is seen as it starts, and
    whether another was running then.
    """

    def __init__(
        self, *, max_lag: float, on_start: Callable[[ObservedGoal, bool], None] = lambda *_: None
    ) -> None:
        self._on_start = on_start
        self.goals: dict[bytes, ObservedGoal] = {}
        self._running: dict[bytes, ObservedGoal] = {}
        self._max_lag = max_lag
        self._listed: dict[bytes, StatusEntry] | None = None
        self._released: OrderedDict[tuple[bytes, int], None] = OrderedDict()
        self._remembered = _FEWEST_REMEMBERED
        # What the server has shown. Each counts goals that ended after a newer one had arrived.
        self._displaced = 0  # They aborted soon after it began to execute.
        self._survived = 0  # They succeeded.
        self._yielded_to_queued = 0  # They aborted at once, while it was queued.
        self._blocked_queued = 0  # They ran on, while it was queued.

    def on_status(self, entries: Sequence[StatusEntry], at: Moment, *, old: bool = False) -> None:
        """Takes one status list. It is `old` if it was sent before we began to watch."""
        is_first, listed = self._listed is None, self._listed or {}
        changed = [entry for entry in entries if listed.get(entry[0]) != entry]
        self._listed = {entry[0]: entry for entry in entries}
        wanted = min(_LISTS_REMEMBERED * len(entries), _MOST_REMEMBERED)
        self._remembered = max(self._remembered, wanted)

        was_busy = bool(self._running)
        new = [goal for entry in changed if (goal := self._add(entry, at))]
        ended = {
            self._running.pop(goal_id): GoalState(state)
            for goal_id, _, _, state in changed
            if state in ENDED_STATES and goal_id in self._running
        }
        for goal in self._running.values():
            if goal.id in self._listed:
                goal.last_running = at
        if new and new[-1] not in ended and not old:
            new[-1].max_lag = self._max_lag
        if new and not old and (new[-1].max_lag or has_just_started(self._listed[new[-1].id], at)):
            self._on_start(new[-1], was_busy)

        # A list is sent at each change, so it can date only one goal that was never seen running.
        unseen = {goal for goal in new if goal in ended}
        undated = unseen if is_first or old or len(unseen) > 1 else set()
        for goal, state in ended.items():
            goal.state = state
            if goal in undated:
                goal.end = None
                goal.successor = Successor.NONE if goal is new[-1] else Successor.POSSIBLE
            else:
                goal.end = at
                goal.successor = self._successor(goal, at, new)
        # This comes last, since a goal that starts in the same list may have waited for that end.
        for goal_id, _, _, listed_state in changed:
            if listed_state == GoalState.EXECUTING and goal_id in self._running:
                self._running[goal_id].is_queued = False
            elif listed_state == GoalState.CANCELING and goal_id in self._running:
                self._running[goal_id].is_cancelling = True

    def on_feedback(self, message: bytes, at: Moment) -> None:
        """Takes one serialised feedback message."""
        if goal := self.goals.get(read_feedback_goal(message)):
            goal.feedback.add(at.ros, message)
            goal.last_running = at

    def on_result(self, goal_id: bytes, state: int, result: object) -> None:
        """Takes a reply to `get_result`. An expired result reads UNKNOWN, and says nothing."""
        if state in ENDED_STATES and (goal := self.goals.get(goal_id)):
            goal.result, goal.result_state = result, GoalState(state)

    def on_servers(self, servers: frozenset[bytes]) -> None:
        """Takes the ids of the live status publishers, and marks dead servers' goals as lost."""
        listed = self._listed or {}
        for goal in list(self._running.values()):
            goal.servers = servers if goal.servers is None else goal.servers
            if not goal.servers & servers or (len(servers) == 1 and goal.id not in listed):
                self.mark_lost(goal)

    def mark_lost(self, goal: ObservedGoal) -> None:
        """Ends a goal whose last status will never come. Only its result can say how it went."""
        if self._running.pop(goal.id, None):
            goal.state, goal.end = GoalState.UNKNOWN, goal.last_running

    def release(self, goal: ObservedGoal) -> None:
        """Forgets a goal that has become an attempt."""
        del self.goals[goal.id]
        self._released[goal.id, goal.stamp_ns] = None
        if len(self._released) > self._remembered:
            self._released.popitem(last=False)

    def _add(self, entry: StatusEntry, at: Moment) -> ObservedGoal | None:
        goal_id, seconds, nanoseconds, state = entry
        stamp_ns = seconds * 10**9 + nanoseconds
        if goal_id in self.goals or (goal_id, stamp_ns) in self._released:
            return None
        goal = ObservedGoal(goal_id, stamp_ns, first_seen=at, last_running=at)
        goal.is_queued = state == GoalState.ACCEPTED
        self.goals[goal_id] = self._running[goal_id] = goal
        return goal

    def _successor(self, goal: ObservedGoal, at: Moment, new: list[ObservedGoal]) -> Successor:
        """Tells a replacement, where two goals overlap, from an abort that a retry follows."""
        newest = next(reversed(self._running.values()), None)
        if newest is None or _arrival(newest) < _arrival(goal):
            followed = any(other is not goal and other.id not in self._running for other in new)
            return Successor.POSSIBLE if followed else Successor.NONE
        # If one list brings both the end and the newer goal, a list between them was missed.
        overlapped = not new or newest is not new[-1]
        if not overlapped and not self._has_preempted():
            return Successor.POSSIBLE
        self._survived += overlapped and goal.state == GoalState.SUCCEEDED
        delay = at.wall - newest.first_seen.wall
        head_start = newest.first_seen.wall - goal.first_seen.wall
        is_displaced = (
            goal.state == GoalState.ABORTED
            and len(self._running) == 1
            and delay <= min(max(head_start, _DISPLACED_IN_BURST_WITHIN), DISPLACED_WITHIN)
            and self._survived <= self._displaced + self._yielded_to_queued
        )
        if not newest.is_queued:
            self._displaced += is_displaced
            return Successor.DISPLACING if is_displaced else Successor.RUNNING
        # A failure with a goal in the queue sends the same lists as rclpy's single-goal server.
        is_at_once = delay <= _AT_ONCE
        self._yielded_to_queued += overlapped and is_displaced and is_at_once
        self._blocked_queued += not is_at_once
        is_known = self._displaced or (is_at_once and self._has_preempted())
        return Successor.DISPLACING if is_displaced and is_known else Successor.RUNNING

    def _has_preempted(self) -> bool:
        """Tells whether the server has replaced goals. One abort at a queued goal is no proof."""
        return self._displaced > 0 or self._yielded_to_queued > self._blocked_queued + 1


def has_just_started(entry: StatusEntry, at: Moment) -> bool:
    """Tells whether a goal's stamp shows that it was accepted only a moment before."""
    return at.ros is not None and abs(at.ros - entry[1] - entry[2] / 1e9) <= JUST_NOW


def _arrival(goal: ObservedGoal) -> tuple[float, int]:
    return goal.first_seen.wall, goal.stamp_ns
