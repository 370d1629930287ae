"""Writes the files that commands produce."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from exec_monitor.cli.output import CommandError


@contextmanager
def replacing_path(path: Path) -> Iterator[Path]:
    """Yields a temporary path to write, which replaces `path` only if the block succeeds."""
    try:
        if path.exists() and not path.is_file():  # Such as /dev/stdout or a pipe.
            yield path
            return
        if path.exists():
            with path.open("rb") as old:
                if old.read(13) == b"SQLite format":
                    raise CommandError(f"{path}: This is a database. Name another file to write.")
        target = path.resolve()
        partial = target.with_name(f".{target.name}.{os.getpid()}")
        try:
            yield partial
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise CommandError(f"{path}: Cannot write the file: {error.strerror}.") from None


@contextmanager
def replacing(path: Path, *, encoding: str = "utf-8") -> Iterator[TextIO]:
    """Opens a temporary text file, which replaces `path` only if the block succeeds."""
    with replacing_path(path) as partial, partial.open("w", encoding=encoding, newline="") as file:
        yield file
