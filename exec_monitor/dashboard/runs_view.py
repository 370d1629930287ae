"""The executor's runs, with what was predicted against what happened."""

import math
from collections.abc import Collection
from typing import Any

from exec_monitor.common.wording import percent
from exec_monitor.dashboard.actions_view import overview_hint
from exec_monitor.dashboard.parts import Text, TitledBox, View, seconds_cell, stack, time_cell
from exec_monitor.dashboard.robot_link import RobotLink
from exec_monitor.dashboard.table import Cell, Row, Table

_SIGNS = {"succeeded": "✓", "failed": "✗", "cancelled": "■"}
_LEGEND = (
    "Compared are the runs that had a prediction and were not cancelled. With right predictions, "
    "Actual is inside the margin 19 times in 20. It leaves out successes that needed a switch or "
    "a recovery. Times are medians of successes."
)


class RunsView(View):
    """The steps are those of the selected run."""

    TITLE = "Runs"
    WANTS_OVERVIEW = True

    def __init__(self) -> None:
        super().__init__()
        self.tasks = Table(
            *("Task", ">Runs", ">Succeeded", ">Compared", ">Predicted", ">Actual", ">Expected"),
            *(">Took", ">In 5% to 95%", ""),
            sort_by=1,
        )
        self.runs = Table(
            "Start", "Task", ">Chance", "Outcome", ">Expected", ">Took", "Why", sort_by=0
        )
        self.steps = Table(">At", "Step", "Call", "Outcome", ">Took", "Why")
        self.prediction = Text()
        self._steps = TitledBox("", self.steps)
        tasks = TitledBox("Predicted against actual", stack(None, (self.tasks, 1), Text(_LEGEND)))
        runs = TitledBox("The latest runs", self.runs)
        self._all = TitledBox(
            "", stack(None, (tasks, 3), (runs, 4), (self._steps, 3), self.prediction)
        )
        stack(self, self._all)
        self._reply: Any = None
        self._by_start: dict[str, Any] = {}

    def refresh(self, link: RobotLink, nodes: Collection[str]) -> None:
        if (reply := link.overview.reply) is not self._reply:
            self._reply, runs = reply, reply.runs if reply else []
            self._by_start = {time_cell(run.start).text: run for run in runs}
            self.tasks.show_rows([_task_row(task) for task in reply.tasks] if reply else [])
            self.runs.show_rows([_run_row(run) for run in runs])
        empty = "No run is stored. Run a task from Assess, with experience_logger running."
        self._all.hint("" if self._by_start else overview_hint(link, nodes) or empty)
        if row := self.runs.selected():
            run = self._by_start[row[0]]
            self.steps.show_rows([_step_row(step) for step in run.steps])
            self._steps.title.say(f"The last steps of the run at {row[0]}")
            self._steps.hint("" if run.steps else "None is stored. They come when the run ends.")
            self.prediction.say(run.prediction and f"Prediction: {run.prediction}")


def _task_row(task: Any) -> Row:
    predicted = actual = _share_cell(math.nan)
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
        _share_cell(task.coverage),
        "",  # The last column takes the spare room.
    )


def _run_row(run: Any) -> Row:
    extras = {"switches": run.switches, "recoveries": run.recoveries}
    needed = ", ".join(f"{name}: {count}" for name, count in extras.items() if count)
    return (
        time_cell(run.start),
        run.task,
        _share_cell(run.predicted_success),
        _outcome(run.outcome) + (needed and f" ({needed})"),
        *map(seconds_cell, (run.predicted_q50, run.duration)),
        run.reason,
    )


def _step_row(step: Any) -> Row:
    outcome = _outcome("succeeded" if step.succeeded else "failed")
    at, took = f"{step.elapsed:.1f} s", seconds_cell(step.duration)
    return at, step.position, step.step, outcome, took, step.reason


def _outcome(outcome: str) -> str:
    return f"{_SIGNS.get(outcome, '○')} {outcome}"


def _share_cell(share: float) -> Cell:
    return Cell(percent(share), share) if math.isfinite(share) else Cell("-", -1.0)
