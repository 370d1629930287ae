"""Defines the options and the formatting that the `preempt` commands share."""

from pathlib import Path
from typing import Annotated

import typer

from exec_monitor.cli.options import check_finite
from exec_monitor.cli.output import CommandError
from exec_monitor.experience import default_store_path
from exec_monitor.preemption.model import SavingEstimate
from exec_monitor.preemption.model_store import MODEL_FOLDER, action_folder, preemption_root
from exec_monitor.preemption.recordings import recordings_in
from exec_monitor.tabular.numbers import SECONDS_IN


def _check_unit(unit: str) -> str:
    if unit and unit not in SECONDS_IN:
        raise typer.BadParameter("use s, ms, us or ns")
    return unit


Sources = Annotated[
    list[Path] | None,
    typer.Argument(help="Manifests, bags or folders of recorded attempts.", metavar="[PATH...]"),
]
ModelFolder = Annotated[
    Path | None, typer.Option("--model", help="The model's folder. By default, that of --action.")
]
Action = Annotated[
    str, typer.Option(help="The action to take from bags; with no PATH, from the recordings.")
]
Topic = Annotated[str, typer.Option(help="Bags: the sensor's topic.")]
Columns = Annotated[
    str, typer.Option(help="Tables: the columns' names, for signals with no header.", metavar="A,B")
]
TimeColumn = Annotated[str, typer.Option(help="Tables: the time's column.", metavar="C")]
TimeUnit = Annotated[
    str, typer.Option(help="Tables: s, ms, us or ns.", metavar="U", callback=_check_unit)
]
Rate = Annotated[
    float | None,
    typer.Option(
        min=1e-6, help="Tables: samples a second, in place of times.", callback=check_finite
    ),
]


def resolve_paths(
    paths: list[Path] | None, model: Path | None, action: str, db: Path | None, namespace: str
) -> tuple[list[Path], Path]:
    """Returns the attempts' paths and the model's folder. Each defaults to that of the action."""
    if not action and not (paths and model):
        raise CommandError("Give a manifest and --model DIR, or --action NAME for its recordings.")
    folder = action_folder(preemption_root(db or default_store_path(namespace)), action)
    if not paths and not recordings_in(folder):
        raise CommandError(f"{folder}: No attempt of {action!r} is recorded. See 'preempt status'.")
    return paths or [folder], model or folder / MODEL_FOLDER


def format_saving(estimate: SavingEstimate) -> str:
    """Formats a saving as a percentage, and marks a positive one that is not proven."""
    is_doubtful = estimate.saving > 0 and not estimate.is_proven
    return f"{estimate.saving:.1%}, not proven" if is_doubtful else f"{estimate.saving:.1%}"
