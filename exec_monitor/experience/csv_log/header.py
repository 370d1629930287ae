"""Opens a log as a table, and finds its header and the role of each column."""

from collections.abc import Mapping
from itertools import islice
from pathlib import Path

from exec_monitor.domain.errors import suggestion
from exec_monitor.experience.csv_log.columns import (
    CsvOptions,
    chosen_name,
    find_columns,
    jumps_about,
    missing_roles,
    plain_numbers,
)
from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.grid import TOP_LINES, FileOptions, filled_width
from exec_monitor.tabular.headerless import starts_with_number
from exec_monitor.tabular.outcomes import is_outcome_word
from exec_monitor.tabular.table import Column, Table, column_names
from exec_monitor.tabular.text import decode_western, fold

# A row that names so many roles is the header, whatever else it holds.
_SURE_ROLES = 3
_WITHOUT = {
    "action": "or name the log's one action with --action",
    "outcome": "or give every attempt's outcome with --default-outcome",
    "start": "or say with --in-order that the rows are in order",
}


def open_table(path: Path, options: CsvOptions) -> Table:
    """Returns a log's table, with the names that the options give its columns."""

    def score_header(cells: list[str], sample: list[str]) -> float:
        found = find_columns(column_names(cells), options)
        score = 0.5 * (len(cells) > 2) - 10 * len(missing_roles(found, options))
        if len(found) >= _SURE_ROLES:
            return score + _SURE_ROLES
        is_as_wide = filled_width(cells) >= max(filled_width(sample) - 1, 2)
        is_data = any(map(starts_with_number, cells))
        is_data |= found.keys() <= {"outcome"} and _has_an_outcome(cells, sample)
        return score + len(found) + 0.75 * is_as_wide - 100 * is_data

    table = Table(path, score_header, FileOptions(encoding=options.encoding, sheet=options.sheet))
    if options.columns:
        table.name_columns(options.columns)
    return table


def first_cells(table: Table) -> list[list[str]]:
    """Returns each column's cells in the first rows."""
    rows = [row.cells for row in islice(table.rows(required=()), TOP_LINES)]
    return [
        [cells[index].strip() if index < len(cells) else "" for cells in rows]
        for index in range(len(table.names))
    ]


def require_columns(table: Table, options: CsvOptions) -> dict[str, Column]:
    """Returns the column of each role. Raises `TableError` if one that is needed has none."""
    found = find_columns(table.names, options)
    if len(found) < _SURE_ROLES and not options.columns and _lacks_header(table, found):
        raise TableError(
            "The file seems to have no header.",
            "Name its columns with --columns, or add one.",
            setting="columns",
            line=table.header.line,
        )
    if missing := missing_roles(found, options):
        raise _missing_column_error(missing[0], table, options)
    cells = first_cells(table)
    found = find_columns(table.names, options, cells)
    start = (
        None if options.start_column or found.keys() & {"duration", "end"} else found.get("start")
    )
    if (
        start
        and fold(start.name) == "time"
        and jumps_about(plain_numbers(cells[start.first_index]))
    ):
        raise TableError(
            f"The column {start.name!r} may hold durations or starts.",
            "Say which with --duration-column or --start-column.",
            setting="start_column",
            line=table.header.line,
        )
    return found


def _lacks_header(table: Table, found: Mapping[str, Column]) -> bool:
    if table.lacks_header():
        return True
    below = next(table.rows(required=()), None) if found.keys() <= {"outcome"} else None
    return bool(below and _has_an_outcome(table.names, below.cells))


def _has_an_outcome(cells: list[str], data: list[str]) -> bool:
    """Tells whether a row has an outcome where the data has, as `success` above `failed`."""
    pairs = zip(cells, data, strict=False)
    return any(is_outcome_word(cell) and is_outcome_word(below) for cell, below in pairs)


def _missing_column_error(role: str, table: Table, options: CsvOptions) -> TableError:
    names = [decode_western(name) or "?" for name in table.names if name]
    listed, line = ", ".join(repr(name[:40]) for name in names[:30]), table.header.line
    if chosen := chosen_name(role, options):
        hint = suggestion(chosen, names).strip() or f"The columns are {listed}."
        return TableError(f"There is no column {chosen!r}.", hint, setting="names", line=line)
    return TableError(
        f"Cannot tell which column holds the {role}, among {listed}.",
        f"Name it with --{role}-column, {_WITHOUT[role]}.",
        setting=f"{role}_column",
        line=line,
    )
