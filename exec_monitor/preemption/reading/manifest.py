"""Reads a manifest: a table that lists the files of attempts, with their outcomes."""

import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from exec_monitor.experience import Outcome
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.reading.tables import open_table
from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.numbers import NumberFormat, NumberParser
from exec_monitor.tabular.outcomes import OUTCOME_HEADINGS, OutcomeParser
from exec_monitor.tabular.table import Column, Table, columns_by_name
from exec_monitor.tabular.text import fold

# The headings that each role may have, the likeliest first.
_HEADINGS = {
    "file": "file filename path filepath bag",
    "outcome": f"outcome result status success succeeded label {OUTCOME_HEADINGS}",
    "weight": "weight",
}
_MAX_WEIGHT = 1e6


class ManifestEntry(NamedTuple):
    """One attempt of a manifest. `name` is its file's name as the manifest writes it."""

    name: str
    path: Path
    has_failed: bool | None
    weight: float


def read_manifest(
    path: Path, options: SignalOptions, *, needs_outcomes: bool
) -> list[ManifestEntry]:
    """Returns the attempts that a manifest lists. Their paths are relative to its folder."""
    with open_table(path, lambda cells, _sample: len(_find_columns(cells))) as table:
        if "file" not in _find_columns(table.names):
            _name_columns(table, path.parent)
        columns = _find_columns(table.names)
        if not needs_outcomes:
            columns.pop("outcome", None)
        rows = _rows(table, columns, ["file", "outcome"] if needs_outcomes else ["file"])
        outcomes = OutcomeParser(columns.get("outcome", columns["file"]).name, options.outcomes)
        weights = NumberParser(NumberFormat(table.separator))
        for _, row in rows:
            outcomes.survey(row.get("outcome", ""))
            weights.survey(row.get("weight", ""))
        entries = []
        for line, row in rows:
            try:
                outcome = Outcome(outcomes.parse(row["outcome"]) if needs_outcomes else "lost")
                has_failed = outcome is Outcome.FAILED if outcome.is_decided else None
                file, weight = _find_file(path.parent, row["file"]), _weight(row, weights)
            except TableError as error:
                error.line = line
                raise
            entries.append(ManifestEntry(row["file"], file, has_failed, weight))
    return entries


def _name_columns(table: Table, folder: Path) -> None:
    """Names the columns if the first row is a file that exists, alone or with its outcome."""
    cells = table.first_data()
    for index, cell in enumerate(cells if len(cells) <= 2 else ()):
        with suppress(TableError):
            _find_file(folder, cell.strip())
            table.name_columns(["file" if i == index else "outcome" for i in range(len(cells))])
            return


def _find_columns(names: Sequence[str]) -> dict[str, Column]:
    columns = columns_by_name(names)
    found = {
        role: [columns[key] for key in map(fold, headings.split()) if key in columns]
        for role, headings in _HEADINGS.items()
    }
    return {role: matches[0] for role, matches in found.items() if matches}


def _rows(
    table: Table, columns: dict[str, Column], required_roles: list[str]
) -> list[tuple[int, dict[str, str]]]:
    """Returns the line number of each attempt, and its cells by their roles."""
    for role in required_roles:
        if role not in columns:
            raise TableError(
                f"The manifest has no {role!r} column.",
                "It needs a header such as file,outcome and one row for each attempt.",
            )
    required = [columns[role].first_index for role in required_roles]
    table.take_units_row(lambda cells: not any(cells[index] for index in required))
    rows = [
        (row.line, {x: table.text(row, columns[x], keep_bytes=x == "file") for x in columns})
        for row in table.rows(required=required)
    ]
    if not rows:
        raise TableError("The manifest lists no attempts.")
    return rows


def _find_file(folder: Path, name: str) -> Path:
    if not name:
        raise TableError("The file's name is empty.", "Fill it in.")
    forms = (unicodedata.normalize(form, name.replace("\\", "/")) for form in ("NFC", "NFD"))
    for written in (name, *forms):
        try:
            if (path := folder / Path(written).expanduser()).exists():
                return path
        except (OSError, RuntimeError):
            break
    raise TableError(f"There is no {name[:200]!r}.", "Paths start from the manifest's folder.")


def _weight(row: dict[str, str], numbers: NumberParser) -> float:
    text = row.get("weight") or "1"
    quantity = numbers.parse(text)
    if not quantity or quantity.unit or not 0 < quantity.number < _MAX_WEIGHT:
        raise TableError(f"The weight {text[:40]!r} is not a positive number.")
    return quantity.number
