"""The commands `exec-monitor import` and `exec-monitor export`."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from exec_monitor.cli.files import replacing
from exec_monitor.cli.options import AsJson, Db, Namespace, word_and_outcome
from exec_monitor.cli.output import print_json, progress
from exec_monitor.common.wording import counted
from exec_monitor.domain import load_domain
from exec_monitor.experience import Store, default_store_path
from exec_monitor.experience.csv_log import CsvOptions, write_csv
from exec_monitor.experience.importing import import_logs
from exec_monitor.experience.rules import Rules
from exec_monitor.tabular.numbers import SECONDS_IN


def _csv_option(text: str, metavar: str, *choices: str) -> Any:
    def check(value: Any) -> Any:
        if choices and value is not None and value not in choices:
            raise typer.BadParameter(f"use one of: {' '.join(choices)}")
        return value

    return typer.Option(help=f"CSV: {text}", metavar=metavar, callback=check)


def import_(
    paths: Annotated[
        list[Path],
        typer.Argument(help="Bags, CSV logs, or the logs of a source of your own.", metavar="PATH"),
    ],
    db: Db = None,
    robot: Annotated[str, typer.Option(help="The robot's name, where a log has none.")] = "",
    namespace: Namespace = "",
    rules: Annotated[Path | None, typer.Option(help="Bags: a file of outcome rules.")] = None,
    domain: Annotated[
        Path | None, typer.Option(help="Bags: a domain file, for its context section.")
    ] = None,
    action_column: Annotated[str | None, _csv_option("the action's column.", "C")] = None,
    outcome_column: Annotated[str | None, _csv_option("the outcome's column.", "C")] = None,
    start_column: Annotated[str | None, _csv_option("the start's column.", "C")] = None,
    duration_column: Annotated[str | None, _csv_option("the duration's column.", "C")] = None,
    context_column: Annotated[
        list[str] | None, _csv_option("a column to keep as context; repeatable.", "C")
    ] = None,
    outcome: Annotated[
        list[str] | None, _csv_option("what a word means; repeatable.", "WORD=OUTCOME")
    ] = None,
    encoding: Annotated[str | None, _csv_option("the encoding, such as cp1250.", "NAME")] = None,
    decimal: Annotated[str | None, _csv_option("the decimal mark.", ".|,", ".", ",")] = None,
    date_order: Annotated[
        str | None, _csv_option("day first or month first.", "dmy|mdy", "dmy", "mdy")
    ] = None,
    timezone: Annotated[
        str | None, _csv_option("the zone of times that name none, such as Asia/Tokyo.", "ZONE")
    ] = None,
    start_unit: Annotated[
        str | None, _csv_option("s, ms, us, ns, or days for spreadsheet dates.", "U", *SECONDS_IN)
    ] = None,
    duration_unit: Annotated[
        str | None, _csv_option("s, ms, us, ns, min or h.", "U", *SECONDS_IN)
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Add the attempts in bags and CSV logs to the store. Importing twice adds nothing."""
    options = CsvOptions(
        action_column=action_column,
        outcome_column=outcome_column,
        start_column=start_column,
        duration_column=duration_column,
        context_columns=context_column or (),
        outcomes=dict(map(word_and_outcome, outcome or ())),
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        timezone=timezone,
        start_unit=start_unit,
        duration_unit=duration_unit,
    )
    with progress() as show:
        report = import_logs(
            paths,
            db or default_store_path(namespace),
            robot=robot,
            namespace=namespace,
            rules=Rules(rules),
            csv_options=options,
            context=load_domain(domain).context if domain else (),
            progress=show,
        )
    if as_json:
        print_json(asdict(report))
        return
    for file in report.files:
        print(f"{file.path}: {counted(file.attempts, 'attempt')}")
        for note in file.notes:
            print(f"  {note}")
    known = report.read - report.added
    print(f"Added {counted(report.added, 'attempt')}; {known:,} already in the store.")


def export(
    path: Annotated[
        Path | None, typer.Argument(help="The CSV file to write. By default, standard output.")
    ] = None,
    db: Db = None,
    namespace: Namespace = "",
) -> None:
    """Write every attempt as CSV that imports back the same."""
    with Store(db or default_store_path(namespace)) as store:
        if path is None or str(path) == "-":
            with open(sys.stdout.fileno(), "w", encoding="utf-8", newline="", closefd=False) as out:
                write_csv(store.attempts(), out)
            return
        # The byte-order mark is how Excel knows UTF-8.
        with replacing(path, encoding="utf-8-sig") as file:
            count = write_csv(store.attempts(), file)
    print(f"Wrote {counted(count, 'attempt')} to {path}.")
