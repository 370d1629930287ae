"""The action `exec_monitor/search`, which moves the robot until the camera sees some objects."""

import math
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from py_trees.common import Status
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future

from exec_monitor.action import Search
from exec_monitor.behaviours.fact_check import STOPPED
from exec_monitor.behaviours.run_action import CANCEL_TIMEOUT
from exec_monitor.behaviours.task_tree import TaskTree
from exec_monitor.domain import Domain, DomainError
from exec_monitor.domain.calls import Call, clean_text
from exec_monitor.domain.reloading import ReloadingDomain
from exec_monitor.nodes.perception.frame_worker import FrameWorker
from exec_monitor.perception.queries import ObjectSearch, undetectable
from exec_monitor.ros.action_client.goal_manager import GoalManager
from exec_monitor.ros.node import MonitorNode, end_goal
from exec_monitor.ros.stopwatch import Stopwatch

TICK_SECONDS = 0.02
# `ros2 launch` sends SIGTERM five seconds after SIGINT.
SHUTDOWN_SECONDS = 3.0
_PAUSE_AFTER_FAILURE = 0.5


class SearchMotion:
    """Moves the robot by repeating the domain's search action, while an object is out of view.

    `failure` is why the latest run of the action failed. `is_cancelled` is set if another client
    cancelled that run.
    """

    def __init__(self, node: Node, domain: Domain, query: ObjectSearch, time_limit: float) -> None:
        self.query, self.time_limit = query, time_limit
        self.failure = ""
        self.is_cancelled = False
        self._node, self._domain = node, domain
        self._stopwatch = Stopwatch(node)
        self._last_clock_change = (0.0, time.monotonic())
        self._tree: TaskTree | None = None
        self._runs, self._resume_at = 0, 0.0

    def is_overdue(self) -> bool:
        """Returns whether the time is up: on the ROS clock, or in real time if that is paused."""
        elapsed, now = self._stopwatch.read(), time.monotonic()
        if elapsed != self._last_clock_change[0]:
            self._last_clock_change = elapsed, now
        return elapsed >= self.time_limit or now - self._last_clock_change[1] >= self.time_limit

    def tick(self) -> None:
        """Ticks the search action. Raises `DomainError` if the domain cannot run it.

        A run starts only after a frame has shown that an object is out of view.
        """
        if self._tree is None:
            wanted, name = self.query.out_of_view, self._domain.sight.search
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


class _SearchResult(NamedTuple):
    """How a search ended. `code` names a constant of the action's result."""

    code: str
    message: str = ""


@dataclass
class _ActiveSearch:
    """The search in progress. Once it has a `result`, it waits for the robot to stop."""

    motion: SearchMotion
    handle: Any
    done: Future
    last_feedback: Sequence[str] = ()
    result: _SearchResult | None = None
    halt_by: float = math.inf


class SearchServer:
    """Serves one search at a time, and ends it only when the robot's goal has ended."""

    def __init__(
        self,
        node: MonitorNode,
        domain: ReloadingDomain,
        worker: FrameWorker,
        classes: Sequence[str] | None,
    ) -> None:
        self._node, self._domain, self._worker, self._classes = node, domain, worker, classes
        self._timer = node.every(TICK_SECONDS, self._tick)
        self._timer.cancel()
        self._goals = GoalManager.of(node)
        self._active: _ActiveSearch | None = None
        self._is_stopping = False
        self._server = ActionServer(
            node,
            Search,
            "exec_monitor/search",
            self._execute,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
        )

    def stop(self) -> None:
        """Cancels the robot's goal, and tells the search's client."""
        self._is_stopping, deadline = True, time.monotonic() + SHUTDOWN_SECONDS
        while self._active and time.monotonic() < deadline:
            self._node.executor.spin_once(timeout_sec=0.05)
        for _ in range(10):  # For the result to go out.
            self._node.executor.spin_once(timeout_sec=0.01)
        self._goals.shutdown()
        self._server.destroy()

    async def _execute(self, handle: Any) -> Any:
        response = Search.Result()
        try:
            started = self._begin(handle.request)
        except Exception as error:
            started = self._result_of_error(error)
        if isinstance(started, SearchMotion):
            self._active = _ActiveSearch(
                started, handle, done := Future(executor=self._node.executor)
            )
            self._timer.reset()
            result = await done
            response.missing = started.query.missing if started.query.has_frames else []
        else:
            result = started
        return end_goal(handle, response, result.code, result.message)

    def _begin(self, request: Any) -> SearchMotion | _SearchResult:
        objects = [clean_text(name) for name in request.objects]
        if self._active or self._is_stopping:
            return _SearchResult("BUSY", "Another search is running. Cancel it, or wait.")
        if not (objects and all(objects)):
            return _SearchResult("INVALID_REQUEST", "Name the objects to search for.")
        if not 0 <= request.time_limit < math.inf:
            return _SearchResult(
                "INVALID_REQUEST", "'time_limit' must be seconds, or 0 for the domain's."
            )
        domain = self._domain.current()
        if unknown := undetectable(self._classes, objects, domain.sight):
            return _SearchResult(
                "INVALID_REQUEST", f"The detector has no class for {unknown[0]!r}."
            )
        query = ObjectSearch(objects, domain.sight)
        if not self._worker.begin(query):
            return _SearchResult("NO_CAMERA", self._worker.problem)
        limit = request.time_limit or domain.sight.search_time
        return SearchMotion(self._node, domain, query, limit)

    def _tick(self) -> None:
        if not (active := self._active):
            return
        if active.result is None:
            try:
                active.result = self._advance(active)
            except Exception as error:
                active.result = self._result_of_error(error)
            if active.result is None:
                return
            active.halt_by = time.monotonic() + CANCEL_TIMEOUT
            active.motion.halt()
            self._worker.end(active.motion.query)
            if active.result.code == "NO_CAMERA":
                active.result = _SearchResult("NO_CAMERA", self._worker.problem)
        if halting := self._goals.halting():
            if time.monotonic() < active.halt_by:
                return
            active.result = _SearchResult(
                "INTERNAL_ERROR", f"A cancelled goal of {halting[0]} is still running."
            )
        self._active = None
        self._timer.cancel()
        active.done.set_result(active.result)

    def _advance(self, active: _ActiveSearch) -> _SearchResult | None:
        motion, missing = active.motion, active.motion.query.missing
        if active.handle.is_cancel_requested or self._is_stopping:
            return _SearchResult("CANCELLED", "The search was cancelled.")
        if motion.is_cancelled:
            return _SearchResult("CANCELLED", f"{STOPPED} {motion.failure}")
        if not missing:
            return _SearchResult("NONE")
        if motion.is_overdue():
            if not motion.query.has_frames:
                return _SearchResult("NO_CAMERA")
            message = f"Did not see {', '.join(missing)} in {motion.time_limit:g} s."
            return _SearchResult("NOT_FOUND", f"{message} {motion.failure}".strip())
        if missing != active.last_feedback:
            active.last_feedback = missing
            active.handle.publish_feedback(Search.Feedback(missing=missing))
        motion.tick()
        return None

    def _result_of_error(self, error: Exception) -> _SearchResult:
        if isinstance(error, DomainError):
            return _SearchResult("INVALID_DOMAIN", str(error))
        self._node.get_logger().error(traceback.format_exc())
        return _SearchResult("INTERNAL_ERROR", f"Internal error: {error!r}")
