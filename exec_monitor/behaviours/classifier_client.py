"""Tells `ft_classifier` of an attempt, and hears its verdict."""

import math
import time
import uuid
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

import exec_monitor.msg as msg
from exec_monitor.domain.calls import clean_text
from exec_monitor.ros.per_node import OnePerNode
from exec_monitor.ros.stopwatch import Stopwatch

HEARTBEAT_SECONDS = 1.0


class ClassifierClient(OnePerNode):
    """A node's two topics. They are made early, so that DDS has matched by the first attempt."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.watches: dict[str, VerdictListener] = {}
        self.publisher = node.create_publisher(msg.WatchedAttempt, "exec_monitor/watch", 100)
        node.create_subscription(msg.Verdict, "exec_monitor/verdict", self._on_verdict, 100)

    def _on_verdict(self, verdict: Any) -> None:
        if watch := self.watches.get(verdict.attempt_id):
            watch.hear(verdict)


class VerdictListener:
    """One attempt. With no classifier nothing is heard, and it runs on.

    `halt` stops the robot and says whether it did. It is called as the order arrives, which may be
    long before the next tick. `reason` is empty until then.
    """

    def __init__(
        self, link: ClassifierClient, action: str, *, may_preempt: bool, halt: Callable[[], bool]
    ) -> None:
        self.reason = ""
        self.failure_probability: float | None = None
        self._link, self._halt = link, halt
        self._stopwatch = Stopwatch(link.node)
        self._began, self._told_at = time.monotonic(), -math.inf
        self._message = msg.WatchedAttempt(
            id=str(uuid.uuid4()), action=action, may_preempt=may_preempt
        )
        link.watches[self._message.id] = self

    def keep_up(self, goal_id: bytes | None) -> None:
        """Called on each tick, with the ROS goal that stands or falls with the attempt."""
        is_new = goal_id is not None and goal_id != bytes(self._message.goal_id.uuid)
        if goal_id is not None:
            self._message.goal_id.uuid = list(goal_id)
        if is_new or time.monotonic() > self._told_at + HEARTBEAT_SECONDS:
            self._tell("RUNNING")

    def end(self, has_succeeded: bool | None) -> None:
        """None is for an attempt that was stopped from outside."""
        state = {True: "SUCCEEDED", False: "FAILED", None: "CANCELLED"}[has_succeeded]
        if self._link.watches.pop(self._message.id, None) and self._link.node.context.ok():
            self._tell("PREEMPTED" if self.reason and not has_succeeded else state)

    def hear(self, verdict: Any) -> None:
        """Takes one verdict on this attempt."""
        chance = verdict.failure_probability
        self.failure_probability = chance if 0 <= chance <= 1 else None
        if verdict.preempt and self._message.may_preempt and not self.reason and self._halt():
            self.reason = clean_text(verdict.reason) or "The classifier ordered it."

    def _tell(self, state: str) -> None:
        self._message.state = getattr(self._message, state)
        self._message.elapsed, self._told_at = self._stopwatch.read(), time.monotonic()
        self._message.wall_elapsed = self._told_at - self._began
        self._link.publisher.publish(self._message)
