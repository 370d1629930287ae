"""The recovery demo. A simulated robot must bring a brush that was moved, and its grasp slips."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.action import ActionClient

import exec_monitor.msg as msg
from exec_monitor.action import ExecuteTask
from exec_monitor.client.monitor_client import MonitorClient
from exec_monitor.demo.detector import write_detector
from exec_monitor.demo.stage import stage
from exec_monitor.demo.warehouse import DOMAIN
from exec_monitor.experience.events import Recovery
from exec_monitor.ros.conversions import read_message
from exec_monitor.ros.event_topics import EVENT_QOS

SENTENCE = "bring the brush to the technician"
NODES = ("experience_logger", "world_state", "perception", "recovery", "executor")
START_SECONDS, TASK_SECONDS = 120.0, 300.0


@dataclass
class RecoveryDemoResult:
    """What happened in the demo: the steps and recoveries in order, and the task's result."""

    # Each is the plan's revision, the goal and the step.
    steps: list[tuple[int, str, str]] = field(default_factory=list)
    recoveries: list[Recovery] = field(default_factory=list)
    result: Any = None


def run_demo(*, seed: int, db: Path | None, progress: Callable[[str], None]) -> RecoveryDemoResult:
    """Trains a detector, starts the simulated robot and the nodes, and runs the task."""
    with tempfile.TemporaryDirectory() as folder:
        progress("Training the detector on rendered frames")
        more = write_detector(Path(folder))
        progress("Starting the robot and the nodes")
        with stage(
            "exec_monitor.sim.warehouse", DOMAIN, NODES, seed=seed, db=db, more=more
        ) as client:
            return _run_task(client, progress)


def _run_task(client: MonitorClient, progress: Callable[[str], None]) -> RecoveryDemoResult:
    record, node = RecoveryDemoResult(), client.node

    def on_feedback(message: Any) -> None:
        state = message.feedback.state
        if state.step and (step := (state.revision, state.goal, state.step)) not in record.steps:
            record.steps.append(step)
            progress(state.step)

    node.create_subscription(
        msg.Recovery,
        "exec_monitor/recoveries",
        lambda message: record.recoveries.append(read_message(Recovery, message)),
        EVENT_QOS,
    )
    tasks = ActionClient(node, ExecuteTask, "exec_monitor/execute_task")
    try:
        _wait_for_nodes(client)
        client.wait(tasks.server_is_ready, START_SECONDS, "The executor did not start.")
        accepted = tasks.send_goal_async(ExecuteTask.Goal(sentence=SENTENCE), on_feedback)
        client.wait(accepted.done, START_SECONDS, "The executor did not take the task.")
        ended = accepted.result().get_result_async()
        client.wait(ended.done, TASK_SECONDS, "The task did not end.")
        record.result = result = ended.result().result
        client.wait(
            lambda: len(record.recoveries) >= result.recoveries, 10, "A recovery was not published."
        )
    finally:
        tasks.destroy()
    return record


def _wait_for_nodes(client: MonitorClient) -> None:
    """Waits until each node's diagnostics say that it has found the nodes that it needs."""
    waiting = {"has_world_state", "has_recovery", "has_perception", "has_camera", "actions"}

    def on_diagnostics(report: Any) -> None:
        entries = (entry for status in report.status for entry in status.values)
        waiting.difference_update(e.key for e in entries if e.value not in ("", "False"))

    client.node.create_subscription(DiagnosticArray, "/diagnostics", on_diagnostics, 50)
    client.wait(lambda: not waiting, START_SECONDS, "The robot and the nodes did not start.")
