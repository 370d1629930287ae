"""`exec-monitor preempt replay` shows which recorded attempts a model would have aborted."""

import csv
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from exec_monitor.cli.files import replacing
from exec_monitor.cli.options import AsJson, Db, Namespace, comma_separated
from exec_monitor.cli.output import CommandError, print_json, print_notes, print_table, progress
from exec_monitor.cli.preempt.shared import (
    Action,
    Columns,
    ModelFolder,
    Rate,
    Sources,
    TimeColumn,
    TimeUnit,
    Topic,
    resolve_paths,
)
from exec_monitor.common.wording import counted
from exec_monitor.domain.calls import clean_text
from exec_monitor.experience.csv_log.writing import as_text
from exec_monitor.preemption.model import PreemptionModel
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.replay import replay_attempt

_NOT_PROVEN = (
    "Training did not prove that this model saves time, so it aborts nothing. "
    "Pass --unproven to see what it would abort."
)


class _Replayed(NamedTuple):
    file: str
    abort_time: float | None
    not_judged: str | None


def replay_command(
    paths: Sources = None,
    model: ModelFolder = None,
    decisions: Annotated[Path | None, typer.Option(help="The CSV file to write.")] = None,
    unproven: Annotated[
        bool, typer.Option("--unproven", help="Use the model even if its saving is not proven.")
    ] = False,
    action: Action = "",
    db: Db = None,
    namespace: Namespace = "",
    topic: Topic = "",
    columns: Columns = "",
    time_column: TimeColumn = "",
    time_unit: TimeUnit = "",
    rate: Rate = None,
    as_json: AsJson = False,
) -> None:
    """Show when a model would have aborted each attempt. Outcomes are not used."""
    from exec_monitor.preemption.reading.examples import read_examples

    paths, folder = resolve_paths(paths, model, action, db, namespace)
    if (
        decisions
        and decisions.exists()
        and any(p.exists() and p.samefile(decisions) for p in paths)
    ):
        raise CommandError(f"{decisions}: This is the manifest. Name another file to write.")
    loaded = PreemptionModel.load(folder)
    classifier = loaded.description.classifier
    options = SignalOptions(
        channels=classifier.grid.channels if classifier else (),
        columns=comma_separated(columns) if columns else (),
        time_column=time_column,
        time_unit=time_unit,
        rate=rate,
        topic=topic,
        namespace=namespace,
        action=action,
    )
    estimate = loaded.description.evidence
    rows: list[_Replayed] = []
    first_with_warning: dict[str, str] = {}
    with progress() as show:
        for example in read_examples(paths, options, needs_outcomes=False, progress=show):
            result = replay_attempt(loaded, example.signal, allow_unproven=unproven)
            if result.warning:
                first_with_warning.setdefault(result.warning, example.name)
            seconds = result.decision.abort_time
            if seconds < example.duration:
                rows.append(_Replayed(example.name, round(seconds, 6), None))
            else:
                rows.append(_Replayed(example.name, None, result.not_judged or None))
    if decisions:
        _write_decisions(decisions, rows)
    if as_json:
        caveat = {"warnings": estimate.warnings} if estimate.warnings else {}
        print_json([row._asdict() | caveat for row in rows])
        return
    _print_decisions(rows, with_table=not decisions)
    notes = [] if unproven or estimate.is_proven else [_NOT_PROVEN]
    notes += estimate.warnings
    notes += (f"{warning} The first is {name}." for warning, name in first_with_warning.items())
    print_notes(notes)


def _write_decisions(path: Path, rows: list[_Replayed]) -> None:
    width = 3 if any(row.not_judged for row in rows) else 2  # Programs may expect only two.
    cells = [_Replayed._fields, *(row._replace(file=as_text(row.file)) for row in rows)]
    with replacing(path) as file:
        csv.writer(file, lineterminator="\n").writerows(row[:width] for row in cells)


def _print_decisions(rows: list[_Replayed], *, with_table: bool) -> None:
    aborted = [(row.file, f"{row.abort_time:.2f}") for row in rows if row.abort_time is not None]
    unjudged = [row for row in rows if row.not_judged]
    if aborted and with_table:
        print_table(["Attempt", ">Aborted after, s"], aborted)
    if judged := len(rows) - len(unjudged):
        attempts = counted(judged, "attempt") + " that it could judge" * bool(unjudged)
        print(f"Of {attempts}, it would have aborted {len(aborted)}.")
    if unjudged:
        print(f"It could not judge {counted(len(unjudged), 'attempt')}:")
    for row in unjudged:
        print(f"  {clean_text(row.file)}: {row.not_judged}")
