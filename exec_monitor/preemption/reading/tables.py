"""Opens the tables of this package: signals and manifests."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.grid import FileOptions
from exec_monitor.tabular.table import HeaderScore, Table

# The rows are held in memory, so their size has a limit.
_FILE_OPTIONS = FileOptions(max_characters=1e9)


@contextmanager
def open_table(path: Path, score_header: HeaderScore) -> Iterator[Table]:
    """Opens a table. A `TableError` in the block becomes a `PreemptionError` with its place."""
    try:
        yield Table(path, score_header, _FILE_OPTIONS)
    except TableError as error:
        column = f", column {error.column!r}" if error.column else ""
        place = f"Line {error.line}{column}: " if error.line else ""
        raise PreemptionError(f"{path}: {place}{error}") from None
