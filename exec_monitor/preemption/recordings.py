"""Attempts as the classifier node keeps them: one gzipped CSV each, labelled in its first line."""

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

ATTEMPTS = "attempts"
_MARK = "# exec_monitor attempt "
_NAME = re.compile(r"\d{8}T\d{6}\.\d{6}Z-[0-9a-f]{6}\.csv\.gz")

Ending = Literal["succeeded", "failed", "preempted", "cancelled"]


class RecordingHeader(Stored):
    """`weight` is above 1 for a doomed attempt that was spared: it stands for the others."""

    version: int = 1
    action: str
    outcome: Ending
    duration: float = Field(ge=0)
    weight: Positive = 1.0
    frame: str = ""

    @property
    def has_failed(self) -> bool | None:
        """None if it did not run to its end."""
        return {"succeeded": False, "failed": True}.get(self.outcome)


def recordings_in(folder: Path) -> list[Path]:
    """The recordings in an action's folder, or in its `attempts`, oldest first."""
    for place in (folder, folder / ATTEMPTS):
        if files := sorted(file for file in place.glob("*.gz") if _NAME.fullmatch(file.name)):
            return files
    return []


def label_in(path: Path, comments: Sequence[str]) -> RecordingHeader | None:
    """None for a file that is not one of our recordings."""
    if not (comments and comments[0].startswith(_MARK)):
        return None
    return parse_document(RecordingHeader, comments[0].removeprefix(_MARK), path)


class Recorder:
    """Keeps the recordings of all actions within a quota of bytes, by deleting the oldest."""

    def __init__(self, root: Path, quota: float) -> None:
        self._quota = quota
        files = (file for folder in root.glob(f"*/{ATTEMPTS}") for file in recordings_in(folder))
        self._kept = deque((f, f.stat().st_size) for f in sorted(files, key=lambda f: f.name))
        self.size = sum(size for _, size in self._kept)

    def add(self, folder: Path, label: RecordingHeader, signal: Signal) -> None:
        """Writes one attempt under an action's folder."""
        text = io.StringIO()
        text.write(f"{_MARK}{label.model_dump_json()}\ntime,{','.join(signal.channels)}\n")
        formats = ["%.6f"] + ["%.7g"] * len(signal.channels)
        np.savetxt(text, np.column_stack([signal.times, signal.values]), formats, ",")
        content = gzip.compress(text.getvalue().encode(), compresslevel=1)
        if len(content) > self._quota:
            raise PreemptionError(
                f"An attempt of {label.action} is larger than the whole quota, and was not kept."
            )
        try:
            while self.size + len(content) > self._quota:
                oldest, size = self._kept[0]
                oldest.unlink(missing_ok=True)
                self._kept.popleft()
                self.size -= size
        except OSError as error:
            raise PreemptionError(f"{oldest}: Cannot delete the file: {error.strerror}.") from None
        seconds, microseconds = divmod(time.time_ns() // 1_000, 1_000_000)
        stamp = f"{time.strftime('%Y%m%dT%H%M%S', time.gmtime(seconds))}.{microseconds:06}Z"
        path = folder / ATTEMPTS / f"{stamp}-{uuid.uuid4().hex[:6]}.csv.gz"
        write_whole(path, content)
        self._kept.append((path, len(content)))
        self.size += len(content)
