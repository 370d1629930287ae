"""`exec-monitor backtest`."""

import csv
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from exec_monitor.cli.files import replacing
from exec_monitor.cli.options import AsJson, Db, DomainFile, Namespace, Plot
from exec_monitor.cli.output import CommandError, print_json, print_table, progress
from exec_monitor.common.wording import counted
from exec_monitor.domain import load_domain
from exec_monitor.experience import Store, default_store_path
from exec_monitor.experience.csv_log.writing import as_date, as_text
from exec_monitor.models import backtest as model

_HEADER = ("action", "start", "outcome", "duration", "p_success", "q05", "q25", "q50", "q75", "q95")
_SCORES = {
    "brier": ("Brier score of success", "{:.4f}", "0"),
    "pinball": ("Pinball loss of duration", "{:.3g} s", "0 s"),
    "coverage": ("Durations inside 5% to 95%", "{:.1%}", "90%"),
}


def backtest(
    db: Db = None,
    domain: DomainFile = None,
    predictions: Annotated[Path | None, typer.Option(help="Write each prediction as CSV.")] = None,
    plot: Plot = None,
    namespace: Namespace = "",
    as_json: AsJson = False,
) -> None:
    """Predict each attempt from those that had ended, and score that beside the paper's model."""
    declared, trials = load_domain(domain) if domain else None, []
    with Store(db or default_store_path(namespace)) as store, progress() as show:
        count = store.extent().count
        if not count:
            raise CommandError(f"{store.path}: The store is empty. Import a log first.")
        for trial in model.backtest(store.attempts(), declared):
            trials.append(trial)
            show(f"Predicted {len(trials):,} of {count:,} attempts")
    if predictions:
        _write(trials, predictions)
    if plot:
        from exec_monitor.cli.plots import plot_backtest

        plot_backtest(trials, plot)

    scores = {name: asdict(model.score(trials, name)) for name in ("learned", "paper")}
    if as_json:
        print_json({"attempts": len(trials)} | scores)
        return
    print(f"{counted(len(trials), 'attempt')}, each predicted from those that had ended.\n")
    print_table(
        ["", ">Learned", ">Paper", ">Ideal"],
        (
            (
                title,
                *("-" if s[key] is None else form.format(s[key]) for s in scores.values()),
                ideal,
            )
            for key, (title, form, ideal) in _SCORES.items()
        ),
    )


def _write(trials: Sequence[model.Trial], path: Path) -> None:
    with replacing(path) as file:
        writer = csv.writer(file)
        writer.writerow(_HEADER)
        for seen, start, (chance, quantiles), _ in trials:
            facts = as_text(seen.action), as_date(start), seen.outcome.value, seen.duration
            figures = [f"{figure:.6g}" for figure in (chance, *(quantiles or ()))]
            writer.writerow([*facts, *figures, *[""] * (6 - len(figures))])
