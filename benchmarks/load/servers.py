"""Provides action servers that give themselves goals, to load the logger.

They are `rcl`'s own, with its status lists, result service and expiry. They are polled with no
executor, which on two cores could not run fifty of them and leave room for the monitor.
"""

import time
import uuid
from collections import defaultdict
from typing import Any

from action_msgs.msg import GoalInfo, GoalStatus
from rclpy.action import ActionServer
from rclpy.impl.implementation_singleton import rclpy_implementation as rcl
from rclpy.node import Node

from exec_monitor.action import SimulatedSkill

RESULT_TIMEOUT = 15
_Reply = SimulatedSkill.Impl.GetResultService


class LoadServer:
    """An action server whose goals begin and end when the benchmark says so."""

    def __init__(self, node: Node, name: str) -> None:
        self.name = name
        self._server = ActionServer(
            node, SimulatedSkill, name, print, result_timeout=RESULT_TIMEOUT
        )
        node.remove_waitable(self._server)
        self._handle = self._server._handle
        self._goals: dict[bytes, Any] = {}
        self._ended: dict[bytes, int] = {}
        self._pending_requests: dict[bytes, list[Any]] = defaultdict(list)

    def begin(self) -> bytes:
        """Accepts a new goal."""
        info = GoalInfo()
        info.goal_id.uuid = list(goal_id := uuid.uuid4().bytes)
        self._goals[goal_id] = goal = rcl.ActionGoalHandle(self._handle, info)
        goal.update_goal_state(rcl.GoalEvent.EXECUTE)
        self._handle.publish_status()
        return goal_id

    def end(self, goal_id: bytes, *, succeeds: bool) -> None:
        """Ends a goal, and lets old ones expire."""
        event = rcl.GoalEvent.SUCCEED if succeeds else rcl.GoalEvent.ABORT
        self._goals[goal_id].update_goal_state(event)
        self._ended[goal_id] = (
            GoalStatus.STATUS_SUCCEEDED if succeeds else GoalStatus.STATUS_ABORTED
        )
        self._handle.publish_status()
        self._handle.notify_goal_done()
        for header in self._pending_requests.pop(goal_id, ()):
            self._reply(header, goal_id)
        for info in self._handle.expire_goals(len(self._goals)):
            del self._goals[old := bytes(info.goal_id.uuid)], self._ended[old]

    def publish_feedback(self, goal_id: bytes, progress: float) -> None:
        """Publishes feedback."""
        message = SimulatedSkill.Impl.FeedbackMessage()
        message.goal_id.uuid, message.feedback.progress = list(goal_id), progress
        self._handle.publish_feedback(message)

    def serve(self) -> None:
        """Answers the requests for results, or holds them until their goals end."""
        while (taken := self._handle.take_result_request(_Reply.Request))[0] is not None:
            header, goal_id = taken[0], bytes(taken[1].goal_id.uuid)
            if goal_id in self._goals and goal_id not in self._ended:
                self._pending_requests[goal_id].append(header)
            else:
                self._reply(header, goal_id)

    def close(self) -> None:
        """Frees the server while its node's clock lives."""
        self._goals.clear()
        self._handle.destroy_when_not_in_use()

    def _reply(self, header: Any, goal_id: bytes) -> None:
        reply = _Reply.Response(status=self._ended.get(goal_id, GoalStatus.STATUS_UNKNOWN))
        self._handle.send_result_response(header, reply)


def serve_until(servers: list[LoadServer], moment: float) -> None:
    """Answers requests until that time on the monotonic clock, and at least once."""
    while True:
        for server in servers:
            server.serve()
        if (left := moment - time.monotonic()) <= 0:
            return
        time.sleep(min(left, 0.02))
