"""The Runs tab: the executor's runs, with what was predicted against what happened."""

import math
from collections.abc import Collection
from typing import Any

from exec_monitor.assessment.task_summary import LEGEND
from exec_monitor.dashboard.components import TabView, TextLabel, TitledBox, overview_hint, stack
from exec_monitor.dashboard.robot_link import RobotLink
from exec_monitor.dashboard.table import Cell, Row, TextTable, percent_cell, seconds_cell, time_cell

_OUTCOME_SYMBOLS = {"succeeded": "✓", "failed": "✗", "cancelled": "■"}


class RunsView(TabView):
    """Shows a summary of each task, the latest runs, and the steps of the selected run."""

    TITLE = "Runs"
    WANTS_OVERVIEW = True

    def __init__(self) -> None:
        super().__init__()
        self.tasks = TextTable(
            *("Task", ">Runs", ">Succeeded", ">Compared", ">Predicted", ">Actual", ">Expected"),
            *(">Took", ">In 5% to 95%", ""),
            sort_by=1,
        )
        self.runs = TextTable(
            "Start", "Task", ">Chance", "Outcome", ">Expected", ">Took", "Reason", sort_by=0
        )
        self.steps = TextTable(">Task time", "Step", "Call", "Outcome", ">Took", "Reason")
        self.prediction = TextLabel()
        self._steps = TitledBox("", self.steps)
        tasks = TitledBox(
            "Predicted against actual", stack(None, (self.tasks, 1), TextLabel(" ".join(LEGEND)))
        )
        runs = TitledBox("The latest runs", self.runs)
        self._content = TitledBox(
            "", stack(None, (tasks, 3), (runs, 4), (self._steps, 3), self.prediction)
        )
        stack(self, self._content)
        self._reply: Any = None
        self._by_start: dict[str, Any] = {}

    def refresh(self, link: RobotLink, nodes: Collection[str]) -> None:
        if (reply := link.overview.reply) is not self._reply:
            self._reply, runs = reply, reply.runs if reply else []
            self._by_start = {time_cell(run.start).text: run for run in runs}
            self.tasks.show_rows([_task_row(task) for task in reply.tasks] if reply else [])
            self.runs.show_rows([_run_row(run) for run in runs])
        empty = "No run is stored. Run a task from Assess, with experience_logger running."
        self._content.show_hint("" if self._by_start else overview_hint(link, nodes) or empty)
        if row := self.runs.selected():
            run = self._by_start[row[0]]
            self.steps.show_rows([_step_row(step) for step in run.steps])
            self._steps.title.show_text(f"The last steps of the run at {row[0]}")
            self._steps.show_hint("" if run.steps else "No step is stored until the run has ended.")
            self.prediction.show_text(run.prediction and f"Prediction: {run.prediction}")


def _task_row(task: Any) -> Row:
    predicted = actual = percent_cell(math.nan)
    if task.compared:
        text = f"{task.predicted_success:.1%} ± {100 * task.sampling_error:.1f}"
        predicted = Cell(text, task.predicted_success)
        actual = Cell(f"{task.actual_success:.1%}", task.actual_success)
    return (
        task.task,
        *(Cell(f"{count:,}", count) for count in (task.runs, task.successes, task.compared)),
        predicted,
        actual,
        *map(seconds_cell, (task.predicted_seconds, task.actual_seconds)),
        percent_cell(task.coverage),
        "",  # The last column takes the spare room.
    )


def _run_row(run: Any) -> Row:
    extras = {"switches": run.switches, "recoveries": run.recoveries}
    needed = ", ".join(f"{name}: {count}" for name, count in extras.items() if count)
    return (
        time_cell(run.start),
        run.task,
        percent_cell(run.predicted_success),
        _outcome(run.outcome) + (needed and f" ({needed})"),
        *map(seconds_cell, (run.predicted_q50, run.duration)),
        run.reason,
    )


def _step_row(step: Any) -> Row:
    outcome = _outcome("succeeded" if step.succeeded else "failed")
    at, took = f"{step.elapsed:.1f} s", seconds_cell(step.duration)
    return at, step.position, step.step, outcome, took, step.reason


def _outcome(outcome: str) -> str:
    return f"{_OUTCOME_SYMBOLS.get(outcome, '○')} {outcome}"
