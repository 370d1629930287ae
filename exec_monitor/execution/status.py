"""The running plan's tree, as rows for a display."""

import time
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from py_trees.behaviour import Behaviour
from py_trees.common import Status
from rclpy.node import Node

import exec_monitor.msg as msg
from exec_monitor.behaviours.world import World
from exec_monitor.execution.task_runner import TaskRunner
from exec_monitor.ros.node import LATCHED

MAX_ROWS = 300
_PERIOD = 0.2
_AROUND = 15  # Children shown to each side of the current one.
_STATUSES = {Status.RUNNING: "running", Status.SUCCESS: "succeeded", Status.FAILURE: "failed"}


class Row(NamedTuple):
    """The fields of `OutlineRow.msg`."""

    depth: int
    name: str
    status: str
    message: str


class OutlinePublisher:
    """Publishes the rows when they change. A branch is opened while it runs, or where it failed."""

    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(
            msg.TaskOutline, "exec_monitor/task_outline", LATCHED
        )
        self._shown: tuple[str, list[Row]] = "", []
        self._due = 0.0

    def show(self, task_id: str, plan: Behaviour | None, *, is_final: bool) -> None:
        """A plan that has been halted has lost its statuses, so its last rows stay."""
        is_due = is_final or time.monotonic() >= self._due
        if not (plan and is_due) or plan.status == Status.INVALID:
            return
        self._due, rows = time.monotonic() + _PERIOD, list(islice(_rows(plan, 0), MAX_ROWS))
        if (task_id, rows) != self._shown:
            self._shown = task_id, rows
            messages = [msg.OutlineRow(**row._asdict()) for row in rows]
            self._publisher.publish(msg.TaskOutline(task_id=task_id, rows=messages))


def _rows(at: Behaviour, depth: int) -> Iterator[Row]:
    status = _STATUSES.get(at.status, "waiting")
    message = at.feedback_message if at.feedback_message != status != "waiting" else ""
    shown = at
    while len(shown.children) == 1 and shown.children[0].name in (at.name, "steps"):
        shown = shown.children[0]
    yield Row(depth, at.name[:200], status, message[:200])
    if not depth or at.status in (Status.RUNNING, Status.FAILURE):
        first = max(getattr(shown, "index", 0) - _AROUND, 0)
        for child in shown.children[first : first + 2 * _AROUND]:
            yield from _rows(child, depth + 1)


def task_state(job: TaskRunner, world: World) -> Any:
    """A `TaskState`."""
    entry, step, is_interruptible = job.place()
    state = msg.TaskState(
        task_id=job.id,
        revision=job.revision,
        goals=job.goals,
        elapsed=job.stopwatch.read(),
        facts=sorted(map(str, world.facts)),
        goal=job.goal,
        plan=job.last_plan if job.running >= 0 else "",
        plan_index=job.running,
        failed_plans=sorted(job.failed),
        entry=entry,
        is_interruptible=is_interruptible,
        waiting_for=job.waiting_for,
        step_failure=job.steps[-1].reason if job.steps else "",
    )
    if step:
        state.step, state.position = str(step.act.call), step.act.site.number
        state.step_elapsed = step.elapsed
        state.goal_id.uuid = list(step.goal_id or bytes(16))
    return state
