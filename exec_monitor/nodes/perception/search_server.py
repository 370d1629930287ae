"""The action that searches for missing objects."""

import math
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from exec_monitor.action import Search
from exec_monitor.behaviours.fact_check import STOPPED
from exec_monitor.behaviours.run_action import CANCEL_TIMEOUT
from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import clean_text
from exec_monitor.domain.reloading import ReloadingDomain
from exec_monitor.nodes.perception.frame_worker import FrameWorker
from exec_monitor.nodes.perception.search_motion import SearchMotion
from exec_monitor.perception.inquiry import ObjectSearch, unknown_to
from exec_monitor.ros.action_client.goal_manager import GoalManager
from exec_monitor.ros.node import MonitorNode, end_goal

TICK_SECONDS = 0.02
# `ros2 launch` sends SIGTERM five seconds after SIGINT.
SHUTDOWN_SECONDS = 3.0


class _Ending(NamedTuple):
    code: str
    message: str = ""


@dataclass
class _Active:
    motion: SearchMotion
    handle: Any
    done: Future
    told: Sequence[str] = ()
    ending: _Ending | None = None
    halt_by: float = math.inf


class SearchServer:
    """Runs one search at a time, and ends it only when the robot's goal has ended."""

    def __init__(
        self,
        node: MonitorNode,
        domain: ReloadingDomain,
        viewer: FrameWorker,
        classes: Sequence[str] | None,
    ) -> None:
        self._node, self._domain, self._viewer, self._classes = node, domain, viewer, classes
        self._timer = node.every(TICK_SECONDS, self._tick)
        self._timer.cancel()
        self._commander = GoalManager.of(node)
        self._active: _Active | None = None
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
        self._commander.shutdown()
        self._server.destroy()

    async def _execute(self, handle: Any) -> Any:
        result = Search.Result()
        try:
            begun = self._begin(handle.request)
        except Exception as error:
            begun = self._ending_for(error)
        if isinstance(begun, SearchMotion):
            self._active = _Active(begun, handle, done := Future(executor=self._node.executor))
            self._timer.reset()
            ending = await done
            result.missing = begun.lookout.missing if begun.lookout.has_looked else []
        else:
            ending = begun
        return end_goal(handle, result, ending.code, ending.message)

    def _begin(self, request: Any) -> SearchMotion | _Ending:
        objects = [clean_text(name) for name in request.objects]
        if self._active or self._is_stopping:
            return _Ending("BUSY", "Another search is running. Cancel it, or wait.")
        if not (objects and all(objects)):
            return _Ending("INVALID_REQUEST", "Name the objects to search for.")
        if not 0 <= request.time_limit < math.inf:
            return _Ending(
                "INVALID_REQUEST", "'time_limit' must be seconds, or 0 for the domain's."
            )
        domain = self._domain.current()
        if unknown := unknown_to(self._classes, objects, domain.sight):
            return _Ending("INVALID_REQUEST", f"The detector has no class for {unknown[0]!r}.")
        lookout = ObjectSearch(objects, domain.sight)
        if not self._viewer.begin(lookout):
            return _Ending("NO_CAMERA", self._viewer.problem)
        limit = request.time_limit or domain.sight.search_time
        return SearchMotion(self._node, domain, lookout, limit)

    def _tick(self) -> None:
        if not (active := self._active):
            return
        if active.ending is None:
            try:
                active.ending = self._advance(active)
            except Exception as error:
                active.ending = self._ending_for(error)
            if active.ending is None:
                return
            active.halt_by = time.monotonic() + CANCEL_TIMEOUT
            active.motion.halt()
            self._viewer.end(active.motion.lookout)
            if active.ending.code == "NO_CAMERA":
                active.ending = _Ending("NO_CAMERA", self._viewer.problem)
        if halting := self._commander.halting():
            if time.monotonic() < active.halt_by:
                return
            active.ending = _Ending(
                "INTERNAL_ERROR", f"A cancelled goal of {halting[0]} is still running."
            )
        self._active = None
        self._timer.cancel()
        active.done.set_result(active.ending)

    def _advance(self, active: _Active) -> _Ending | None:
        motion, missing = active.motion, active.motion.lookout.missing
        if active.handle.is_cancel_requested or self._is_stopping:
            return _Ending("CANCELLED", "The search was cancelled.")
        if motion.is_cancelled:
            return _Ending("CANCELLED", f"{STOPPED} {motion.failure}")
        if not missing:
            return _Ending("NONE")
        if motion.is_overdue():
            if not motion.lookout.has_looked:
                return _Ending("NO_CAMERA")
            message = f"Did not see {', '.join(missing)} in {motion.time_limit:g} s."
            return _Ending("NOT_FOUND", f"{message} {motion.failure}".strip())
        if missing != active.told:
            active.told = missing
            active.handle.publish_feedback(Search.Feedback(missing=missing))
        motion.tick()
        return None

    def _ending_for(self, error: Exception) -> _Ending:
        if isinstance(error, DomainError):
            return _Ending("INVALID_DOMAIN", str(error))
        self._node.get_logger().error(traceback.format_exc())
        return _Ending("INTERNAL_ERROR", f"Internal error: {error!r}")
