"""One ROS goal, followed from its request until it is known to be over."""

import time
import uuid
from typing import Any

from action_msgs.srv import CancelGoal
from rclpy.node import Node
from rclpy.task import Future
from unique_identifier_msgs.msg import UUID

from exec_monitor.behaviours.action_types import name_of_type
from exec_monitor.behaviours.first_call import FirstCall
from exec_monitor.experience.protocol import ENDED_STATES, RESULT_SUFFIX, STATUS_SUFFIX, GoalState

CANCEL_SUFFIX = "/_action/cancel_goal"
_RETRY_SECONDS = 1.0
_SERVER_CHECK_SECONDS = 0.25
# An answer to a goal may be this late, on a server that says it has never heard of the goal.
_LOST_REQUEST_SECONDS = 30.0
_RETURN_SECONDS = 3_600.0
_GREETING_SECONDS = 3.0


class ServerLink:
    """The three services of an action. Unlike `ActionClient`, it decodes no feedback or status."""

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


def cancel_request(goal_id: bytes) -> Any:
    """Cancels one goal, and no other."""
    request = CancelGoal.Request()
    request.goal_info.goal_id.uuid = list(goal_id)
    return request


class SentGoal:
    """`state` is None until the goal is over. If it is UNKNOWN, `problem` says why."""

    def __init__(self, link: ServerLink, goal_id: bytes) -> None:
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
        self._servers = link.servers()
        self._cancel_at = 0.0
        self._cancelling: Any = None
        self._ending: Any = None
        self._accepting: Any = Future()

    def send(self, goal: Any) -> None:
        """Sends the request."""
        service = self.link.action.Impl.SendGoalService
        request = service.Request(goal_id=UUID(uuid=list(self.id)), goal=goal)
        self._accepting = self.link.send.call_async(request)

    @property
    def may_return(self) -> bool:
        """Whether its server, given up for dead, may only be out of reach."""
        return self._lost_at is not None and time.monotonic() < self._lost_at + _RETURN_SECONDS

    def poll(self) -> None:
        """Takes the replies that have come, and sends what is due."""
        now = time.monotonic()
        if self.state is None and not self.is_accepted and self._accepting.done():
            self._on_reply(self._accepting.result().accepted)
        if self.state is None and self._ending and self._ending.done():
            self._on_result(self._ending.result())
        if (
            self.state is None or self.may_return
        ) and now > self._checked_at + _SERVER_CHECK_SECONDS:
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
            self._end(GoalState.UNKNOWN, "its server died")
        elif self.state is not None and is_there and self.link.is_ready():
            self.reclaim()

    def _on_reply(self, is_accepted: bool) -> None:
        if not is_accepted:
            self._end(GoalState.UNKNOWN, "its server rejected the goal")
            return
        self.is_accepted, self._cancel_at = True, 0.0
        request = self.link.action.Impl.GetResultService.Request(goal_id=UUID(uuid=list(self.id)))
        self._ending = self.link.result.call_async(request)

    def _on_result(self, reply: Any) -> None:
        if reply.status in ENDED_STATES:
            self.result = reply.result
            self._end(GoalState(reply.status))
        else:
            self._end(GoalState.UNKNOWN, "its server no longer knows the goal")

    def _keep_cancelling(self, now: float) -> None:
        """Also before the goal is accepted: the server's reply may have been lost."""
        if self._cancelling and self._cancelling.done() and not self.is_accepted:
            code, reply = self._cancelling.result().return_code, CancelGoal.Response
            is_long_unknown = (
                code == reply.ERROR_UNKNOWN_GOAL_ID and now > self.sent_at + _LOST_REQUEST_SECONDS
            )
            if code == reply.ERROR_GOAL_TERMINATED or is_long_unknown:
                self._end(GoalState.UNKNOWN, "its server never answered")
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

    def _end(self, state: GoalState, problem: str = "") -> None:
        self.state, self.problem = state, problem
        link = self.link
        for client, future in (
            (link.send, self._accepting),
            (link.result, self._ending),
            (link.cancel, self._cancelling),
        ):
            if future:
                client.remove_pending_request(future)
