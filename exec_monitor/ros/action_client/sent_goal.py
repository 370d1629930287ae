"""One ROS goal, followed from its request until it is known to be over."""

import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from action_msgs.msg import GoalStatusArray
from action_msgs.srv import CancelGoal
from rclpy.node import Node
from rclpy.task import Future
from unique_identifier_msgs.msg import UUID

from exec_monitor.experience import ExperienceError
from exec_monitor.experience.failures import Failure
from exec_monitor.experience.protocol import (
    ENDED_STATES,
    RESULT_SUFFIX,
    STATUS_SUFFIX,
    GoalState,
    StatusEntry,
    read_status_list,
)
from exec_monitor.experience.takeover import CompetingGoals
from exec_monitor.ros.action_graph import name_of_type, status_qos
from exec_monitor.ros.service_call import FirstCall

CANCEL_SUFFIX = "/_action/cancel_goal"
_RETRY_SECONDS = 1.0
_SERVER_CHECK_SECONDS = 0.25
# An answer to a goal may be this late, on a server that says it has never heard of the goal.
_LOST_REQUEST_SECONDS = 30.0
_RETURN_SECONDS = 3_600.0
_GREETING_SECONDS = 3.0
_STATUS_DEPTH = 20
# An abort's result may come before its status list, and that just before the goal that caused it.
_STATUS_SECONDS, _RIVAL_SECONDS = 1.0, 0.05


class ActionConnection:
    """The three services and the status of an action. Unlike `ActionClient`, it has no feedback."""

    def __init__(self, node: Node, action: Any, name: str) -> None:
        self.name = name
        self.action = action
        self.type_name = name_of_type(action)
        self.send = node.create_client(action.Impl.SendGoalService, name + "/_action/send_goal")
        self.result = node.create_client(action.Impl.GetResultService, name + RESULT_SUFFIX)
        self.cancel = node.create_client(CancelGoal, name + CANCEL_SUFFIX)
        self._node = node
        self._greeted: frozenset[bytes] = frozenset()
        self._greeting: FirstCall | None = None
        self._greet_until = 0.0
        self.listed: list[StatusEntry] = []
        self.rivals: set[CompetingGoals] = set()  # Each gets every status list.
        qos = status_qos(node.get_publishers_info_by_topic(name + STATUS_SUFFIX), _STATUS_DEPTH)
        self._status = node.create_subscription(
            GoalStatusArray, name + STATUS_SUFFIX, self._on_status, qos, raw=True
        )

    def close(self) -> None:
        """Leaves the graph. DDS lets a node use a name with only one type at a time."""
        for client in (self.send, self.result, self.cancel):
            self._node.destroy_client(client)
        self._node.destroy_subscription(self._status)

    def is_ready(self) -> bool:
        """Whether all of the server has been found."""
        clients = self.send, self.result, self.cancel
        return all(client.service_is_ready() for client in clients) and bool(self.servers())

    def is_greeting(self) -> bool:
        """Whether a new server has yet to show that its replies reach us.

        A goal cannot be sent twice, so we first ask for the result of one that does not exist.
        """
        if (servers := self.servers()) != self._greeted:
            unknown = UUID(uuid=list(uuid.uuid4().bytes))
            request = self.action.Impl.GetResultService.Request(goal_id=unknown)
            self._greeted, self._greeting = servers, FirstCall(self.result, request)
            self._greet_until = time.monotonic() + _GREETING_SECONDS
        if self._greeting and (self._greeting.poll() or time.monotonic() > self._greet_until):
            self._greeting.close()
            self._greeting = None
        return self._greeting is not None

    def servers(self) -> frozenset[bytes]:
        """Ids that change when a server is restarted."""
        publishers = self._node.get_publishers_info_by_topic(self.name + STATUS_SUFFIX)
        return frozenset(bytes(publisher.endpoint_gid) for publisher in publishers)

    def _on_status(self, message: bytes) -> None:
        with suppress(ExperienceError):
            self.listed = read_status_list(message)
        for rivals in list(self.rivals):
            rivals.on_status(self.listed, time.monotonic())


def cancel_request(goal_id: bytes) -> Any:
    """Cancels one goal, and no other."""
    request = CancelGoal.Request()
    request.goal_info.goal_id.uuid = list(goal_id)
    return request


