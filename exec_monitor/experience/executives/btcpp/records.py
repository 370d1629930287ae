"""Reads the parts of a binary log: a header of a stated size, then records of one size."""

import os
from collections.abc import Callable, Iterator
from typing import BinaryIO

from exec_monitor.experience.errors import ExperienceError


def read_exactly(file: BinaryIO, size: int) -> bytes:
    """Returns the next bytes of the header."""
    if not 0 <= size <= os.fstat(file.fileno()).st_size - file.tell():
        raise ExperienceError(
            "The log is cut off or damaged before its first change. A logger writes all of it "
            "only when it is flushed or destroyed."
        )
    return file.read(size)


def read_sized(file: BinaryIO) -> bytes:
    """Returns the next part of the header, which begins with its size."""
    return read_exactly(file, int.from_bytes(read_exactly(file, 4), "little"))


def read_records(file: BinaryIO, size: int, note: Callable[[str], None]) -> Iterator[bytes]:
    """Yields the whole records. A power cut leaves a part of one, or zeros, at the end."""
    while record := file.read(size):
        if len(record) < size or not any(record):
            if any(any(block) for block in iter(lambda: file.read(1 << 16), b"")):
                raise ExperienceError("The log is damaged: a stretch in its middle is blank.")
            note("The log is cut off, or still being written. It was read up to its last change.")
            return
        yield record
