"""`exec-monitor preempt replay` shows which recorded attempts a model would have aborted."""

import csv
from pathlib import Path
from typing import Annotated

import typer

from exec_monitor.cli.files import replacing
from exec_monitor.cli.options import AsJson, Db, Namespace
from exec_monitor.cli.output import CommandError, print_json, print_notes, print_table, progress
from exec_monitor.cli.preempt.shared import (
    Action,
    ModelFolder,
    Rate,
    Sources,
    TimeColumn,
    TimeUnit,
    Topic,
    resolve_paths,
)
from exec_monitor.common.wording import counted
from exec_monitor.experience.csv_log.writing import as_text
from exec_monitor.preemption.model import PreemptionModel
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.replay import replay_attempt

_NOT_PROVEN = (
    "Training did not prove that this model saves time, so it aborts nothing. "
    "Pass --unproven to see what it would abort."
)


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
        time_column=time_column,
        time_unit=time_unit,
        rate=rate,
        topic=topic,
        action=action,
    )
    estimate = loaded.description.evidence
    rows: list[tuple[str, float | None]] = []
    first_with_warning: dict[str, str] = {}
    with progress() as show:
        for example in read_examples(paths, options, needs_outcomes=False, progress=show):
            decision, warning = replay_attempt(loaded, example.signal, allow_unproven=unproven)
            if warning:
                first_with_warning.setdefault(warning, example.name)
            is_aborted = decision.abort_time < example.duration
            rows.append((example.name, round(decision.abort_time, 6) if is_aborted else None))
    if decisions:
        with replacing(decisions) as file:
            cells = [(as_text(name), seconds) for name, seconds in rows]
            csv.writer(file, lineterminator="\n").writerows([("file", "abort_time"), *cells])
    if as_json:
        caveat = {"warnings": estimate.warnings} if estimate.warnings else {}
        print_json([{"file": name, "abort_time": seconds} | caveat for name, seconds in rows])
        return
    aborted = [(name, f"{seconds:.2f}") for name, seconds in rows if seconds is not None]
    if aborted and not decisions:
        print_table(["Attempt", ">Aborted after, s"], aborted)
    print(f"Of {counted(len(rows), 'attempt')}, it would have aborted {len(aborted)}.")
    notes = [] if unproven or estimate.is_proven else [_NOT_PROVEN]
    notes += estimate.warnings
    notes += (f"{warning} The first is {name}." for warning, name in first_with_warning.items())
    print_notes(notes)