class SentGoal:
    """A goal of ours. `state` is None until it is over; if UNKNOWN, `problem` says why."""

    def __init__(
        self, link: ActionConnection, goal_id: bytes, is_ours: Callable[[bytes], bool]
    ) -> None:
        self.link = link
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
        self.rivals = CompetingGoals(goal_id, is_ours)
        self._aborted_at: float | None = None
        self._servers = link.servers()
        self._cancel_at = 0.0
        self._cancelling: Any = None
        self._ending: Any = None
        self._accepting: Any = Future()

    def send(self, goal: Any) -> None:
        """Sends the request."""
        service = self.link.action.Impl.SendGoalService
        request = service.Request(goal_id=UUID(uuid=list(self.id)), goal=goal)
        self.rivals.before_sending(self.link.listed)
        self.link.rivals.add(self.rivals)
        self._accepting = self.link.send.call_async(request)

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
        if self.state is None and not self.is_accepted and self._accepting.done():
            self._on_reply(self._accepting.result().accepted)
        if self.state is None and self._ending and self._ending.done():
            self._on_result(self._ending.result(), now)
        is_due = self.state is None and now > self._checked_at + _SERVER_CHECK_SECONDS
        if (is_due and not self.has_result) or self.may_return:
            self._checked_at = now
            self._check_server(now)
        if self.state is None and self.is_halted:
            self._keep_cancelling(now)

    def reclaim(self) -> None:
        """For a goal that may still run, though its tree has moved on: it must end."""
        self.state, self._lost_at, self.is_halted = None, None, True
        self._has_returned = True
        self._on_reply(is_accepted=True)

    def on_replies(self, callback: Any) -> None:
        """Has the reply to the goal polled at once, since a result can expire in an instant."""
        self._accepting.add_done_callback(callback)

    def _check_server(self, now: float) -> None:
        is_there = bool(self._servers & self.link.servers())
        if self.state is None and not is_there:
            self._lost_at = now
            self._give_up(Failure.SERVER_LOST, "its server died")
        elif self.state is not None and is_there:
            self.reclaim()

    def _on_reply(self, is_accepted: bool) -> None:
        if not is_accepted:
            self._give_up(Failure.REJECTED, "its server rejected the goal")
            return
        self.is_accepted, self._cancel_at = True, 0.0
        request = self.link.action.Impl.GetResultService.Request(goal_id=UUID(uuid=list(self.id)))
        self._ending = self.link.result.call_async(request)

    def _on_result(self, reply: Any, now: float) -> None:
        if reply.status not in ENDED_STATES:
            self._give_up(Failure.SERVER_LOST, "its server no longer knows the goal")
            return
        if reply.status == GoalState.ABORTED and not self.is_halted:
            self._aborted_at, listed_at = self._aborted_at or now, self.rivals.ended_at
            if now < (listed_at or self._aborted_at + _STATUS_SECONDS) + _RIVAL_SECONDS:
                return
        self.result = reply.result
        self._end(GoalState(reply.status))

    def _keep_cancelling(self, now: float) -> None:
        """Also before the goal is accepted: the server's reply may have been lost."""
        if self._cancelling and self._cancelling.done() and not self.is_accepted:
            code, reply = self._cancelling.result().return_code, CancelGoal.Response
            is_long_unknown = (
                code == reply.ERROR_UNKNOWN_GOAL_ID and now > self.sent_at + _LOST_REQUEST_SECONDS
            )
            if code == reply.ERROR_GOAL_TERMINATED or is_long_unknown:
                self._give_up(Failure.NO_SERVER, "its server never answered")
                return
        if now >= self._cancel_at:
            if self._cancelling:
                self.link.cancel.remove_pending_request(self._cancelling)
            if self._ending and self._has_returned:
                # A request that was sent while DDS was still matching gets no reply.
                self.link.result.remove_pending_request(self._ending)
                self._on_reply(is_accepted=True)
            self._cancelling = self.link.cancel.call_async(cancel_request(self.id))
            self._cancel_at = now + _RETRY_SECONDS

    def _give_up(self, failure: Failure, problem: str) -> None:
        self.failure, self.problem = failure, problem
        self._end(GoalState.UNKNOWN)

    def _end(self, state: GoalState) -> None:
        self.state, link = state, self.link
        link.rivals.discard(self.rivals)
        for client, future in (
            (link.send, self._accepting),
            (link.result, self._ending),
            (link.cancel, self._cancelling),
        ):
            if future:
                client.remove_pending_request(future)
