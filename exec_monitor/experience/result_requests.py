"""Decides when to ask a server for results, and how long to wait for them."""

from collections.abc import Iterable

from exec_monitor.experience.observed_goal import ObservedGoal

# A server's request queue holds ten and drops the oldest. Ours must never push out the request of
# the goal's real client, so at most five are ever unanswered.
MAX_ASKED_WHILE_RUNNING = 3
MAX_ASKED_AFTER_END = 2
REPLY_TIMEOUT = 3.0
# Goals may end faster than their results can be had. They must not pile up, unstored, for that.
LONGEST_WAIT = 15.0
_FORGET_AFTER = 60.0


class ResultRequests:
    """Paces the `get_result` requests to one server. Times are on a steady clock."""

    def __init__(self) -> None:
        self._asked_running: set[bytes] = set()
        self._asked_ended: set[bytes] = set()
        self._answered: set[bytes] = set()
        self._waiting_since: dict[bytes, float] = {}
        self._abandoned: dict[bytes, float] = {}
        self._last_reply = float("-inf")

    def due(self, goals: Iterable[ObservedGoal], now: float) -> list[ObservedGoal]:
        """Returns the goals to ask about now. That includes running ones, since results expire."""
        for goal_id, since in list(self._abandoned.items()):
            if now - since > _FORGET_AFTER:
                self._free(goal_id)
        due = []
        for goal in goals:
            asked, limit = self._asked_ended, MAX_ASKED_AFTER_END
            if goal.state is None:
                asked, limit = self._asked_running, MAX_ASKED_WHILE_RUNNING
            if len(asked) < limit and not (self.is_open(goal.id) or goal.id in self._answered):
                asked.add(goal.id)
                due.append(goal)
        return due

    def is_open(self, goal_id: bytes) -> bool:
        """Tells whether a reply about this goal is still expected."""
        return goal_id in self._asked_running or goal_id in self._asked_ended

    def on_reply(self, goal_id: bytes, now: float) -> None:
        """Notes that the server has answered."""
        if goal_id not in self._abandoned:
            self._answered.add(goal_id)
        # The server is reading its queue, so requests that we gave up on are no longer in it.
        for freed in (goal_id, *self._abandoned):
            self._free(freed)
        self._last_reply = now

    def is_overdue(self, goal: ObservedGoal, now: float) -> bool:
        """Tells whether the result of a goal that has ended is too late to wait for."""
        since = self._waiting_since.setdefault(goal.id, now)
        is_queued = not self.is_open(goal.id) and goal.id not in self._answered
        silence = now - (max(since, self._last_reply) if is_queued else since)
        return silence > REPLY_TIMEOUT or now - since > LONGEST_WAIT

    def is_answered(self, goal: ObservedGoal) -> bool:
        """Tells whether the server has replied about this goal, with a result or without."""
        return goal.id in self._answered

    def release(self, goal: ObservedGoal, now: float) -> None:
        """Forgets a goal. An open request keeps its place: it may still be in the queue."""
        self._answered.discard(goal.id)
        self._waiting_since.pop(goal.id, None)
        if self.is_open(goal.id):
            self._abandoned[goal.id] = now

    def _free(self, goal_id: bytes) -> None:
        self._asked_running.discard(goal_id)
        self._asked_ended.discard(goal_id)
        self._abandoned.pop(goal_id, None)
