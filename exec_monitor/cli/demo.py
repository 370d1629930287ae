"""`exec-monitor demo`."""

import signal
import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer

from exec_monitor.assessment.wording import counted, percent
from exec_monitor.cli.options import require_ros
from exec_monitor.cli.output import print_table, progress

if TYPE_CHECKING:
    from exec_monitor.demo.fetchit import Comparison


def demo(
    seed: Annotated[int, typer.Option(min=0, help="Seeds the simulated robot.")] = 0,
    practice: Annotated[int, typer.Option(min=1, help="Practice runs of each task.")] = 25,
    runs: Annotated[int, typer.Option(min=1, help="Runs of each task after the prediction.")] = 60,
    db: Annotated[Path | None, typer.Option(help="Keep the robot's experience here.")] = None,
) -> None:
    """Let a simulated Fetch practise, predict two tasks, run them, and compare."""
    require_ros()
    from exec_monitor.demo.fetchit import run_demo

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    with progress() as show:
        practised, comparisons = run_demo(
            seed=seed, practice=practice, runs=runs, db=db, progress=show
        )
    print(f"A simulated Fetch practised, and the monitor logged {counted(practised, 'attempt')}.")
    for comparison in comparisons:
        print(f"\n{comparison.task}\n{comparison.predicted.summary}\n")
        print_table(["", "Predicted", f"Actual, {counted(runs, 'run')}"], _rows(comparison))


def _rows(comparison: "Comparison") -> list[tuple[str, str, str]]:
    predicted, actual = comparison.predicted, comparison.actual
    seconds = [run.seconds for run in actual if not run.failed_step]
    expected = predicted.duration
    low, high = map(percent, predicted.success_interval)
    risks: dict[str, float] = {}
    for risk in predicted.failures:
        risks[risk.step] = risks.get(risk.step, 0.0) + risk.probability
    failed = Counter(run.failed_step for run in actual)
    return [
        (
            "Success",
            f"{percent(predicted.success_probability)} ({low} to {high})",
            percent(len(seconds) / len(actual)),
        ),
        (
            "Seconds, median (5% to 95%)",
            _seconds(expected.q05, expected.q50, expected.q95) if expected else "-",
            _seconds(*np.quantile(seconds, [0.05, 0.5, 0.95])) if seconds else "-",
        ),
        *(
            (f"Fails at {step}", percent(risks[step]), percent(failed[step] / len(actual)))
            for step in sorted(risks, key=lambda step: -risks[step])[:2]
        ),
    ]


def _seconds(low: float, median: float, high: float) -> str:
    return f"{median:.0f} ({low:.0f} to {high:.0f})"
