"""Acts on proven advice to give a goal up, where the user has asked for that and nowhere else."""

import math
import time
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from action_msgs.srv import CancelGoal
from rclpy.node import Node
from rclpy.qos import QoSProfile

import exec_monitor.msg as msg
from exec_monitor.ros.action_client.connection import CANCEL_SUFFIX, cancel_request
from exec_monitor.ros.polling import PolledSubscription
from exec_monitor.ros.service_call import ServiceCall, ServiceClient

_WATCH_SECONDS = 3.0  # A tree reports its attempt every second.
_CANCEL_SECONDS = 1.0  # The request is repeated only while the advice is fresh.
_VERDICT_TOPIC = "exec_monitor/verdict"


class DoomedGoal(NamedTuple):
    """A running goal that may be given up. `is_ours` marks one that our own behaviours sent."""

    id: bytes
    action: str
    server: str
    elapsed: float
    reason: str
    is_ours: bool


class DoomedGoals:
    """Tells a `preempt` step to give its goal up, and cancels other clients' goals of `actions`.

    Both go with a verdict that names only the goal, and no attempt. From it the logger learns
    that the goal was preempted, and why.
    """

    def __init__(self, node: Node, actions: set[str]) -> None:
        self.actions = actions
        self.cancelled = 0
        self._node = node
        self._verdicts = node.create_publisher(msg.Verdict, _VERDICT_TOPIC, 100)
        self._watches = PolledSubscription(
            node, msg.WatchedAttempt, "exec_monitor/watch", QoSProfile(depth=100), raw=False
        )
        self._watched: dict[bytes, float] = {}  # Until when each goal's tree may preempt it.
        self._clients: dict[str, ServiceClient] = {}
        self._calls: dict[bytes, tuple[DoomedGoal, ServiceCall]] = {}
        self._asked: set[bytes] = set()
        self._refusals: dict[str, str] = {}

    def connect(self, action: str, server: str) -> None:
        """Prepares to cancel a running goal, so that DDS knows the client when it is needed."""
        if action in self.actions and server not in self._clients:
            self._clients[server] = ServiceClient(self._node, CancelGoal, server + CANCEL_SUFFIX)

    def act(self, doomed: Sequence[DoomedGoal], running: Collection[bytes]) -> None:
        """Gives up those of the doomed goals that it may. No goal is asked to cancel twice."""
        self._take_watches()
        self._asked.intersection_update(running)
        for goal in doomed:
            if goal.id in self._watched:
                self._publish(goal, goal.reason)
            elif self._may_cancel(goal):
                self._cancel(goal)
        for goal, call in list(self._calls.values()):
            if call.poll():
                del self._calls[goal.id]
                self._on_reply(goal, call.reply)

    def warnings(self) -> Iterator[str]:
        """Yields what keeps it from cancelling goals."""
        if self.actions and not self._has_logger():
            yield "No goal is cancelled while experience_logger is not there to store the reason."
        yield from self._refusals.values()

    def _take_watches(self) -> None:
        now = time.monotonic()
        for report, _, _ in self._watches.take():
            is_open = report.may_preempt and report.state == report.RUNNING
            self._watched[bytes(report.goal_id.uuid)] = now + _WATCH_SECONDS * is_open
        self._watched = {goal: until for goal, until in self._watched.items() if until > now}

    def _may_cancel(self, goal: DoomedGoal) -> bool:
        return (
            goal.action in self.actions
            and not goal.is_ours  # A cancel from outside would end the whole task.
            and any(goal.id)  # An id of zeros stands for all goals.
            and goal.id not in self._asked
            and goal.server in self._clients
            and self._clients[goal.server].is_ready
            and self._has_logger()
        )

    def _has_logger(self) -> bool:
        node = self._node
        loggers = node.get_publishers_info_by_topic(
            node.resolve_topic_name("exec_monitor/experience")
        )
        readers = node.get_subscriptions_info_by_topic(node.resolve_topic_name(_VERDICT_TOPIC))
        return bool({each.node_name for each in loggers} & {each.node_name for each in readers})

    def _cancel(self, goal: DoomedGoal) -> None:
        self._asked.add(goal.id)
        self._publish(goal, f"The monitor cancelled it. {goal.reason}")
        call = self._clients[goal.server].call(cancel_request(goal.id), timeout=_CANCEL_SECONDS)
        self._calls[goal.id] = goal, call

    def _on_reply(self, goal: DoomedGoal, reply: Any) -> None:
        if reply is None:
            self._refusals[goal.server] = f"{goal.server} did not answer a request to cancel."
        elif reply.goals_canceling:
            self.cancelled += 1
            self._refusals.pop(goal.server, None)
            self._node.get_logger().warning(f"Cancelled a goal of {goal.server}. {goal.reason}")
        else:
            self._publish(goal, "Its server did not cancel it.", preempt=False)
            if reply.return_code in (reply.ERROR_NONE, reply.ERROR_REJECTED):
                self._refusals[goal.server] = f"{goal.server} refused to cancel a doomed goal."

    def _publish(self, goal: DoomedGoal, reason: str, *, preempt: bool = True) -> None:
        verdict = msg.Verdict(
            stamp=self._node.get_clock().now().to_msg(),
            action=goal.action,
            elapsed=goal.elapsed,
            failure_probability=math.nan,
            verdict=msg.Verdict.DOOMED,
            preempt=preempt,
            is_on=True,
            reason=reason,
        )
        verdict.goal_id.uuid = list(goal.id)
        self._verdicts.publish(verdict)
