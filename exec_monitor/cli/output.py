"""Prints the commands' output: tables and progress for people, and JSON for programs."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime

from rich import box
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

_PIPE_WIDTH = 400


class CommandError(Exception):
    """A command cannot do what was asked. The message says why, and what to do about it."""


def local_time(seconds: float) -> str:
    """Formats seconds since 1970 as a date and time in the user's time zone."""
    return datetime.fromtimestamp(seconds).astimezone().isoformat(" ", "seconds")


def print_json(value: object) -> None:
    """Prints a value as JSON, and nothing else."""
    print(json.dumps(value, indent=2, allow_nan=False))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints a table of plain text. A heading that starts with `>` aligns its column right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        is_right_aligned = heading.startswith(">")
        table.add_column(
            Text(heading.removeprefix(">")),
            justify="right" if is_right_aligned else "left",
            overflow="fold",
            no_wrap=is_right_aligned,
        )
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    console = Console()
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    console.print(table)


def print_scores(
    rows: Mapping[str, tuple[str, str, str]], columns: Mapping[str, Mapping[str, float | None]]
) -> None:
    """Prints a column of scores for each model. `rows` has each score's title, format and ideal."""
    print_table(
        ["", *(f">{name}" for name in columns), ">Ideal"],
        (
            (
                title,
                *("-" if s[key] is None else form.format(s[key]) for s in columns.values()),
                ideal,
            )
            for key, (title, form, ideal) in rows.items()
        ),
    )


def print_notes(notes: Iterable[str]) -> None:
    """Prints each note on a line of its own."""
    for note in notes:
        print(f"Note: {note}")


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Shows a spinner on a terminal during the block, and yields a function that sets its text."""
    console = Console(stderr=True)
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as display:
        task = display.add_task("")
        yield lambda message: display.update(task, description=message)
