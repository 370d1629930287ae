"""`exec-monitor runs`, and the comparison of predictions with runs."""

import pytest
from support.commands import json_output, output
from support.records import attempts

from exec_monitor.assessment.task_summary import summarise_tasks
from exec_monitor.experience.events import StepRun, TaskRun


def task_run(number, outcome, **fields):
    predicted = {
        "predicted_success": 0.5,
        "predicted_q05": 1,
        "predicted_q50": 2,
        "predicted_q95": 3,
    }
    defaults = {"task": "pick", "duration": 2.5, **predicted, **fields}
    return TaskRun(id=str(number), start=1_700_000_000.0 + number, outcome=outcome, **defaults)


def test_only_finished_runs_with_a_prediction_are_compared():
    runs = [
        task_run(1, "succeeded"),
        task_run(2, "succeeded", duration=9.0),
        task_run(3, "succeeded", recoveries=1),
        task_run(4, "failed"),
        task_run(5, "cancelled"),
        task_run(6, "unfinished"),
        task_run(7, "succeeded", predicted_success=None),
    ]
    (summary,) = summarise_tasks(runs)
    assert (summary.runs, summary.successes, summary.compared) == (7, 4, 4)
    assert (summary.actual_success, summary.coverage) == (0.5, 0.5)
    assert summary.sampling_error == pytest.approx(1.96 * 0.25)


def test_runs_and_the_report_show_the_history_as_text(store, db, tmp_path):
    step = StepRun(position="1", step="pick", duration=1, succeeded=False, reason="\x1b[2Jslipped")
    store.add(attempts("pick", "sf"))
    store.add_events([task_run(2, "unfinished"), task_run(1, "succeeded", task="<b>lift")])
    store.add_events([task_run(2, "failed", steps=(step,))])
    listed = json_output("runs", "--db", db)
    assert [(each["task"], each["outcome"]) for each in listed] == [
        ("<b>lift", "succeeded"),
        ("pick", "failed"),
    ]
    printed = output("runs", "--db", db, "--steps")
    assert ("slipped" in printed, "\x1b" in printed, "50.0% ± 98.0" in printed) == (
        True,
        False,
        True,
    )
    output("report", tmp_path / "report.html", "--db", db)
    page = (tmp_path / "report.html").read_text()
    assert ("predicted against actual" in page, "&lt;b&gt;lift" in page) == (True, True)
