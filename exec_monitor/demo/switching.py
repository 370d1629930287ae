"""The switching demo: a route is blocked, its utility falls, and the robot takes another."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rclpy.action import ActionClient
from std_srvs.srv import SetBool

import exec_monitor.msg as msg
from exec_monitor.action import ExecuteTask
from exec_monitor.client.monitor_client import MonitorClient
from exec_monitor.demo.stage import stage
from exec_monitor.ros.event_topics import EVENT_QOS

DOMAIN_FILE = Path(__file__).with_name("courier.yaml")
NODES = ("experience_logger", "plan_monitor", "executor")
START_SECONDS = 60.0
TASK_SECONDS = 90.0


@dataclass
class SwitchingDemoResult:
    """What happened during one task.

    Each of the `moments` has the task's elapsed seconds, its running step, and each plan's utility.
    Each of the `reasons` has the time of a switch and its explanation. `result` is the executor's.
    """

    moments: list[tuple[float, str, dict[str, float]]] = field(default_factory=list)
    reasons: list[tuple[float, str]] = field(default_factory=list)
    result: Any = None


def run_demo(
    *, seed: int, practice: int, db: Path | None, progress: Callable[[str], None]
) -> SwitchingDemoResult:
    """Lets the courier practise both routes, blocks the hall, and asks for a delivery."""
    progress("Starting the monitor and a simulated courier")
    with (
        stage("exec_monitor.sim.courier", DOMAIN_FILE, NODES, seed=seed, db=db) as client,
        closing(_TaskClient(client)) as tasks,
    ):
        tasks.wait_until_ready()
        client.call(SetBool, "hurry", SetBool.Request(data=True))
        for number in range(1, practice + 1):
            progress(f"Practising: round {number} of {practice}")
            tasks.run(ExecuteTask.Goal(task="by_the_hall; by_the_lab"))
        client.call(SetBool, "hurry", SetBool.Request(data=False))
        client.call(SetBool, "block", SetBool.Request(data=True))
        progress("Delivering, with the hall blocked")
        return tasks.run(ExecuteTask.Goal(goals=["deliver"]))


class _TaskClient:
    """Sends tasks to the executor, and records the utilities and switches of each."""

    def __init__(self, client: MonitorClient) -> None:
        self._client = client
        self._executor = ActionClient(client.node, ExecuteTask, "exec_monitor/execute_task")
        self._recording = SwitchingDemoResult()
        self._state = msg.TaskState()
        node = client.node
        node.create_subscription(
            msg.PlanUtilities, "exec_monitor/plan_utilities", self._on_utilities, 100
        )
        node.create_subscription(msg.Switch, "exec_monitor/switches", self._on_switch, EVENT_QOS)

    def close(self) -> None:
        self._executor.destroy()

    def wait_until_ready(self) -> None:
        node = self._client.node
        self._client.wait(
            # Both the logger and the plan monitor listen to the robot's feedback.
            lambda: (
                self._executor.server_is_ready()
                and node.count_subscribers("drive/_action/feedback") > 1
            ),
            START_SECONDS,
            "The robot and the nodes did not start.",
        )

    def run(self, goal: Any) -> SwitchingDemoResult:
        self._recording = SwitchingDemoResult()
        accepted = self._executor.send_goal_async(goal, feedback_callback=self._on_feedback)
        self._client.wait(accepted.done, TASK_SECONDS, "The executor did not accept the task.")
        ended = accepted.result().get_result_async()
        self._client.wait(ended.done, TASK_SECONDS, "The task did not end.")
        self._recording.result = ended.result().result
        return self._recording

    def _on_feedback(self, message: Any) -> None:
        self._state = message.feedback.state

    def _on_utilities(self, message: Any) -> None:
        state = self._state
        if state.step and (message.task_id, message.revision) == (state.task_id, state.revision):
            utilities = {row.plan: row.utility for row in message.plans}
            self._recording.moments.append((state.elapsed, state.step, utilities))

    def _on_switch(self, message: Any) -> None:
        self._recording.reasons.append((message.elapsed, message.reason))
