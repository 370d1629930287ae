"""Finds and cancels the goals that a killed run of this node has left running."""

import time

from action_msgs.msg import GoalStatusArray
from rclpy.qos import QoSProfile

import exec_monitor.msg as msg
from exec_monitor.experience import protocol
from exec_monitor.ros.action_client.goal_manager import REPEAT_SECONDS, GoalManager
from exec_monitor.ros.action_graph import (
    installed_action,
    served_type,
    status_publishers,
    status_qos,
)
from exec_monitor.ros.node import MonitorNode
from exec_monitor.ros.polling import PolledSubscription

SEARCH_SECONDS = 120.0
# A live node of the same name publishes its goals' contexts several times in this time.
SILENCE_SECONDS = 4 * REPEAT_SECONDS
_DISCOVERY_SECONDS = 1.5
# A server that has never had a goal sends no status, so only a wait tells it from a slow one.
_FIRST_STATUS_SECONDS = 3.0


class OrphanGoalCanceller:
    """Searches every action server for orphan goals during the node's first two minutes.

    A goal's id begins with a hash of its sender's name, so no file is needed to recognise it.
    """

    def __init__(self, node: MonitorNode) -> None:
        self._node, self._goal_manager = node, GoalManager.of(node)
        self._began = time.monotonic()
        self._statuses: dict[str, PolledSubscription] = {}
        self._running: dict[str, set[bytes]] = {}
        self._status_due: dict[str, float] = {}
        self._heard: dict[bytes, float] = {}
        self._claimed: set[bytes] = set()
        topic, qos = "exec_monitor/goal_context", QoSProfile(depth=100)
        self._contexts = PolledSubscription(node, msg.GoalContext, topic, qos, raw=False)
        self._timer = node.every(0.25, self._poll)
        self._goal_manager.may_meet_orphan = self._may_meet_orphan

    def _may_meet_orphan(self, server: str) -> bool:
        now = time.monotonic()
        return now < self._began + SEARCH_SECONDS and (
            now < self._began + _DISCOVERY_SECONDS
            or server not in self._statuses
            or any(now < due for due in self._status_due.values())
            or any(goals - self._claimed for goals in self._running.values())
        )

    def _poll(self) -> None:
        now = time.monotonic()
        if now > self._began + SEARCH_SECONDS:
            self._close()
            return
        served = status_publishers(self._node)
        for name in served.keys() - self._statuses.keys():
            qos, topic = status_qos(served[name], depth=1), name + protocol.STATUS_SUFFIX
            self._statuses[name] = PolledSubscription(
                self._node, GoalStatusArray, topic, qos, raw=True
            )
            self._status_due[name] = now + _FIRST_STATUS_SECONDS
        for name, subscription in self._statuses.items():
            for received in subscription.take():
                self._status_due.pop(name, None)
                self._running[name] = {
                    goal_id
                    for goal_id, _, _, state in protocol.read_status_list(received.message)
                    if state not in protocol.ENDED_STATES and self._goal_manager.is_orphan(goal_id)
                }
            if name not in served:
                self._running.pop(name, None)
        for message, _, _ in self._contexts.take():
            if (goal_id := bytes(message.goal_id.uuid)) in self._heard:
                self._heard[goal_id] = now
                self._claimed.add(goal_id)
        for name, goals in self._running.items():
            for goal_id in list(goals):
                if now > self._heard.setdefault(goal_id, now) + SILENCE_SECONDS:
                    self._cancel(name, goal_id)

    def _cancel(self, server: str, goal_id: bytes) -> None:
        action = installed_action(served_type(self._node, server))
        if action is None:
            self._claimed.add(goal_id)
        elif (connection := self._goal_manager.connection_to(action, server)).is_ready():
            self._node.get_logger().warning(
                f"Cancelling a goal of {server} that an earlier run left."
            )
            self._goal_manager.adopt(connection, goal_id)
            self._running[server].discard(goal_id)

    def _close(self) -> None:
        self._timer.cancel()
        self._running.clear()
        for subscription in (self._contexts, *self._statuses.values()):
            subscription.close()
