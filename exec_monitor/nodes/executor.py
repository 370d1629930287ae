"""The node that runs a task as a behaviour tree."""

import math
import time
import traceback
from typing import Any, ClassVar

import py_trees
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

import exec_monitor.msg as msg
from exec_monitor.action import ExecuteTask
from exec_monitor.assessment.sources import DomainFileError, DomainSource
from exec_monitor.behaviours import World
from exec_monitor.behaviours.commander import Commander
from exec_monitor.behaviours.mission import Ending, Mission
from exec_monitor.behaviours.run_action import CANCEL_TIMEOUT, SERVER_TIMEOUT
from exec_monitor.behaviours.watch import ClassifierLink
from exec_monitor.domain import Domain, DomainError
from exec_monitor.experience.rules import Rules
from exec_monitor.nodes import records, task_messages
from exec_monitor.nodes.base import (
    DOMAIN_PARAMETER,
    RULES_PARAMETER,
    Health,
    MonitorNode,
    Parameter,
    run,
)
from exec_monitor.utility import Advice

TICK_SECONDS = 0.02
STATE_SECONDS = 0.1
# `ros2 launch` sends SIGTERM five seconds after SIGINT, and SIGKILL after five more.
SHUTDOWN_SECONDS = 3.0


class ExecutorNode(MonitorNode):
    """Runs one task at a time, and ends it only when the robot's goals have ended."""

    PARAMETERS: ClassVar = {
        "domain": DOMAIN_PARAMETER,
        "rules": RULES_PARAMETER,
        "server_timeout": Parameter(
            SERVER_TIMEOUT,
            "Seconds to wait for a server, and for its reply to a goal",
            (0.1, 3600.0),
        ),
        "cancel_timeout": Parameter(
            CANCEL_TIMEOUT, "Seconds to wait for a cancelled goal to end", (0.1, 3600.0)
        ),
    }

    def __init__(self) -> None:
        super().__init__("executor")
        self._domain = DomainSource(self.settings["domain"])
        self._options = {name: self.settings[name] for name in ("server_timeout", "cancel_timeout")}
        self._options["rules"] = Rules(self.settings["rules"])
        self._world, self._has_initial_facts = World(), False
        self._commander = Commander.of(self)
        ClassifierLink.of(self)
        self._tree = _tree_on(self)
        self._active: tuple[Mission, Any, Future] | None = None
        self._ending: tuple[Ending, float] | None = None
        self._is_advised = True
        self._last_state: tuple[object, float] = (None, 0.0)
        self._switches_sent = 0
        self._stop_by = math.inf
        self._state = self.create_publisher(msg.TaskState, "exec_monitor/task_state", 10)
        self._switches = self.create_publisher(
            msg.Switch, "exec_monitor/switches", task_messages.SWITCH_QOS
        )
        self.create_subscription(msg.Facts, "exec_monitor/facts", self._on_facts, 100)
        self.create_subscription(
            msg.PlanUtilities, "exec_monitor/plan_utilities", self._on_advice, 1
        )
        self._server = ActionServer(
            self,
            ExecuteTask,
            "exec_monitor/execute_task",
            self._execute,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
        )
        self._timer = self.every(TICK_SECONDS, self._tick)
        self._timer.cancel()

    def health(self) -> Health:
        health = Health({"plan": self._active[0].last_plan if self._active else ""})
        health.values["has_plan_monitor"] = self._has_monitor()
        health.warnings = [
            f"A cancelled goal of {s} has not ended." for s in self._commander.halting()
        ]
        try:
            self._current_domain()
        except DomainFileError as error:
            health.errors.append(str(error))
        return health

    def stop(self) -> None:
        """Cancels the robot's goal, and tells the task's client."""
        self._stop_by = time.monotonic() + SHUTDOWN_SECONDS
        while self._active and time.monotonic() < self._stop_by + 1:
            self.executor.spin_once(timeout_sec=0.05)
        for _ in range(10):  # For the result to go out.
            self.executor.spin_once(timeout_sec=0.01)
        self._commander.shutdown()
        self._server.destroy()

    @property
    def _is_stopping(self) -> bool:
        return self._stop_by < math.inf

    def _has_monitor(self) -> bool:
        return bool(self.count_publishers("exec_monitor/plan_utilities"))

    def _current_domain(self) -> Domain:
        domain = self._domain.current()
        if not self._has_initial_facts:
            self._world.assume(domain.initial, since=0)
            self._has_initial_facts = True
        return domain

    async def _execute(self, handle: Any) -> Any:
        result = ExecuteTask.Result()
        try:
            begun = self._begin(handle)
        except Exception as error:
            begun = self._ending_for(error)
        if isinstance(begun, Mission):
            done = Future(executor=self.executor)
            self._active, self._ending, self._switches_sent = (begun, handle, done), None, 0
            self._is_advised = True
            self._timer.reset()
            ending = await done
            result.plan, result.switches = begun.last_plan, len(begun.switches)
            result.duration = begun.stopwatch.read()
        else:
            ending = begun
        result.error_code, result.error_msg = getattr(result, ending.code), ending.message
        result.in_time = ending.in_time
        if ending.code == "NONE":
            handle.succeed()
        elif ending.code == "CANCELLED" and handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return result

    def _begin(self, handle: Any) -> Mission | Ending:
        request = handle.request
        if self._active or self._is_stopping:
            return Ending("BUSY", "The executor is running another task. Cancel it, or wait.")
        if bool(request.task.strip()) == bool(request.goals):
            return Ending("INVALID_REQUEST", "Give either a task or goals.")
        domain = self._current_domain()
        mission = Mission(
            request.task, request.goals, domain, self._world, self, self._tree, **self._options
        )
        self._world.report(request.state)
        return mission

    def _ending_for(self, error: Exception) -> Ending:
        if isinstance(error, DomainError):
            is_file = isinstance(error, DomainFileError)
            return Ending("INVALID_DOMAIN" if is_file else "INVALID_REQUEST", str(error))
        self.get_logger().error(traceback.format_exc())
        return Ending("INTERNAL_ERROR", f"Internal error: {error!r}")

    def _tick(self) -> None:
        if not self._active:
            return
        mission, handle, done = self._active
        if self._ending is None and (ending := self._advance(mission, handle)):
            mission.halt()
            self._ending = ending, time.monotonic() + self.settings["cancel_timeout"]
        for switch in mission.switches[self._switches_sent :]:
            self.get_logger().info(f"Changed plan: {switch.reason}")
            self._switches.publish(task_messages.switch_message(switch))
        self._switches_sent = len(mission.switches)
        if self._ending is None:
            self._publish_state(mission, handle)
            return
        ending, deadline = self._ending
        if halting := self._commander.halting():
            if time.monotonic() < min(deadline, self._stop_by):
                return
            ending = Ending(
                "STILL_MOVING",
                f"A cancelled goal of {halting[0]} is still running. {ending.message}",
            )
        self._active = None
        self._timer.cancel()
        self._state.publish(msg.TaskState(task_id=mission.id, plan_index=-1))
        done.set_result(ending)

    def _advance(self, mission: Mission, handle: Any) -> Ending | None:
        if handle.is_cancel_requested or self._is_stopping:
            who = "The executor was shut down." if self._is_stopping else "The task was cancelled."
            return Ending("CANCELLED", who)
        try:
            is_choosing = mission.running < 0
            return mission.tick(
                expects_advice=is_choosing and self._is_advised and self._has_monitor()
            )
        except Exception as error:
            return self._ending_for(error)

    def _publish_state(self, mission: Mission, handle: Any) -> None:
        news, now = (mission.id, mission.revision, mission.place()), time.monotonic()
        if news != self._last_state[0] or now >= self._last_state[1] + STATE_SECONDS:
            self._last_state = news, now
            state = task_messages.task_state(mission, self._world)
            self._state.publish(state)
            handle.publish_feedback(ExecuteTask.Feedback(state=state))

    def _on_advice(self, message: Any) -> None:
        mission = self._active[0] if self._active and not self._ending else None
        if mission and (message.task_id, message.revision) == (mission.id, mission.revision):
            self._is_advised = not message.advise_only
            if self._is_advised:
                mission.obey(records.read(Advice, message))

    def _on_facts(self, message: Any) -> None:
        for text in message.facts:
            try:
                self._world.report(text)
            except DomainError as error:
                self.get_logger().warning(f"A fact was ignored: {error}", throttle_duration_sec=5)


def _tree_on(node: MonitorNode) -> py_trees.trees.BehaviourTree:
    """A `py_trees_ros` tree where that is installed, so that its viewers work."""
    root = py_trees.composites.Sequence("task", memory=True)
    try:
        from py_trees_ros.trees import BehaviourTree
    except ImportError:
        return py_trees.trees.BehaviourTree(root)
    tree: py_trees.trees.BehaviourTree = BehaviourTree(root)
    tree.setup(node=node)
    return tree


def main() -> None:
    """Runs the node."""
    run(ExecutorNode)


if __name__ == "__main__":
    main()
