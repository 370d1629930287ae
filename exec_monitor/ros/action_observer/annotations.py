"""What clients have said about their goals."""

import time
from collections import OrderedDict
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile

import exec_monitor.msg as msg
from exec_monitor.experience import ExperienceError
from exec_monitor.experience.goal_log import GoalContext
from exec_monitor.ros.polling import PolledSubscription, ReceivedMessage

MAX_CONTEXTS = 5_000


class GoalContexts:
    """The latest messages of `goal_context`, by goal."""

    def __init__(self, node: Node) -> None:
        self.by_goal: OrderedDict[bytes, GoalContext] = OrderedDict()
        self._node = node
        topic = "exec_monitor/goal_context"
        self._inbox = PolledSubscription(
            node, msg.GoalContext, topic, QoSProfile(depth=1_000), raw=False
        )

    def poll(self) -> list[tuple[bytes, GoalContext, ReceivedMessage]]:
        """Takes what has arrived, and returns it."""
        news = []
        for delivery in self._inbox.take():
            message = delivery.message
            try:
                goal_id = bytes(message.goal_id.uuid)
                self.by_goal[goal_id] = GoalContext.from_message(message)
                news.append((goal_id, self.by_goal[goal_id], delivery))
            except ExperienceError as error:
                self._node.get_logger().warning(f"A goal_context message was ignored: {error}")
            if len(self.by_goal) > MAX_CONTEXTS:
                self.by_goal.popitem(last=False)
        return news


MAX_GOALS = 200
FRESH_SECONDS = 1.0


class Verdicts:
    """The latest message of `verdict`, by goal."""

    def __init__(self, node: Node) -> None:
        self._by_goal: OrderedDict[bytes, tuple[Any, float]] = OrderedDict()
        qos = QoSProfile(depth=200)
        self._inbox = PolledSubscription(node, msg.Verdict, "exec_monitor/verdict", qos, raw=False)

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
