"""Keeps work that can wait from taking over a core."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

SHARE, SAVED_SECONDS = 0.1, 3.0


class CpuBudget:
    """A CPU-time budget that grows by 0.1 s each second. Only a flood of attempts uses it up."""

    def __init__(self) -> None:
        self._seconds, self._counted_at = SAVED_SECONDS, time.monotonic()

    @property
    def has_time_left(self) -> bool:
        """Whether the work may be done now."""
        now = time.monotonic()
        self._seconds = min(self._seconds + SHARE * (now - self._counted_at), SAVED_SECONDS)
        self._counted_at = now
        return self._seconds > 0

    @contextmanager
    def spending(self) -> Iterator[None]:
        """Counts this thread's time in the block. Work is put off for half a minute at most."""
        began = time.thread_time()
        try:
            yield
        finally:
            self._seconds = max(self._seconds - (time.thread_time() - began), -SAVED_SECONDS)
