"""Defines a synthetic robot that runs in real time, to measure the nodes against."""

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


class PressRobot:
    """Publishes a wrench from its own thread, serves `insert`, and sends tasks to the executor."""

    def __init__(self, client: MonitorClient) -> None:
        self.cancel_times: dict[bytes, float] = {}
        self.deciding_stamps: dict[bytes, float] = {}
        self.classified_verdicts = self._sent = self._failures = 0
        self._client, node = client, client.node
        self._received_counts: list[int] = []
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
        self.wait(lambda: len(self._received_counts) > 2)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._publish_samples, args=[WrenchStamped()])
        self._thread.start()

    def wait(self, condition: Any) -> None:
        """Spins until the condition holds."""
        self._client.wait(condition, 300, "The nodes did not do their part.")

    def run_task(self, *, failures: int, seconds: float) -> None:
        """Runs a task in which `failures` attempts fail, and the next succeeds after `seconds`."""

        def has_ended() -> bool:
            if self._running:
                goal, done, began, will_fail = self._running
                if goal.is_cancel_requested or time.time() > began + (
                    SECONDS if will_fail else seconds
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
        """Stops the sensor, and returns how many of its samples the classifier did not get."""
        self._stopping.set()
        self._thread.join()
        reports = len(self._received_counts)
        self.wait(lambda: len(self._received_counts) > reports + 1)
        return self._sent - self._received_counts[-1]

    def close(self) -> None:
        """Stops the sensor, the server and the client."""
        self._stopping.set()
        self._thread.join()
        self._tasks.destroy()
        self._server.destroy()

    def _publish_samples(self, message: Any) -> None:
        random, started = np.random.default_rng(0), time.monotonic()
        stamp, force, torque = message.header.stamp, message.wrench.force, message.wrench.torque
        while not self._stopping.wait(started + self._sent / RATE - time.monotonic()):
            *_, began, will_fail = self._running or (time.time(), False)
            (values,) = pressing(np.array([time.time() - began]), will_fail, random).tolist()
            force.x, force.y, force.z, torque.x, torque.y, torque.z = values
            stamp.sec, stamp.nanosec = divmod(time.time_ns(), 1_000_000_000)
            self.sensor.publish(message)
            self._sent += 1

    async def _execute(self, goal: Any) -> Any:
        done, will_fail = Future(executor=self._client.node.executor), self._failures > 0
        self._running, self._failures = (goal, done, time.time(), will_fail), self._failures - 1
        await done
        (goal.canceled if goal.is_cancel_requested else goal.abort if will_fail else goal.succeed)()
        return self._result

    def _on_cancel(self, goal: Any) -> Any:
        self.cancel_times.setdefault(bytes(goal.goal_id.uuid), time.time())
        return CancelResponse.ACCEPT

    def _on_verdict(self, verdict: Any) -> None:
        self.classified_verdicts += verdict.verdict != verdict.UNKNOWN
        if verdict.preempt:
            stamp = verdict.stamp.sec + verdict.stamp.nanosec / 1e9
            self.deciding_stamps.setdefault(bytes(verdict.goal_id.uuid), stamp)

    def _on_health(self, report: Any) -> None:
        self._received_counts += (
            int(v.value) for s in report.status for v in s.values if v.key == "samples"
        )
