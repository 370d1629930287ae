"""What the classifier has said about goals."""

import time
from collections import OrderedDict
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile

import exec_monitor.msg as msg
from exec_monitor.nodes.polling import Inbox

MAX_GOALS = 200
FRESH_SECONDS = 1.0


class Verdicts:
    """The latest message of `verdict`, by goal."""

    def __init__(self, node: Node) -> None:
        self._by_goal: OrderedDict[bytes, tuple[Any, float]] = OrderedDict()
        qos = QoSProfile(depth=200)
        self._inbox = Inbox(node, msg.Verdict, "exec_monitor/verdict", qos, raw=False)

    def poll(self) -> None:
        """Takes what has arrived."""
        for message, _, _ in self._inbox.take():
            self._by_goal[bytes(message.goal_id.uuid)] = message, time.monotonic()
            if len(self._by_goal) > MAX_GOALS:
                self._by_goal.popitem(last=False)

    def failure_probability(self, goal_id: bytes) -> float | None:
        """None if it is unknown, or the classifier has fallen silent."""
        verdict, heard = self._by_goal.get(goal_id, (None, 0.0))
        is_fresh = time.monotonic() < heard + FRESH_SECONDS
        if verdict and is_fresh and 0 <= verdict.failure_probability <= 1:
            return float(verdict.failure_probability)
        return None

    def preemption(self, goal_id: bytes) -> str | None:
        """Why the goal was to be preempted, if it was."""
        verdict, _ = self._by_goal.get(goal_id, (None, 0.0))
        return str(verdict.reason) if verdict and verdict.preempt else None
