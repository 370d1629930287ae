"""The `demo` command, which runs one of the demos and prints what happened."""

import signal
import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer

from exec_monitor.cli.options import require_ros
from exec_monitor.cli.output import CommandError, print_table, progress
from exec_monitor.common.extras import require_extra
from exec_monitor.common.wording import counted, percent
from exec_monitor.models.distribution import wilson_interval

if TYPE_CHECKING:
    from exec_monitor.demo.fetchit import PredictedAndActual

_DEMOS = ("fetch", "switching", "insertion", "recovery")
_ROW_SECONDS = 6  # The switching demo's table has one row for each such period.


def demo(
    name: Annotated[str, typer.Argument(help=f"One of: {', '.join(_DEMOS)}.")] = "fetch",
    seed: Annotated[int, typer.Option(min=0, help="The simulated robot's random seed.")] = 0,
    practice: Annotated[
        int | None,
        typer.Option(
            min=1, help="Practice runs of each task. The default is 25, or 80 for insertion."
        ),
    ] = None,
    runs: Annotated[
        int, typer.Option(min=1, help="Runs after the practice, for fetch and insertion.")
    ] = 60,
    db: Annotated[Path | None, typer.Option(help="Keep the demo's store in this file.")] = None,
) -> None:
    """Run the monitor beside a simulated robot."""
    if name not in _DEMOS:
        raise CommandError(f"There is no demo {name!r}. Choose one of: {', '.join(_DEMOS)}.")
    require_ros()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    if name == "fetch":
        _run_fetch(seed, practice or 25, runs, db)
    elif name == "switching":
        _run_switching(seed, practice or 25, db)
    elif name == "recovery":
        _run_recovery(seed, db)
    else:
        _run_insertion(seed, practice or 80, runs, db)


def _run_recovery(seed: int, db: Path | None) -> None:
    for extra in ("sim", "train", "plan"):
        require_extra(extra)
    from exec_monitor.demo.recovery import SENTENCE, run_demo

    with progress() as show:
        outcome = run_demo(seed=seed, db=db, progress=show)
    print(f'A simulated robot was told: "{SENTENCE}".\n')
    print_table(["Goal", "Step"], (step for _, *step in outcome.steps))
    for recovery in outcome.recoveries:
        print(f"\n{recovery.story}")
    if outcome.result.error_code:
        raise CommandError(outcome.result.error_msg)
    print("\nThe task is done.")


def _run_insertion(seed: int, practice: int, runs: int, db: Path | None) -> None:
    require_extra("sim")
    require_extra("train")
    from exec_monitor.demo.insertion import run_demo

    with progress() as show:
        outcome = run_demo(seed=seed, practice=practice, runs=runs, db=db, progress=show)
    phases = {"Collecting": outcome.collecting, "Shadow": outcome.shadow, "On": outcome.preemptive}
    print("A simulated UR5e inserted bearings, trying each until it was seated.\n")
    print_table(
        ["Preemption", ">Bearings", ">Attempts", ">Preempted", ">Seconds a bearing"],
        (
            (name, len(p.makespans), p.attempts, p.preemptions, f"{np.mean(p.makespans):.1f}")
            for name, p in phases.items()
            if p.makespans
        ),
    )
    model = outcome.training.model.description
    print(
        f"\nFrom the {model.evidence.attempts} recorded attempts, the method {model.method} was "
        f"expected to save {model.evidence.saving:.0%}."
    )
    if not outcome.preemptive.makespans:
        print("In shadow mode no saving was shown with 95% confidence, so preemption stayed off.")
        return
    before = np.mean(outcome.collecting.makespans + outcome.shadow.makespans)
    saving = 1 - np.mean(outcome.preemptive.makespans) / before
    print(f"The robot checked that in shadow mode, turned preemption on, and saved {saving:.0%}.")


def _run_switching(seed: int, practice: int, db: Path | None) -> None:
    from exec_monitor.demo.switching import run_demo

    with progress() as show:
        delivery = run_demo(seed=seed, practice=practice, db=db, progress=show)
    print(f"A simulated courier practised {counted(practice, 'time')}. Now the hall is blocked.\n")
    rows = {int(moment[0] // _ROW_SECONDS): moment for moment in delivery.moments}
    plans = list(delivery.moments[0][2]) if delivery.moments else []
    print_table(
        [">Seconds", "Step", *(f">Utility of {plan}" for plan in plans)],
        (
            (f"{seconds:.0f}", step, *(f"{u:.0f}" for u in utilities.values()))
            for seconds, step, utilities in rows.values()
        ),
    )
    for seconds, reason in delivery.reasons:
        print(f"\nChanged plan at {seconds:.0f} s. {reason}")
    result = delivery.result
    ending = "in time" if result.in_time else result.error_msg or "late"
    print(f"\nEnded after {result.duration:.0f} s, on the plan {result.plan}: {ending}.")


def _run_fetch(seed: int, practice: int, runs: int, db: Path | None) -> None:
    from exec_monitor.demo.fetchit import run_demo

    with progress() as show:
        practised, comparisons = run_demo(
            seed=seed, practice=practice, runs=runs, db=db, progress=show
        )
    print(f"A simulated Fetch practised, and the monitor logged {counted(practised, 'attempt')}.")
    for comparison in comparisons:
        print(f"\n{comparison.task}\n{comparison.predicted.summary}\n")
        print_table(
            ["", "Predicted", f"Actual, {counted(runs, 'run')}"], _comparison_rows(comparison)
        )


def _comparison_rows(comparison: "PredictedAndActual") -> list[tuple[str, str, str]]:
    predicted, actual = comparison.predicted, comparison.actual
    seconds = [run.seconds for run in actual if not run.failed_step]
    expected = predicted.duration
    risks: dict[str, float] = {}
    for risk in predicted.failures:
        risks[risk.step] = risks.get(risk.step, 0.0) + risk.probability
    failed = Counter(run.failed_step for run in actual)
    return [
        (
            "Success",
            _format_share(predicted.success_probability, predicted.success_interval),
            _format_share(len(seconds) / len(actual), wilson_interval(len(seconds), len(actual))),
        ),
        (
            "Seconds, median (5% to 95%)",
            _format_quantiles(expected.q05, expected.q50, expected.q95) if expected else "-",
            _format_quantiles(*np.quantile(seconds, [0.05, 0.5, 0.95])) if seconds else "-",
        ),
        *(
            (f"Fails at {step}", percent(risks[step]), percent(failed[step] / len(actual)))
            for step in sorted(risks, key=lambda step: -risks[step])[:2]
        ),
    ]


def _format_share(share: float, interval: tuple[float, float]) -> str:
    return f"{percent(share)} ({percent(interval[0])} to {percent(interval[1])})"


def _format_quantiles(low: float, median: float, high: float) -> str:
    return f"{median:.0f} ({low:.0f} to {high:.0f})"
