"""Moves the robot about until the camera has seen what it looks for."""

import time

from py_trees.common import Status
from rclpy.node import Node

from exec_monitor.behaviours.task_tree import TaskTree
from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.perception.inquiry import ObjectSearch
from exec_monitor.ros.stopwatch import Stopwatch

_PAUSE_AFTER_FAILURE = 0.5


class SearchMotion:
    """Runs the domain's search action again and again. Something else feeds the `lookout`."""

    def __init__(
        self, node: Node, domain: Domain, lookout: ObjectSearch, time_limit: float
    ) -> None:
        self.lookout, self.time_limit = lookout, time_limit
        self.failure = ""  # Of the latest run of the action.
        self.is_cancelled = False  # At the action's server, by someone else.
        self._node, self._domain = node, domain
        self._stopwatch = Stopwatch(node)
        self._reading = (0.0, time.monotonic())
        self._tree: TaskTree | None = None
        self._runs, self._resume_at = 0, 0.0

    def is_overdue(self) -> bool:
        """By the ROS clock, or by ours while that one stands still."""
        elapsed, now = self._stopwatch.read(), time.monotonic()
        if elapsed != self._reading[0]:
            self._reading = elapsed, now
        return elapsed >= self.time_limit or now - self._reading[1] >= self.time_limit

    def tick(self) -> None:
        """The robot moves only once a frame has shown that it must. Raises `DomainError`."""
        if self._tree is None:
            wanted, name = self.lookout.out_of_view, self._domain.sight.search
            if not (wanted and name) or time.monotonic() < self._resume_at:
                return
            action = self._domain.scripts.get(name) or self._domain.actions[name]
            call = Call(name, (wanted[self._runs % len(wanted)],)[: len(action.parameters)])
            tree = TaskTree(str(call), self._domain)
            for behaviour in tree.iterate():
                behaviour.setup(node=self._node)
            self._tree, self._runs = tree, self._runs + 1
        self._tree.tick_once()
        if self._tree.status != Status.RUNNING:
            self.failure, self.is_cancelled = self._tree.feedback_message, self._tree.is_cancelled
            self._resume_at = time.monotonic() + _PAUSE_AFTER_FAILURE * bool(self.failure)
            self._tree = None

    def halt(self) -> None:
        """Cancels the robot's goal."""
        if self._tree:
            self._tree.stop(Status.INVALID)
            self._tree = None
