"""Implements `exec-monitor backtest`."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from exec_monitor.cli.files import replacing
from exec_monitor.cli.in_flight import InFlight, print_in_flight, write_in_flight
from exec_monitor.cli.options import AsJson, Db, DomainFile, Namespace, Plot
from exec_monitor.cli.output import CommandError, print_json, print_scores, progress
from exec_monitor.common.wording import counted
from exec_monitor.domain import load_domain
from exec_monitor.experience import Attempt, Store, default_store_path
from exec_monitor.experience.csv_log.writing import as_date, as_text
from exec_monitor.experience.nesting import NestingCache
from exec_monitor.models import backtest as backtesting
from exec_monitor.models.model import DEFAULT_MODEL, model_names

_HEADER = ("action", "start", "outcome", "duration", "p_success", "q05", "q25", "q50", "q75", "q95")
_SCORES = {
    "brier": ("Brier score of success", "{:.4f}", "0"),
    "brier_first_tries": ("  of first tries", "{:.4f}", "0"),
    "brier_retries": ("  of retries", "{:.4f}", "0"),
    "pinball": ("Pinball loss of duration", "{:.3g} s", "0 s"),
    "coverage": ("Durations inside 5% to 95%", "{:.1%}", "90%"),
}


def backtest(
    db: Db = None,
    domain: DomainFile = None,
    predictions: Annotated[Path | None, typer.Option(help="Write each prediction as CSV.")] = None,
    in_flight: InFlight = None,
    plot: Plot = None,
    namespace: Namespace = "",
    as_json: AsJson = False,
) -> None:
    """Predict each attempt from those that had ended before it, and score every model."""
    declared, results = load_domain(domain) if domain else None, []
    with Store(db or default_store_path(namespace)) as store, progress() as show:
        if not store.extent().count:
            raise CommandError(f"{store.path}: The store is empty. Import a log first.")
        nesting, extra = NestingCache(store).read(), {}
        count = sum(n.total() for name, n in store.totals().items() if name not in nesting.leaves)

        def attempts() -> Iterator[Attempt]:
            return (each for each in store.attempts() if each.action not in nesting.leaves)

        for result in backtesting.backtest(attempts(), declared):
            results.append(result)
            show(f"Predicted {len(results):,} of {count:,} attempts")
        if in_flight:
            extra["in_flight"] = write_in_flight(attempts(), declared, nesting, in_flight, show)
    # Inner goals are many and short, and would drown the goals that somebody asked for.
    scored = [each for each in results if not nesting.is_inner(each.observation.action)]
    if predictions:
        _write_predictions(results, predictions)
    if plot:
        from exec_monitor.cli.plots import plot_backtest

        plot_backtest(scored, plot)

    scores = {name: asdict(backtesting.score(scored, name)) for name in model_names()}
    if as_json:
        print_json({"attempts": len(results)} | scores | extra)
        return
    print(f"{counted(len(results), 'attempt')}, each predicted from those that had ended.")
    if inner := len(results) - len(scored):
        print(f"{inner:,} are of actions that run inside other goals, and are not scored.")
    print()
    print_scores(_SCORES, {name.capitalize(): each for name, each in scores.items()})
    if extra:
        print_in_flight(extra["in_flight"])


def _write_predictions(results: Sequence[backtesting.PredictedAttempt], path: Path) -> None:
    with replacing(path) as file:
        writer = csv.writer(file)
        writer.writerow(_HEADER)
        for attempt, predictions in results:
            chance, quantiles = predictions[DEFAULT_MODEL]
            start = as_date(attempt.robot_start)
            actual = as_text(attempt.action), start, attempt.outcome.value, attempt.duration
            figures = [f"{figure:.6g}" for figure in (chance, *(quantiles or ()))]
            writer.writerow([*actual, *figures, *[""] * (6 - len(figures))])
