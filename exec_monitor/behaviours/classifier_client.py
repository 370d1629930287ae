"""Reports a tree's attempts to the `ft_classifier` node, and receives the verdicts on them."""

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
    """Holds a node's publisher of reports and its subscription to verdicts.

    Create it early, so that DDS has matched both topics before the first attempt.
    """

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.watches: dict[str, VerdictListener] = {}
        self.publisher = node.create_publisher(msg.WatchedAttempt, "exec_monitor/watch", 100)
        node.create_subscription(msg.Verdict, "exec_monitor/verdict", self._on_verdict, 100)

    def _on_verdict(self, verdict: Any) -> None:
        if listener := self.watches.get(verdict.attempt_id):
            listener.hear(verdict)
        elif not verdict.attempt_id:
            # The plan monitor has judged one goal, which may have ended since.
            for listener in list(self.watches.values()):
                if listener.needed_goal == bytes(verdict.goal_id.uuid):
                    listener.obey(verdict)


class VerdictListener:
    """Reports one attempt to the classifier, and halts it if a verdict says to preempt it.

    `halt` stops the robot and returns whether it did. It is called as soon as that verdict arrives,
    which may be long before the next tick. `reason` is empty until then. If neither the
    classifier nor the plan monitor is running, no verdict arrives and the attempt continues.
    """

    def __init__(
        self, client: ClassifierClient, action: str, *, may_preempt: bool, halt: Callable[[], bool]
    ) -> None:
        self.reason = ""
        self.failure_probability: float | None = None
        self.needed_goal: bytes | None = None  # The running goal, if the attempt fails with it.
        self._client, self._halt = client, halt
        self._stopwatch = Stopwatch(client.node)
        self._began, self._last_report = time.monotonic(), -math.inf
        self._message = msg.WatchedAttempt(
            id=str(uuid.uuid4()), action=action, may_preempt=may_preempt
        )
        client.watches[self._message.id] = self

    def keep_up(self, goal_id: bytes | None, *, is_needed: bool = True) -> None:
        """Reports that the attempt is still running. Call it on each tick.

        `goal_id` is the ROS goal that it is running, if any. That `is_needed` unless the attempt
        could go on after its failure.
        """
        self.needed_goal = goal_id if is_needed else None
        is_new = goal_id is not None and goal_id != bytes(self._message.goal_id.uuid)
        if goal_id is not None:
            self._message.goal_id.uuid = list(goal_id)
        if is_new or time.monotonic() > self._last_report + HEARTBEAT_SECONDS:
            self._report("RUNNING")

    def end(self, has_succeeded: bool | None) -> None:
        """Reports the end of the attempt. Pass None if it was stopped from outside."""
        state = {True: "SUCCEEDED", False: "FAILED", None: "CANCELLED"}[has_succeeded]
        if self._client.watches.pop(self._message.id, None) and self._client.node.context.ok():
            self._report("PREEMPTED" if self.reason and not has_succeeded else state)

    def hear(self, verdict: Any) -> None:
        """Handles one verdict on this attempt."""
        probability = verdict.failure_probability
        self.failure_probability = probability if 0 <= probability <= 1 else None
        self.obey(verdict)

    def obey(self, verdict: Any) -> None:
        """Halts the attempt if the verdict says so, and if it may be preempted."""
        if verdict.preempt and self._message.may_preempt and not self.reason and self._halt():
            self.reason = clean_text(verdict.reason) or "The classifier predicted a failure."

    def _report(self, state: str) -> None:
        self._message.state = getattr(self._message, state)
        self._message.elapsed, self._last_report = self._stopwatch.read(), time.monotonic()
        self._message.wall_elapsed = self._last_report - self._began
        self._client.publisher.publish(self._message)
