"""The node that runs a task as a behaviour tree."""

import time
from typing import Any, ClassVar

from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

import exec_monitor.msg as msg
import exec_monitor.srv as srv
from exec_monitor.action import ExecuteTask
from exec_monitor.behaviours.run_action import CANCEL_TIMEOUT, SERVER_TIMEOUT
from exec_monitor.domain import DomainError
from exec_monitor.domain.reloading import DomainFileError
from exec_monitor.execution.task_executor import TaskExecutor, TaskRequest
from exec_monitor.execution.task_runner import TaskResult
from exec_monitor.recovery.session import BUDGET
from exec_monitor.ros.conversions import read_message
from exec_monitor.ros.node import (
    DOMAIN_PARAMETER,
    RULES_PARAMETER,
    Health,
    MonitorNode,
    Parameter,
    RequestTooLargeError,
    check_size,
    end_goal,
    run,
)
from exec_monitor.utility import Advice
from exec_monitor.world_state.fact_store import LEAST_CONFIDENCE, MAX_FACTS_A_MESSAGE

TICK_SECONDS = 0.02
# `ros2 launch` sends SIGTERM five seconds after SIGINT, and SIGKILL after five more.
SHUTDOWN_SECONDS = 3.0


class ExecutorNode(MonitorNode):
    """Offers a `TaskExecutor` as the `execute_task` action."""

    PARAMETERS: ClassVar = {
        "db": Parameter("", "The store that runs are predicted from. Empty for the logger's"),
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
        "recovery_budget": Parameter(
            float(BUDGET), "The most recoveries in one task", (0.0, 1000.0)
        ),
        "help_timeout": Parameter(
            120.0, "Seconds to wait for a person's answer; 0 never asks", (0.0, 86_400.0)
        ),
    }

    def __init__(self) -> None:
        super().__init__("executor")
        self._tasks = TaskExecutor(self)
        self._goal: tuple[Any, Future] | None = None  # The running task's handle, and its result.
        self.serve(
            srv.Answer, "exec_monitor/answer", self._answer, {DomainError: "INVALID_REQUEST"}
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
        tasks, runner = self._tasks, self._tasks.runner
        health = Health(
            {
                "plan": runner.last_plan if runner else "",
                "has_plan_monitor": tasks.has_plan_monitor,
                "has_world_state": tasks.world_state.is_ready,
                "domain": tasks.domain_file.path or "",
                "has_recovery": tasks.recovery.is_ready,
            }
        )
        for server in tasks.goal_manager.halting():
            health.warnings.append(f"A cancelled goal of {server} has not ended.")
        if runner and runner.waiting_for:
            health.warnings.append(f"The task has not begun: {runner.waiting_for}.")
        try:
            tasks.domain()
        except DomainFileError as error:
            health.errors.append(str(error))
        return health

    def stop(self) -> None:
        """Cancels the robot's goal, and tells the task's client."""
        self._tasks.shut_down(SHUTDOWN_SECONDS)
        deadline = time.monotonic() + SHUTDOWN_SECONDS + 1
        while self._goal and time.monotonic() < deadline:
            self.executor.spin_once(timeout_sec=0.05)
        for _ in range(10):  # For the result to go out.
            self.executor.spin_once(timeout_sec=0.01)
        self._tasks.goal_manager.shutdown()
        self._server.destroy()

    async def _execute(self, handle: Any) -> Any:
        reply = ExecuteTask.Result()
        try:
            check_size(handle.request)
        except RequestTooLargeError as error:
            return end_goal(handle, reply, "INVALID_REQUEST", str(error))
        runner = self._tasks.begin(read_message(TaskRequest, handle.request))
        if isinstance(runner, TaskResult):
            return end_goal(handle, reply, runner.code, runner.message)
        self._goal = handle, (done := Future(executor=self.executor))
        self._timer.reset()
        result = await done
        reply.plan, reply.duration, reply.in_time = (
            runner.last_plan,
            runner.duration,
            result.in_time,
        )
        reply.switches, reply.recoveries = runner.switches, runner.recoveries
        return end_goal(handle, reply, result.code, result.message)

    def _tick(self) -> None:
        if not self._goal:
            return
        handle, done = self._goal

        def send_feedback(state: Any) -> None:
            handle.publish_feedback(ExecuteTask.Feedback(state=state))

        if result := self._tasks.tick(send_feedback, is_cancelled=handle.is_cancel_requested):
            self._goal = None
            self._timer.cancel()
            done.set_result(result)

    def _answer(self, request: Any) -> Any:
        self._tasks.answer(request.id, request.answer, request.facts)
        return srv.Answer.Response()

    def _on_advice(self, message: Any) -> None:
        advice = None if message.advise_only else read_message(Advice, message)
        self._tasks.advise(message.task_id, message.revision, advice)

    def _on_facts(self, message: Any) -> None:
        if message.is_assumed or not message.confidence >= LEAST_CONFIDENCE:
            return
        until = self.now + message.lifetime if message.lifetime > 0 else None
        for text in message.facts[:MAX_FACTS_A_MESSAGE]:
            try:
                self._tasks.world.report(text, until=until)
            except DomainError as error:
                self.get_logger().warning(f"A fact was ignored: {error}", throttle_duration_sec=5)


def main() -> None:
    """Runs the node."""
    run(ExecutorNode)


if __name__ == "__main__":
    main()
