"""The commands `exec-monitor import` and `exec-monitor export`."""

import sys
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from exec_monitor.cli.files import replacing
from exec_monitor.cli.likely_import import advice
from exec_monitor.cli.options import AsJson, Db, Namespace, comma_separated, word_and_outcome
from exec_monitor.cli.output import CommandError, local_time, print_json, print_table, progress
from exec_monitor.common.wording import counted
from exec_monitor.domain import load_domain
from exec_monitor.domain.calls import Call
from exec_monitor.experience import Attempt, Outcome, Store, default_store_path
from exec_monitor.experience.attempt import has_date
from exec_monitor.experience.csv_log import CsvOptions, write_csv
from exec_monitor.experience.csv_log.reading import UnclearLogError
from exec_monitor.experience.importing import ImportedFile, ImportReport, import_logs
from exec_monitor.experience.rules import Rules
from exec_monitor.experience.undated import UndatedAttempt
from exec_monitor.tabular.numbers import SECONDS_IN

_OUTCOMES = [outcome.value for outcome in Outcome]


def _table_option(text: str, metavar: str, *choices: str) -> Any:
    def check(value: Any) -> Any:
        if choices and value is not None and value not in choices:
            raise typer.BadParameter(f"use one of: {' '.join(choices)}")
        return value

    return typer.Option(help=f"Tables: {text}", metavar=metavar, callback=check)


