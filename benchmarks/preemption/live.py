"""Measures the CPU time and the latency of the real nodes, with a 500 Hz sensor in real time."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.preemption.press_robot import RATE, SECONDS, PressRobot
from benchmarks.usage import cpu_seconds
from exec_monitor.client.monitor_client import MonitorClient
from exec_monitor.client.processes import Processes
from exec_monitor.demo.isolation import keep_away_from_robots
from exec_monitor.preemption.learning import train
from exec_monitor.preemption.model_store import MODEL_FOLDER, action_folder, preemption_root
from exec_monitor.preemption.signals import WRENCH
from fixtures.pressing import examples

CPU_ATTEMPTS, CANCEL_TASKS, ATTEMPTS = 2, 15, 20
DOMAIN = f"""
actions: {{insert: {{}}}}
scripts: {{assemble: {{steps: [{{preempt: insert, attempts: {ATTEMPTS}}}]}}}}
"""


def cpu(_data: Path, scratch: Path) -> dict[str, float]:
    """Compares the node with a plain subscriber, while it classifies and records 30 s attempts."""
    with _running_nodes(scratch) as (robot, processes):
        processes.start("benchmarks.preemption.plain_subscriber")
        robot.wait(lambda: robot.sensor.get_subscription_count() == 2)
        pids = [processes.pid(name) for name in ("ft_classifier", "plain_subscriber")]
        before, started = np.array([cpu_seconds(pid) for pid in pids]), time.monotonic()
        for _ in range(CPU_ATTEMPTS):
            robot.run_task(failures=0, seconds=SECONDS)
        lost = robot.stop_and_count_lost()
        used = np.array([cpu_seconds(pid) for pid in pids]) - before
        ours, plain = used / (time.monotonic() - started)
    return {
        "cpu_ratio": ours / plain,
        "cpu_share": ours,
        "cpu_share_plain": plain,
        "samples_lost": lost,
        "verdicts_judged": robot.classified_verdicts,
    }


def cancel(_data: Path, scratch: Path) -> dict[str, float]:
    """Measures the time from the deciding sample's stamp to the server's cancel request."""
    with _running_nodes(scratch) as (robot, _):
        for _ in range(CANCEL_TASKS):
            robot.run_task(failures=ATTEMPTS - 1, seconds=0.1)
    delays = np.array(
        [robot.cancel_times[goal] - stamp for goal, stamp in robot.deciding_stamps.items()]
    )
    median, p99 = np.quantile(delays * 1e3, [0.5, 0.99])
    return {"cancel_ms_p50": median, "cancel_ms_p99": p99, "cancels": len(delays)}


@contextmanager
def _running_nodes(scratch: Path) -> Iterator[tuple[PressRobot, Processes]]:
    keep_away_from_robots()
    os.environ["ROS_LOG_DIR"] = str(scratch)
    db, domain, params = scratch / "experience.db", scratch / "domain.yaml", scratch / "params.yaml"
    model = train(examples(100, SECONDS, RATE), WRENCH).model
    model.save(action_folder(preemption_root(db), "insert") / MODEL_FOLDER)
    domain.write_text(DOMAIN)
    params.write_text("/**: {ros__parameters: {mode: active, spared_share: 0.0}}")
    with (
        (scratch / "output").open("w") as output,
        Processes(output) as processes,
        MonitorClient() as client,
    ):
        parameters = {"db": str(db), "domain": str(domain)}
        processes.start_nodes(parameters, params_file=params, nodes=["ft_classifier", "executor"])
        robot = PressRobot(client)
        try:
            yield robot, processes
        finally:
            robot.close()
