"""Writes and finds recordings of attempts.

A recording is a gzipped CSV file with one attempt's signal. Its first line is a comment that holds
a `RecordingHeader` as JSON.
"""

import gzip
import io
import re
import time
import uuid
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from exec_monitor.common.model_files import Stored, parse_document, write_whole
from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.resampling import Positive
from exec_monitor.preemption.signals import Signal

ATTEMPTS_FOLDER = "attempts"
_HEADER_PREFIX = "# exec_monitor attempt "
_FILE_NAME = re.compile(r"\d{8}T\d{6}\.\d{6}Z-[0-9a-f]{6}\.csv\.gz")

RecordedOutcome = Literal["succeeded", "failed", "preempted", "cancelled"]


class RecordingHeader(Stored):
    """Says which action a recording is of, and how the attempt ended.

    `weight` is above 1 for a predicted failure that was allowed to finish, because it also
    represents those that were aborted.
    """

    version: int = 1
    action: str
    outcome: RecordedOutcome
    duration: float = Field(ge=0)
    weight: Positive = 1.0
    frame: str = ""

    @property
    def has_failed(self) -> bool | None:
        """Whether the attempt failed, or None if it did not run to its end."""
        return {"succeeded": False, "failed": True}.get(self.outcome)


def recordings_in(folder: Path) -> list[Path]:
    """Returns the recordings in an action's folder, or in its `attempts`, oldest first."""
    for place in (folder, folder / ATTEMPTS_FOLDER):
        if files := sorted(file for file in place.glob("*.gz") if _FILE_NAME.fullmatch(file.name)):
            return files
    return []


def label_in(path: Path, comments: Sequence[str]) -> RecordingHeader | None:
    """Returns the header in a file's comment lines, or None if the file is not a recording."""
    if not (comments and comments[0].startswith(_HEADER_PREFIX)):
        return None
    return parse_document(RecordingHeader, comments[0].removeprefix(_HEADER_PREFIX), path)


class Recorder:
    """Writes recordings, and deletes the oldest of any action to stay within a quota of bytes."""

    def __init__(self, root: Path, quota: float) -> None:
        self._quota = quota
        files = (
            file for folder in root.glob(f"*/{ATTEMPTS_FOLDER}") for file in recordings_in(folder)
        )
        self._files = deque((f, f.stat().st_size) for f in sorted(files, key=lambda f: f.name))
        self.size = sum(size for _, size in self._files)

    def add(self, folder: Path, header: RecordingHeader, signal: Signal) -> None:
        """Writes one attempt under an action's folder."""
        text = io.StringIO()
        text.write(
            f"{_HEADER_PREFIX}{header.model_dump_json()}\ntime,{','.join(signal.channels)}\n"
        )
        formats = ["%.6f"] + ["%.7g"] * len(signal.channels)
        np.savetxt(text, np.column_stack([signal.times, signal.values]), formats, ",")
        content = gzip.compress(text.getvalue().encode(), compresslevel=1)
        if len(content) > self._quota:
            raise PreemptionError(
                f"An attempt of {header.action} is larger than the whole quota, and was not saved."
            )
        try:
            while self.size + len(content) > self._quota:
                oldest, size = self._files[0]
                oldest.unlink(missing_ok=True)
                self._files.popleft()
                self.size -= size
        except OSError as error:
            raise PreemptionError(f"{oldest}: Cannot delete the file: {error.strerror}.") from None
        seconds, microseconds = divmod(time.time_ns() // 1_000, 1_000_000)
        stamp = f"{time.strftime('%Y%m%dT%H%M%S', time.gmtime(seconds))}.{microseconds:06}Z"
        path = folder / ATTEMPTS_FOLDER / f"{stamp}-{uuid.uuid4().hex[:6]}.csv.gz"
        write_whole(path, content)
        self._files.append((path, len(content)))
        self.size += len(content)
