"""Publishes each run of the executor with its prediction, for the logger to store."""

import sys
import time
from collections.abc import Callable, Collection
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import Any

from exec_monitor.assessment import Assessment
from exec_monitor.assessment.forecasting import Forecaster
from exec_monitor.domain.calls import Call
from exec_monitor.execution.task_runner import TaskResult, TaskRunner
from exec_monitor.experience.events import CANCELLED, FAILED, SUCCEEDED, TaskRun
from exec_monitor.ros.node import MonitorNode
from exec_monitor.ros.node_discovery import NodeDiscovery

_OUTCOMES = {"NONE": SUCCEEDED, "CANCELLED": CANCELLED}
_POLL_SECONDS = 0.25
_LONGEST_TEXT = 2_000
# A slow prediction runs beside the tree, which must get the interpreter back quickly to cancel.
_SWITCH_SECONDS = 0.0005


class RunRecorder:
    """Publishes a run as it begins, when its prediction is ready, and as it ends."""

    def __init__(self, node: MonitorNode, publish: Callable[[TaskRun], None]) -> None:
        self._node, self._publish = node, publish
        self._forecaster = Forecaster(node.settings["domain"])
        self._discovery = None if node.settings["db"] else NodeDiscovery(node)
        self._runs: dict[str, TaskRun] = {}  # Those that are running, or being predicted.
        self._predictions: dict[str, Future[Assessment]] = {}
        self._running, self._has_plan = "", False
        node.every(_POLL_SECONDS, self._poll)
        sys.setswitchinterval(_SWITCH_SECONDS)

    def follow(self, runner: TaskRunner, facts: Collection[Call]) -> None:
        """Notes a run's start, and has its first plan predicted. Call it after each tick.

        `facts` are those before the tick. A plan's first tick sends no goal.
        """
        if not runner.has_begun:
            return
        if self._running != runner.id:
            self._running, self._has_plan = runner.id, False
            self._runs[runner.id] = TaskRun(
                id=runner.id, task=runner.name[:_LONGEST_TEXT], start=time.time()
            )
            why = (
                "A sentence is planned as it goes." if runner.is_sentence else "No plan had begun."
            )
            self._update(runner.id, prediction=why)
        if runner.last_plan and not self._has_plan and not runner.is_sentence:
            self._has_plan = True
            self._runs[runner.id] = replace(self._runs[runner.id], prediction="It was not ready.")
            self._predictions[runner.id] = self._forecaster.predict(
                runner.last_plan, facts, self._store()
            )
            self._poll()

    def end(self, runner: TaskRunner, result: TaskResult) -> None:
        """Publishes how a task ended. A task that failed its check is not a run."""
        if self._running == runner.id:
            self._running = ""
            self._update(
                runner.id,
                outcome=_OUTCOMES.get(result.code, FAILED),
                reason=result.message[:_LONGEST_TEXT],
                duration=runner.duration,
                switches=runner.switches,
                recoveries=runner.recoveries,
                steps=tuple(runner.steps),
            )

    def _store(self) -> Path:
        nodes = self._discovery.nodes(self._node.get_namespace()) if self._discovery else {}
        logged = (
            nodes["experience_logger"].values.get("store") if "experience_logger" in nodes else ""
        )
        return Path(logged) if logged else self._node.store_path

    def _poll(self) -> None:
        if self._discovery:
            self._discovery.poll()
        for run_id in [each for each, answer in self._predictions.items() if answer.done()]:
            self._update(run_id, **_predicted(self._predictions.pop(run_id)))

    def _update(self, run_id: str, **fields: Any) -> None:
        self._runs[run_id] = replace(self._runs[run_id], **fields)
        self._publish(self._runs[run_id])
        if run_id != self._running and run_id not in self._predictions:
            del self._runs[run_id]


def _predicted(future: "Future[Assessment]") -> dict[str, Any]:
    if error := future.exception():
        return {"prediction": str(error)[:_LONGEST_TEXT]}
    answer = future.result()
    fields = {"predicted_success": answer.success_probability, "prediction": answer.summary}
    if seconds := answer.duration:
        fields |= {f"predicted_{name}": getattr(seconds, name) for name in ("q05", "q50", "q95")}
    return fields
