"""The `runs` command, which lists the executor's runs beside their predictions."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Annotated

import typer

from exec_monitor.assessment.task_summary import LEGEND, TaskSummary, summarise_tasks
from exec_monitor.cli.options import AsJson, Db, Namespace
from exec_monitor.cli.output import local_time, print_json, print_notes, print_table
from exec_monitor.common.wording import counted, percent, span
from exec_monitor.domain.calls import clean_text
from exec_monitor.experience import Store, default_store_path
from exec_monitor.experience.events import TaskRun

SHOWN_RUNS = 10


def runs(
    db: Db = None,
    last: Annotated[
        int | None, typer.Option(min=1, help="Show only this many of the latest runs.")
    ] = None,
    steps: Annotated[bool, typer.Option("--steps", help="List each run's steps.")] = False,
    namespace: Namespace = "",
    as_json: AsJson = False,
) -> None:
    """List the runs of tasks, beside what was predicted."""
    with Store(db or default_store_path(namespace)) as store:
        stored = store.task_runs(last, with_steps=as_json or steps)
    if as_json:
        print_json([asdict(run) for run in stored])
    elif not stored:
        print("No run is stored. Start the nodes, and try 'exec-monitor run'.")
    else:
        shown = stored[-(last or SHOWN_RUNS) :]
        if len(shown) < len(stored):
            print(f"The last {len(shown)} of {counted(len(stored), 'run')}; --last shows more.\n")
        _print_runs(shown)
        print()
        _print_summaries(summarise_tasks(stored))


def _print_runs(shown: Sequence[TaskRun]) -> None:
    rows = []
    for run in shown:
        chance, expected = (
            _or_dash(run.predicted_success, percent),
            _or_dash(run.predicted_q50, span),
        )
        cells = chance, run.outcome, expected, _or_dash(run.duration, span), clean_text(run.reason)
        rows.append((local_time(run.start), clean_text(run.task), *cells))
        for step in run.steps:
            name = clean_text(f"{step.position} {step.step}")
            outcome = "ok" if step.succeeded else "failed"
            cells = "", outcome, "", span(step.duration), clean_text(step.reason)
            rows.append(("", f"  {name}", *cells))
    print_table(["Start", "Task", ">Chance", "Outcome", ">Expected", ">Took", "Why"], rows)


def _print_summaries(summaries: Sequence[TaskSummary]) -> None:
    headings = "Task", ">Runs", ">Succeeded", ">Compared", ">Predicted", ">Actual"
    print_table(
        [*headings, ">Expected", ">Took", ">In 5% to 95%"],
        (
            (
                clean_text(each.task),
                *(f"{count:,}" for count in (each.runs, each.successes, each.compared)),
                _predicted(each),
                _or_dash(each.actual_success, "{:.1%}".format),
                _or_dash(each.predicted_seconds, span),
                _or_dash(each.actual_seconds, span),
                _or_dash(each.coverage, percent),
            )
            for each in summaries
        ),
    )
    print_notes(LEGEND)


def _predicted(summary: TaskSummary) -> str:
    if summary.predicted_success is None or summary.sampling_error is None:
        return "-"
    return f"{summary.predicted_success:.1%} ± {100 * summary.sampling_error:.1f}"


def _or_dash(number: float | None, format_number: Callable[[float], str]) -> str:
    return "-" if number is None else format_number(number)
