"""Follows the goals of one actionlib server, from whichever of its topics were recorded.

A goal's stamp is from its client's clock, and a header's from the server's. Either may differ from
the recorder's. Topics may be recorded out of step, so endings are judged only when all is read.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from exec_monitor.experience.bags.actionlib.protocol import Code, GoalId, Status
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.observed_goal import ObservedGoal, Successor
from exec_monitor.experience.protocol import GoalState
from exec_monitor.experience.tracking import JUST_NOW

_ENDINGS: dict[int, GoalState] = {
    Code.SUCCEEDED: GoalState.SUCCEEDED,
    Code.ABORTED: GoalState.ABORTED,
    Code.REJECTED: GoalState.ABORTED,
    Code.PREEMPTED: GoalState.CANCELED,
    Code.RECALLED: GoalState.CANCELED,
    Code.LOST: GoalState.UNKNOWN,
}
_REPLACED_TEXT = "another goal was received"  # As `SimpleActionServer` words it.
# A server may end the old goal just before it lists the one that replaces it.
_AT_ONCE = 0.05
# A server repeats its list, by default five times a second. If this many in a row are missing,
# the recording has a hole.
_REPEATS = 10


@dataclass(eq=False)
class TrackedGoal:
    """A goal, with what only actionlib says of it."""

    id: GoalId
    observed: ObservedGoal
    status: Status | None = None  # The latest from the server, or the one that ended it.
    was_asked_to_stop: bool = False
    is_real: bool = False  # A server also lists an id that it knows only from a cancel request.
    server_lag: float = 0.0  # How far the server's clock was behind the recorder's.

    @property
    def has_ended(self) -> bool:
        """Whether the server has said how it ended."""
        return self.observed.state is not None


class ActionlibTracker:
    """Turns status lists, goals, feedback and results into ended goals.

    `max_lag` and `on_start` are as for `GoalTracker`. `sent` is the time in a message's header.
    """

    def __init__(self, *, max_lag: float, on_start: Callable[[ObservedGoal, bool], None]) -> None:
        self._max_lag, self._on_start = max_lag, on_start
        self._goals: dict[GoalId, TrackedGoal] = {}
        self._latest: dict[str, TrackedGoal] = {}  # A client may use an id again.
        self._newest: TrackedGoal | None = None
        self._first_heard: Moment | None = None
        self._listed: Sequence[Status] = ()
        self._ends = set[Status]()  # Some servers never drop a goal from their list.
        self._listed_at: Moment | None = None
        self._repeats, self._period = 0, 0.0

    def on_goal(self, goal_id: GoalId, at: Moment) -> None:
        """Takes a client's goal. One with no id is followed once the server has given it one."""
        self._first_heard = self._first_heard or at
        if not goal_id.text:
            return
        known = self._find(goal_id)
        if known is None or (known.has_ended and known.id.stamp_ns and not goal_id.stamp_ns):
            # `rostopic pub` latches, so a goal that comes as the recording begins may be old.
            is_news = at.wall - self._first_heard.wall > JUST_NOW or _is_now(goal_id, at)
            known = self._add(goal_id, at, JUST_NOW if is_news else None)
        known.is_real |= bool(goal_id.stamp_ns)

    def on_status(self, statuses: Sequence[Status], sent: float, at: Moment) -> None:
        """Takes one status list."""
        is_current = self._follows_closely(at)
        if self._listed_at and statuses == self._listed:
            self._repeats += 1
            self._period += (at.wall - self._listed_at.wall - self._period) / self._repeats
        news = [each for each in statuses if each.code not in _ENDINGS or each not in self._ends]
        # A list is sent at each change, so it can date only one goal that was never seen running.
        unseen = {each for each in news if each.code in _ENDINGS and not self._find(each.goal)}
        for status in news:
            is_dated = is_current and (len(unseen) < 2 or status not in unseen)
            # The first list is latched, so its header may be old.
            self._update(status, sent if self._listed_at else 0.0, at, is_dated=is_dated)
        self._ends.update(each for each in news if each.code in _ENDINGS)
        self._listed, self._listed_at = statuses, at

    def on_feedback(self, status: Status, sent: float, at: Moment, message: bytes) -> None:
        """Takes one serialised feedback message."""
        goal = self._update(status, sent, at, is_dated=self._follows_closely(at))
        goal.observed.feedback.add(at.ros, message)

    def on_result(self, status: Status, sent: float, at: Moment, result: object) -> None:
        """Takes a result, which is sent once, as the goal ends."""
        if (known := self._find(status.goal)) and known.observed.end is None:
            known.observed.state = None  # A list may have shown its end, but could not date it.
        self._update(status, sent, at, is_dated=True).observed.result = result

    def finish(self) -> list[TrackedGoal]:
        """Returns all the goals. Those that were still running are lost."""
        goals = [goal for goal in self._goals.values() if goal.is_real]
        for goal in goals:
            observed = goal.observed
            if not goal.has_ended:
                observed.state = GoalState.UNKNOWN
                observed.end = observed.last_running if goal.status else None
            observed.stamp_ns = goal.id.stamp_ns and goal.id.stamp_ns + round(goal.server_lag * 1e9)
        # Only its stamp dates a goal whose start was missed. The others show whether stamps can.
        seen = [goal.observed for goal in goals if goal.observed.max_lag and goal.id.stamp_ns]
        if 2 * sum(goal.stamp_fits_our_clock for goal in seen) < len(seen):
            for goal in goals:
                goal.observed.stamp_ns *= goal.observed.max_lag is not None
        # With no lists, a cancel request is not seen, and a new goal may follow it at once.
        _mark_replaced(goals, _AT_ONCE if self._listed_at else -_AT_ONCE)
        return goals

    def _update(self, status: Status, sent: float, at: Moment, *, is_dated: bool) -> TrackedGoal:
        self._first_heard = self._first_heard or at
        ending = _ENDINGS.get(status.code)
        goal = self._find(status.goal) or self._add(
            status.goal, at, None if ending is not None else self._lag_of_new(status.goal, at)
        )
        observed = goal.observed
        goal.is_real |= status.code != Code.RECALLING
        goal.was_asked_to_stop |= status.code in (Code.PREEMPTING, Code.RECALLING)
        if goal.has_ended:
            return goal
        lag = at.ros - sent if sent and at.ros is not None else 0.0
        goal.status, goal.server_lag = status, lag if abs(lag) > JUST_NOW else 0.0
        if ending is None:
            observed.last_running = at
        else:
            observed.state, observed.end = ending, at if is_dated else None
        return goal

    def _find(self, goal_id: GoalId) -> TrackedGoal | None:
        """Returns the goal with an id. Its stamp is 0 until the server has filled that in."""
        latest = self._latest.get(goal_id.text)
        if latest is None or not goal_id.stamp_ns:
            return latest
        if goal_id not in self._goals and not latest.id.stamp_ns and not latest.status:
            self._goals[goal_id] = self._goals.pop(latest.id)
            latest.id = goal_id
        return self._goals.get(goal_id)

    def _add(self, goal_id: GoalId, at: Moment, max_lag: float | None) -> TrackedGoal:
        observed = ObservedGoal(goal_id.text.encode(), 0, at, last_running=at, max_lag=max_lag)
        goal = self._latest[goal_id.text] = self._goals[goal_id] = TrackedGoal(goal_id, observed)
        if max_lag:
            self._on_start(observed, bool(self._newest and not self._newest.has_ended))
        self._newest = goal
        return goal

    def _lag_of_new(self, goal_id: GoalId, at: Moment) -> float | None:
        """Returns how long a goal that the server names for the first time may have run."""
        if self._listed_at and self._follows_closely(at):
            return self._max_lag + at.wall - self._listed_at.wall
        return self._max_lag if _is_now(goal_id, at) else None

    def _follows_closely(self, at: Moment) -> bool:
        """Tells whether there was a list before, with no hole in the recording since."""
        if self._listed_at is None:
            return False
        silence = at.wall - self._listed_at.wall
        return self._repeats < _REPEATS or silence <= max(self._max_lag, _REPEATS * self._period)


def _is_now(goal_id: GoalId, at: Moment) -> bool:
    return at.ros is not None and abs(at.ros - goal_id.stamp_ns / 1e9) <= JUST_NOW


def _mark_replaced(goals: Sequence[TrackedGoal], margin: float) -> None:
    """Marks the goals that were stopped for a newer one, and not at their client's request.

    The newer one must have started by `margin` seconds after the end.
    """
    starts = sorted(goal.observed.start for goal in goals if goal.observed.start is not None)
    for goal in goals:
        observed = goal.observed
        if observed.state != GoalState.CANCELED or goal.was_asked_to_stop or not goal.status:
            continue
        start, duration = observed.start, observed.duration
        has_successor = (
            start is not None
            and duration is not None
            and bisect_right(starts, start + duration + margin) > bisect_right(starts, start)
        )
        if has_successor or _REPLACED_TEXT in goal.status.text:
            observed.successor = Successor.DISPLACING
