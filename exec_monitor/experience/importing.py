"""Imports logs into a store: all of them, or none."""

import json
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO

from exec_monitor.domain.sensors import ContextField
from exec_monitor.experience.attempt import Attempt, Outcome, restored
from exec_monitor.experience.csv_log import CsvOptions
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.rules import Rules
from exec_monitor.experience.sources import SourceOptions, read_attempts
from exec_monitor.experience.store import Store
from exec_monitor.experience.undated import UndatedAttempt, new_attempts

PREVIEWED = 5

_PROGRESS_EVERY = 100


@dataclass
class ImportedFile:
    """What was read at one path: how many attempts, the first of them, and its source's notes."""

    path: str
    attempts: int = 0
    notes: list[str] = field(default_factory=list)
    outcomes: Counter[Outcome] = field(default_factory=Counter)
    first: list[Attempt] = field(default_factory=list)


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
    dry_run: bool = False,
) -> ImportReport:
    """Adds the attempts at the paths to a store.

    Every path is read before the store is touched, so a bad file changes nothing. A dry run only
    reads: it does not even open the store, which could migrate it.
    """
    files = [ImportedFile(str(path)) for path in paths]
    options = SourceOptions(
        robot=robot,
        namespace="/" + namespace.strip("/"),
        rules=rules or Rules(),
        csv=csv_options or CsvOptions(),
        context=tuple(context),
        paths=tuple(Path(file.path).expanduser() for file in files),
    )
    if dry_run:
        read = sum(1 for file in files for _ in _read(file, options, progress))
        return ImportReport(read, 0, files)
    with _spool() as spool, _spool() as undated:
        undated_logs = []
        for file in files:
            position = undated.tell()
            for attempt in _read(file, options, progress):
                _write(attempt, undated if isinstance(attempt, UndatedAttempt) else spool)
            if undated.tell() > position:
                undated_logs.append(partial(_spooled, undated, position, file.attempts))
        progress("Writing the store")
        with Store(db, create=True) as store:
            for attempt in new_attempts(store, undated_logs):
                _write(attempt, spool)
            added = store.add_many(_spooled(spool))
    return ImportReport(sum(file.attempts for file in files), added, files)


def _read(
    file: ImportedFile, options: SourceOptions, progress: Callable[[str], None]
) -> Iterator[Attempt]:
    for attempt in read_attempts(Path(file.path).expanduser(), options, file.notes.append):
        file.attempts += 1
        file.outcomes[attempt.outcome] += 1
        if file.attempts <= PREVIEWED:
            file.first.append(attempt)
        if file.attempts % _PROGRESS_EVERY == 1:
            progress(f"{file.path}: {file.attempts:,} attempts read")
        yield attempt


def _write(attempt: Attempt, spool: IO[bytes]) -> None:
    spool.write(json.dumps(vars(attempt)).encode() + b"\n")


def _spooled(spool: IO[bytes], position: int = 0, count: int | None = None) -> Iterator[Attempt]:
    spool.seek(position)
    for line in islice(spool, count):
        yield restored(json.loads(line))


@contextmanager
def _spool() -> Iterator[IO[bytes]]:
    """Opens the temporary file in which attempts wait, so that memory stays flat."""
    try:
        with tempfile.TemporaryFile() as file:
            yield file
    except (OSError, sqlite3.OperationalError) as error:
        raise ExperienceError(
            f"Cannot write temporary files: {getattr(error, 'strerror', error)}. Free some disk "
            "space, or set TMPDIR. Nothing was imported."
        ) from None
