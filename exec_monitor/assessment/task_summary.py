"""Compares each task's stored runs with what was predicted for them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean, median

from exec_monitor.experience.events import FAILED, SUCCEEDED, TaskRun

# The command line and the dashboard show this under a table of summaries.
LEGEND = (
    "A run is compared if it had a prediction, and succeeded or failed.",
    "Actual counts only the successes that needed no switch or recovery.",
    "If the predictions are right, Actual is within Predicted's margin 19 times in 20.",
    "Expected and Took are medians over the successes that Actual counts.",
)
_Z_95 = 1.96


@dataclass(frozen=True, kw_only=True)
class TaskSummary:
    """Compares one task's runs with their predictions, with the fields of `TaskSummary.msg`."""

    task: str
    runs: int
    successes: int
    failures: int
    compared: int
    predicted_success: float | None = None
    actual_success: float | None = None
    sampling_error: float | None = None
    predicted_seconds: float | None = None
    actual_seconds: float | None = None
    coverage: float | None = None


def summarise_tasks(runs: Iterable[TaskRun]) -> list[TaskSummary]:
    """Returns one summary for each task, the most often run first."""
    by_task: dict[str, list[TaskRun]] = defaultdict(list)
    for run in runs:
        by_task[run.task].append(run)
    summaries = (_summary(task, own) for task, own in by_task.items())
    return sorted(summaries, key=lambda summary: -summary.runs)


def _summary(task: str, runs: Sequence[TaskRun]) -> TaskSummary:
    outcomes = [run.outcome for run in runs]
    ended = [run for run in runs if run.outcome in (SUCCEEDED, FAILED)]
    chances = [run.predicted_success for run in ended if run.predicted_success is not None]
    # A prediction is for the first plan alone, so a run that needed more does not confirm it.
    as_planned = [
        run
        for run in ended
        if run.predicted_success is not None
        and run.outcome == SUCCEEDED
        and not (run.switches or run.recoveries)
    ]
    figures = _durations(as_planned)
    if chances:
        figures["predicted_success"] = fmean(chances)
        figures["actual_success"] = len(as_planned) / len(chances)
        spread = math.sqrt(sum(max(chance * (1 - chance), 0.0) for chance in chances))
        figures["sampling_error"] = _Z_95 * spread / len(chances)
    return TaskSummary(
        task=task,
        runs=len(runs),
        successes=outcomes.count(SUCCEEDED),
        failures=outcomes.count(FAILED),
        compared=len(chances),
        **figures,
    )


def _durations(runs: Sequence[TaskRun]) -> dict[str, float]:
    rows = ((r.duration, r.predicted_q05, r.predicted_q50, r.predicted_q95) for r in runs)
    timed = [known for row in rows if len(known := [x for x in row if x is not None]) == len(row)]
    if not timed:
        return {}
    return {
        "predicted_seconds": median(middle for _, _, middle, _ in timed),
        "actual_seconds": median(actual for actual, *_ in timed),
        "coverage": fmean(low <= actual <= high for actual, low, _, high in timed),
    }
