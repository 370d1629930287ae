"""Imports logs into a store: all of them, or none."""

import json
import sqlite3
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from exec_monitor.domain.sensors import ContextField
from exec_monitor.experience.attempt import restored
from exec_monitor.experience.csv_log import CsvOptions
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.rules import Rules
from exec_monitor.experience.sources import SourceOptions, read_attempts
from exec_monitor.experience.store import Store

_PROGRESS_EVERY = 100


@dataclass
class ImportedFile:
    """The number of attempts at one path, and the notes that its source made."""

    path: str
    attempts: int = 0
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class ImportReport:
    """The result of an import: how many attempts were read, and how many were new."""

    read: int
    added: int
    files: list[ImportedFile]


def import_logs(
    paths: Sequence[str | Path],
    db: str | Path,
    *,
    robot: str = "",
    namespace: str = "/",
    rules: Rules | None = None,
    csv_options: CsvOptions | None = None,
    context: Sequence[ContextField] = (),
    progress: Callable[[str], None] = lambda _: None,
) -> ImportReport:
    """Adds the attempts at the paths to a store.

    Every path is read before the store is touched, so a bad file changes nothing.
    """
    files = [ImportedFile(str(path)) for path in paths]
    options = SourceOptions(
        robot=robot,
        namespace="/" + namespace.strip("/"),
        rules=rules or Rules(),
        csv=csv_options or CsvOptions(),
        context=tuple(context),
    )
    with _spool() as spool:
        for file in files:
            for attempt in read_attempts(Path(file.path).expanduser(), options, file.notes.append):
                print(json.dumps(vars(attempt)), file=spool)
                file.attempts += 1
                if file.attempts % _PROGRESS_EVERY == 1:
                    progress(f"{file.path}: {file.attempts:,} attempts read")
        progress("Writing the store")
        spool.seek(0)
        with Store(db, create=True) as store:
            added = store.add_many(restored(json.loads(line)) for line in spool)
    return ImportReport(sum(file.attempts for file in files), added, files)


@contextmanager
def _spool() -> Iterator[IO[str]]:
    """Opens the temporary file in which attempts wait, so that memory stays flat."""
    try:
        with tempfile.TemporaryFile("w+") as file:
            yield file
    except (OSError, sqlite3.OperationalError) as error:
        raise ExperienceError(
            f"Cannot write temporary files: {getattr(error, 'strerror', error)}. Free some disk "
            "space, or set TMPDIR. Nothing was imported."
        ) from None
