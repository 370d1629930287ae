"""A made-up robot that runs in real time, to measure the nodes against."""

import threading
import time
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import WrenchStamped
from rclpy.action import ActionClient, ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from exec_monitor.action import ExecuteTask, SimulatedSkill
from exec_monitor.client.monitor_client import MonitorClient
from exec_monitor.msg import Verdict
from fixtures.pressing import pressing

RATE, SECONDS = 500.0, 30.0


class Press:
    """A sensor on a thread of its own, the `insert` server, and the executor's client."""

    def __init__(self, client: MonitorClient) -> None:
        self.cancelled: dict[bytes, float] = {}
        self.decided: dict[bytes, float] = {}
        self.judged = self._sent = self._failures = 0
        self._client, node = client, client.node
        self._heard: list[int] = []
        self._running: tuple[Any, Any, float, bool] | None = None
        self._task, self._result = ExecuteTask.Goal(task="assemble"), SimulatedSkill.Result()
        self.sensor = node.create_publisher(WrenchStamped, "wrench", 10)
        node.create_subscription(Verdict, "exec_monitor/verdict", self._on_verdict, 100)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_health, 10)
        self._tasks = ActionClient(node, ExecuteTask, "exec_monitor/execute_task")
        self._server = ActionServer(
            node,
            SimulatedSkill,
            "insert",
            self._execute,
            cancel_callback=self._on_cancel,
            callback_group=ReentrantCallbackGroup(),
        )
        self.wait(lambda: self._tasks.server_is_ready() and self.sensor.get_subscription_count())
        self.wait(lambda: len(self._heard) > 2)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._sense, args=[WrenchStamped()])
        self._thread.start()

    def wait(self, condition: Any) -> None:
        self._client.wait(condition, 300, "The nodes did not do their part.")

    def run_task(self, *, failures: int, seconds: float) -> None:
        """The first attempts are doomed, and the next succeeds after `seconds`."""

        def has_ended() -> bool:
            if self._running:
                goal, done, began, is_doomed = self._running
                if goal.is_cancel_requested or time.time() > began + (
                    SECONDS if is_doomed else seconds
                ):
                    self._running = None
                    done.set_result(None)
            return bool(result.done())

        self._failures = failures
        accepted = self._tasks.send_goal_async(self._task)
        self.wait(accepted.done)
        result = accepted.result().get_result_async()
        self.wait(has_ended)

    def stop_and_count_lost(self) -> int:
        self._stopping.set()
        self._thread.join()
        reports = len(self._heard)
        self.wait(lambda: len(self._heard) > reports + 1)
        return self._sent - self._heard[-1]

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()
        self._tasks.destroy()
        self._server.destroy()

    def _sense(self, message: Any) -> None:
        random, started = np.random.default_rng(0), time.monotonic()
        stamp, force, torque = message.header.stamp, message.wrench.force, message.wrench.torque
        while not self._stopping.wait(started + self._sent / RATE - time.monotonic()):
            *_, began, is_doomed = self._running or (time.time(), False)
            (values,) = pressing(np.array([time.time() - began]), is_doomed, random).tolist()
            force.x, force.y, force.z, torque.x, torque.y, torque.z = values
            stamp.sec, stamp.nanosec = divmod(time.time_ns(), 1_000_000_000)
            self.sensor.publish(message)
            self._sent += 1

    async def _execute(self, goal: Any) -> Any:
        done, is_doomed = Future(executor=self._client.node.executor), self._failures > 0
        self._running, self._failures = (goal, done, time.time(), is_doomed), self._failures - 1
        await done
        (goal.canceled if goal.is_cancel_requested else goal.abort if is_doomed else goal.succeed)()
        return self._result

    def _on_cancel(self, goal: Any) -> Any:
        self.cancelled.setdefault(bytes(goal.goal_id.uuid), time.time())
        return CancelResponse.ACCEPT

    def _on_verdict(self, verdict: Any) -> None:
        self.judged += verdict.verdict != verdict.UNKNOWN
        if verdict.preempt:
            stamp = verdict.stamp.sec + verdict.stamp.nanosec / 1e9
            self.decided.setdefault(bytes(verdict.goal_id.uuid), stamp)

    def _on_health(self, report: Any) -> None:
        self._heard += (int(v.value) for s in report.status for v in s.values if v.key == "samples")