def import_(
    paths: Annotated[
        list[Path],
        typer.Argument(help="Bags, tables, or the logs of a source of your own.", metavar="PATH"),
    ],
    db: Db = None,
    robot: Annotated[str, typer.Option(help="The robot's name, where a log has none.")] = "",
    namespace: Namespace = "",
    rules: Annotated[Path | None, typer.Option(help="Bags: a file of outcome rules.")] = None,
    domain: Annotated[
        Path | None, typer.Option(help="Bags: a domain file, for its context section.")
    ] = None,
    action_column: Annotated[str | None, _table_option("the action's column.", "C")] = None,
    outcome_column: Annotated[str | None, _table_option("the outcome's column.", "C")] = None,
    start_column: Annotated[str | None, _table_option("the start's column.", "C")] = None,
    duration_column: Annotated[str | None, _table_option("the duration's column.", "C")] = None,
    end_column: Annotated[str | None, _table_option("the end's column.", "C")] = None,
    action: Annotated[str | None, _table_option("the action of every row.", "NAME")] = None,
    argument_column: Annotated[
        list[str] | None, _table_option("a column that holds an argument; repeatable.", "C")
    ] = None,
    default_outcome: Annotated[
        str | None, _table_option("the outcome of rows that have none.", "OUTCOME", *_OUTCOMES)
    ] = None,
    in_order: Annotated[
        bool, typer.Option("--in-order", help="Tables: the rows have no start, and are in order.")
    ] = False,
    columns: Annotated[
        str | None, _table_option("the columns' names, for a file with no header.", "A,B,C")
    ] = None,
    sheet: Annotated[str | None, _table_option("the sheet of a workbook.", "NAME")] = None,
    context_column: Annotated[
        list[str] | None, _table_option("a column to keep as context; repeatable.", "C")
    ] = None,
    outcome: Annotated[
        list[str] | None, _table_option("what a word means; repeatable.", "WORD=OUTCOME")
    ] = None,
    encoding: Annotated[str | None, _table_option("the encoding, such as cp1250.", "NAME")] = None,
    decimal: Annotated[str | None, _table_option("the decimal mark.", ".|,", ".", ",")] = None,
    date_order: Annotated[
        str | None, _table_option("day first or month first.", "dmy|mdy", "dmy", "mdy")
    ] = None,
    timezone: Annotated[
        str | None, _table_option("the zone of times that name none, such as Asia/Tokyo.", "ZONE")
    ] = None,
    start_unit: Annotated[
        str | None, _table_option("s, ms, us, ns, or days for spreadsheet dates.", "U", *SECONDS_IN)
    ] = None,
    duration_unit: Annotated[
        str | None, _table_option("s, ms, us, ns, min or h.", "U", *SECONDS_IN)
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the first attempts, and store nothing.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Add the attempts in bags and tables to the store. Importing twice adds nothing.

    A table is CSV, text between spaces, JSON Lines or an .xlsx workbook.
    """
    if action and action_column:
        raise CommandError("Give --action or --action-column, and not both.")
    if in_order and start_column and not end_column:
        raise CommandError(
            "--in-order is for a log with no start. Leave it out, or --start-column."
        )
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
        action=action,
        argument_columns=argument_column or (),
        default_outcome=Outcome(default_outcome) if default_outcome else None,
        in_order=in_order,
        end_column=end_column,
        columns=comma_separated(columns) if columns else (),
        sheet=sheet,
    )
    with progress() as show:
        try:
            report = import_logs(
                paths,
                db or default_store_path(namespace),
                robot=robot,
                namespace=namespace,
                rules=Rules(rules),
                csv_options=options,
                context=load_domain(domain).context if domain else (),
                progress=show,
                dry_run=dry_run,
            )
        except UnclearLogError as error:
            show("Looking for flags that would work")
            others = {"robot": robot, "namespace": namespace, "rules": rules, "domain": domain}
            output = {"db": db, "dry_run": dry_run, "json": as_json}
            lines = advice(paths, error.path, options, {**others, **output})
            raise CommandError("\n".join([str(error), *lines])) from None
    if as_json:
        files = [_file_as_json(file, dry_run=dry_run) for file in report.files]
        print_json({"read": report.read, "added": report.added, "dry_run": dry_run, "files": files})
    else:
        _print_report(report, dry_run=dry_run)


def _print_report(report: ImportReport, *, dry_run: bool) -> None:
    for file in report.files:
        print(f"{file.path}: {counted(file.attempts, 'attempt')}")
        if dry_run and file.first:
            counts = (
                f"{count:,} {outcome.value}" for outcome, count in file.outcomes.most_common()
            )
            print(f"  Outcomes: {', '.join(counts)}.")
        for note in file.notes:
            print(f"  {note}")
        if dry_run and file.first:
            _print_attempts(file.first)
    if dry_run:
        print("This was a dry run: nothing was stored.")
    else:
        known = report.read - report.added
        print(f"Added {counted(report.added, 'attempt')}; {known:,} already in the store.")


def _print_attempts(attempts: list[Attempt]) -> None:
    """Prints a table with a column for each field that any of the attempts has."""
    rows = [
        {
            "Start": _start(attempt),
            "Robot": attempt.robot,
            "Action": str(Call(attempt.action, tuple(attempt.arguments.values()))),
            "Outcome": attempt.outcome.value,
            ">Seconds": "unknown" if attempt.duration is None else f"{attempt.duration:,.3f}",
            "Error": attempt.error_name or attempt.error_code or attempt.error_msg,
            "Context": ", ".join(f"{name}={value}" for name, value in attempt.context.items()),
        }
        for attempt in attempts
    ]
    headings = [heading for heading in rows[0] if any(row[heading] for row in rows)]
    print()
    print_table(headings, ([row[heading] for heading in headings] for row in rows))
    print()


def _start(attempt: Attempt) -> str:
    if isinstance(attempt, UndatedAttempt):
        return ""
    return local_time(attempt.happened) if has_date(attempt.happened) else f"{attempt.start:g} s"


def _file_as_json(file: ImportedFile, *, dry_run: bool) -> Mapping[str, object]:
    fields = {"path": file.path, "attempts": file.attempts, "notes": file.notes}
    if not dry_run:
        return fields
    # Only the store gives a start and an id to an attempt that has just its place in a log.
    first = [
        asdict(each) | ({"start": None, "id": None} if isinstance(each, UndatedAttempt) else {})
        for each in file.first
    ]
    outcomes = {outcome.value: count for outcome, count in file.outcomes.items()}
    return fields | {"outcomes": outcomes, "first": first}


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
