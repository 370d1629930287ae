"""Imports bags and CSV logs into a store, all of them or none."""

import json
import sqlite3
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from exec_monitor.experience.attempt import Attempt, restored
from exec_monitor.experience.bags import is_bag, read_bag
from exec_monitor.experience.csv_log import CsvOptions, read_csv
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.rules import Rules
from exec_monitor.experience.store import Store

_PROGRESS_EVERY = 100


@dataclass
class ImportedFile:
    """What one path held."""

    path: str
    attempts: int = 0
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class ImportReport:
    """How many attempts were read, and how many of them the store lacked."""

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
    progress: Callable[[str], None] = lambda _: None,
) -> ImportReport:
    """Reads every path, and only then touches the store, so a bad file changes nothing."""
    files = [ImportedFile(str(path)) for path in paths]

    def read(file: ImportedFile) -> Iterator[Attempt]:
        path, note = Path(file.path).expanduser(), file.notes.append
        if not path.exists():
            raise ExperienceError(f"{path}: There is no such file or folder. Check the path.")
        if is_bag(path):
            inside = "/" + namespace.strip("/")
            return read_bag(path, rules=rules or Rules(), robot=robot, namespace=inside, note=note)
        return read_csv(path, options=csv_options or CsvOptions(), robot=robot, note=note)

    with _spool() as spool:
        for file in files:
            for attempt in read(file):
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
    try:
        with tempfile.TemporaryFile("w+") as file:
            yield file
    except (OSError, sqlite3.OperationalError) as error:
        raise ExperienceError(
            f"Cannot write temporary files: {getattr(error, 'strerror', error)}. Free some disk "
            "space, or set TMPDIR. Nothing was imported."
        ) from None
