"""Implements `exec-monitor backtest --in-flight`."""

import csv
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from exec_monitor.cli.files import replacing
from exec_monitor.cli.output import print_scores
from exec_monitor.common.wording import counted
from exec_monitor.domain import Domain
from exec_monitor.experience import Attempt
from exec_monitor.experience.csv_log.writing import as_date, as_text
from exec_monitor.experience.nesting import Nesting
from exec_monitor.models.in_flight.backtest import (
    QUANTILES,
    PredictedSecond,
    Tally,
    backtest_in_flight,
)

InFlight = Annotated[
    Path | None,
    typer.Option(help="Also predict each second of each attempt, and write that as CSV."),
]

_HEADER = (
    "action",
    "start",
    "outcome",
    "duration",
    "elapsed",
    "p_success",
    "q05",
    "q50",
    "q95",
    "give_up",
)
_SCORES = {
    "brier": ("Brier score of success", "{:.4f}", "0"),
    "time_left_error": ("Mean error of the time left", "{:.3g} s", "0 s"),
    "coverage": ("Time left inside 5% to 95%", "{:.1%}", "90%"),
}


def write_in_flight(
    attempts: Iterable[Attempt],
    domain: Domain | None,
    nesting: Nesting,
    path: Path,
    show: Callable[[str], None],
) -> dict[str, Any]:
    """Writes a row for each second in flight, and returns the scores of the outer goals."""
    model, clock, count = Tally(), Tally(), 0
    with replacing(path) as file:
        writer = csv.writer(file)
        writer.writerow(_HEADER)
        for rows, second in enumerate(backtest_in_flight(attempts, domain), start=1):
            writer.writerow(_row(second))
            if not nesting.is_inner(second.observation.action):
                model.add(second, second.estimate)
                clock.add(second, second.by_clock)
                count += 1
            show(f"Predicted {rows:,} seconds in flight")
    return {"seconds": count, **asdict(model.scores()), "clock": asdict(clock.scores())}


def print_in_flight(scores: Mapping[str, Any]) -> None:
    """Prints what `write_in_flight` returned."""
    print(f"\n{counted(scores['seconds'], 'second')} in flight, not counting inner goals.\n")
    print_scores(_SCORES, {"In flight": scores, "Clock alone": scores["clock"]})


def _row(second: PredictedSecond) -> list[object]:
    goal, (chance, quantiles) = second.observation, second.estimate
    return [
        *(as_text(goal.action), as_date(goal.robot_start), goal.outcome.value, goal.duration),
        *(second.elapsed, f"{chance:.6g}"),
        *([f"{seconds:.6g}" for seconds in quantiles] if quantiles else [""] * len(QUANTILES)),
        int(second.give_up),
    ]
