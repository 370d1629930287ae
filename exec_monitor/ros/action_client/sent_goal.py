"""One ROS goal, followed from its request until it is known to be over."""

import time
from collections.abc import Callable
from typing import Any

from action_msgs.srv import CancelGoal
from rclpy.task import Future

from exec_monitor.experience.failures import Failure
from exec_monitor.experience.protocol import ENDED_STATES, GoalState
from exec_monitor.experience.takeover import CompetingGoals
from exec_monitor.ros.action_client.connection import ActionConnection

_RETRY_SECONDS = 1.0
_SERVER_CHECK_SECONDS = 0.25
# An answer to a goal may be this late, on a server that says it has never heard of the goal.
_LOST_REQUEST_SECONDS = 30.0
# For this long, a server that was taken for dead may turn out to have been out of reach.
_RETURN_SECONDS = 3_600.0
# An abort's result may come before its status list, and that just before the goal that caused it.
_STATUS_SECONDS, _COMPETITOR_SECONDS = 1.0, 0.05


class SentGoal:
    """A goal that this node has sent.

    `state` is None until the goal is over. If it is then UNKNOWN, `problem` says why.
    """

    def __init__(
        self, connection: ActionConnection, goal_id: bytes, is_ours: Callable[[bytes], bool]
    ) -> None:
        self.connection = connection
        self.id = goal_id
        self.sent_at = self._checked_at = time.monotonic()
        self.is_accepted = False
        self.is_halted = False
        self.is_shut_down = False
        self._has_returned = False
        self._lost_at: float | None = None
        self.state: GoalState | None = None
        self.result: Any = None
        self.problem = ""
        self.failure: Failure | None = None
        self.competitors = CompetingGoals(goal_id, is_ours)
        self._aborted_at: float | None = None
        self._server_ids = connection.server_ids()
        self._cancel_at = 0.0
        self._cancel_reply: Any = None
        self._result_reply: Any = None
        self._goal_reply: Any = Future()

    def send(self, goal: Any) -> None:
        """Sends the request."""
        self.competitors.before_sending(self.connection.statuses)
        self.connection.status_listeners.add(self.competitors)
        self._goal_reply = self.connection.send_goal(self.id, goal)

    @property
    def may_return(self) -> bool:
        """Whether its server, given up for dead, may only be out of reach."""
        return self._lost_at is not None and time.monotonic() < self._lost_at + _RETURN_SECONDS

    @property
    def has_result(self) -> bool:
        """Whether it has ended, though the cause of an abort may not be known yet."""
        return self.state is not None or self._aborted_at is not None

    def poll(self) -> None:
        """Takes the replies that have come, and sends what is due."""
        now = time.monotonic()
        if self.state is None and not self.is_accepted and self._goal_reply.done():
            self._on_acceptance(self._goal_reply.result().accepted)
        if self.state is None and self._result_reply and self._result_reply.done():
            self._on_result(self._result_reply.result(), now)
        is_due = self.state is None and now > self._checked_at + _SERVER_CHECK_SECONDS
        if (is_due and not self.has_result) or self.may_return:
            self._checked_at = now
            self._check_server(now)
        if self.state is None and self.is_halted:
            self._keep_cancelling(now)

    def reclaim(self) -> None:
        """Follows the goal again in order to cancel it, since it may run with no tree behind it."""
        self.state, self._lost_at, self.is_halted = None, None, True
        self._has_returned = True
        self._on_acceptance(is_accepted=True)

    def on_goal_reply(self, callback: Any) -> None:
        """Calls back as soon as the server answers the goal, since a result can expire at once."""
        self._goal_reply.add_done_callback(callback)

    def _check_server(self, now: float) -> None:
        is_there = bool(self._server_ids & self.connection.server_ids())
        if self.state is None and not is_there:
            self._lost_at = now
            self._give_up(Failure.SERVER_LOST, "its server died")
        elif self.state is not None and is_there:
            self.reclaim()

    def _on_acceptance(self, is_accepted: bool) -> None:
        if not is_accepted:
            self._give_up(Failure.REJECTED, "its server rejected the goal")
            return
        self.is_accepted, self._cancel_at = True, 0.0
        self._result_reply = self.connection.request_result(self.id)

    def _on_result(self, reply: Any, now: float) -> None:
        if reply.status not in ENDED_STATES:
            self._give_up(Failure.SERVER_LOST, "its server no longer knows the goal")
            return
        if reply.status == GoalState.ABORTED and not self.is_halted:
            self._aborted_at, listed_at = self._aborted_at or now, self.competitors.ended_at
            if now < (listed_at or self._aborted_at + _STATUS_SECONDS) + _COMPETITOR_SECONDS:
                return
        self.result = reply.result
        self._end(GoalState(reply.status))

    def _keep_cancelling(self, now: float) -> None:
        """Repeats the cancel request, even before acceptance, since that reply may be lost."""
        if self._cancel_reply and self._cancel_reply.done() and not self.is_accepted:
            code, reply = self._cancel_reply.result().return_code, CancelGoal.Response
            is_long_unknown = (
                code == reply.ERROR_UNKNOWN_GOAL_ID and now > self.sent_at + _LOST_REQUEST_SECONDS
            )
            if code == reply.ERROR_GOAL_TERMINATED or is_long_unknown:
                self._give_up(Failure.NO_SERVER, "its server never answered")
                return
        if now >= self._cancel_at:
            self.connection.withdraw(self._cancel_reply)
            if self._result_reply and self._has_returned:
                # A request that was sent while DDS was still matching gets no reply.
                self.connection.withdraw(self._result_reply)
                self._on_acceptance(is_accepted=True)
            self._cancel_reply = self.connection.request_cancel(self.id)
            self._cancel_at = now + _RETRY_SECONDS

    def _give_up(self, failure: Failure, problem: str) -> None:
        self.failure, self.problem = failure, problem
        self._end(GoalState.UNKNOWN)

    def _end(self, state: GoalState) -> None:
        self.state = state
        self.connection.status_listeners.discard(self.competitors)
        self.connection.withdraw(self._goal_reply, self._result_reply, self._cancel_reply)
