"""Subscribes to what other nodes say about goals: their context, and the verdicts on them."""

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
MAX_VERDICTS = 200
VERDICT_LIFETIME = 1.0


class GoalContexts:
    """Subscribes to `goal_context`, and holds the latest message about each goal in `by_goal`."""

    def __init__(self, node: Node) -> None:
        self.by_goal: OrderedDict[bytes, GoalContext] = OrderedDict()
        self._node = node
        topic = "exec_monitor/goal_context"
        self._subscription = PolledSubscription(
            node, msg.GoalContext, topic, QoSProfile(depth=1_000), raw=False
        )

    def poll(self) -> list[tuple[bytes, GoalContext, ReceivedMessage]]:
        """Takes the messages that have arrived, and returns each with its goal's id."""
        contexts = []
        for received in self._subscription.take():
            message = received.message
            try:
                goal_id = bytes(message.goal_id.uuid)
                self.by_goal[goal_id] = GoalContext.from_message(message)
                contexts.append((goal_id, self.by_goal[goal_id], received))
            except ExperienceError as error:
                self._node.get_logger().warning(f"A goal_context message was ignored: {error}")
            if len(self.by_goal) > MAX_CONTEXTS:
                self.by_goal.popitem(last=False)
        return contexts


class Verdicts:
    """Subscribes to `verdict`, and holds the latest about each goal from each of the two judges.

    The classifier judges a tree's attempt, and the plan monitor one goal.
    """

    def __init__(self, node: Node) -> None:
        self._by_goal: OrderedDict[bytes, tuple[Any, float]] = OrderedDict()
        self._on_goal_alone: OrderedDict[bytes, tuple[Any, float]] = OrderedDict()
        qos = QoSProfile(depth=200)
        self._subscription = PolledSubscription(
            node, msg.Verdict, "exec_monitor/verdict", qos, raw=False
        )

    def poll(self) -> None:
        """Takes the messages that have arrived."""
        for message, _, _ in self._subscription.take():
            goal_id = bytes(message.goal_id.uuid)
            held = self._by_goal if message.attempt_id else self._on_goal_alone
            held[goal_id] = message, time.monotonic()
            if len(held) > MAX_VERDICTS:
                held.popitem(last=False)

    def has_classifier(self, goal_id: bytes) -> bool:
        """Tells whether a trained classifier judges the goal, or is about to."""
        verdict, _ = self._by_goal.get(goal_id, (None, 0.0))
        return bool(verdict and (verdict.is_on or 0 <= verdict.failure_probability <= 1))

    def failure_probability(self, goal_id: bytes) -> float | None:
        """Returns the goal's probability of failure, or None if there is no recent verdict."""
        verdict, received_at = self._by_goal.get(goal_id, (None, 0.0))
        is_fresh = time.monotonic() < received_at + VERDICT_LIFETIME
        if verdict and is_fresh and 0 <= verdict.failure_probability <= 1:
            return float(verdict.failure_probability)
        return None

    def preemption_reason(self, goal_id: bytes) -> str | None:
        """Returns why the goal was to be preempted, or None if it was not."""
        verdicts = (
            held[goal_id][0] for held in (self._by_goal, self._on_goal_alone) if goal_id in held
        )
        return next((str(verdict.reason) for verdict in verdicts if verdict.preempt), None)
