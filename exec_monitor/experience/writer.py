"""Writes attempts to a store that may be unavailable for a while."""

from collections import deque
from pathlib import Path

from exec_monitor.experience.attempt import Attempt
from exec_monitor.experience.errors import StoreError
from exec_monitor.experience.events import Event
from exec_monitor.experience.store import Store

MAX_WAITING = 20_000
RETRY_SECONDS = 1.0
LOCK_SECONDS = 0.25


class Writer:
    """Holds attempts and events in memory until the store takes them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.waiting: deque[Attempt] = deque(maxlen=MAX_WAITING)
        self.events: deque[Event] = deque(maxlen=MAX_WAITING)
        self.written = 0
        self.dropped = 0
        self.problem = ""
        self._store: Store | None = None
        self._file = 0
        self._retry_at = float("-inf")

    def queue(self, attempt: Attempt) -> None:
        """Keeps an attempt for the next `flush`."""
        self.dropped += len(self.waiting) == MAX_WAITING
        self.waiting.append(attempt)

    def flush(self, now: float) -> list[Attempt]:
        """Writes what is waiting, and returns the attempts that were new to the store."""
        if now < self._retry_at or (self._store and not self.waiting and not self.events):
            return []
        try:
            added = self.write(list(self.waiting))
        except StoreError:
            self._retry_at = now + RETRY_SECONDS
            return []
        self.waiting.clear()
        return added

    def write(self, attempts: list[Attempt]) -> list[Attempt]:
        """Writes at once or raises, and returns the attempts that were new to the store."""
        try:
            if not self.path.exists() or self.path.stat().st_ino != self._file:
                # Rows written to a deleted or replaced file would vanish with this process.
                self.close()
            if self._store is None:
                self._store = Store(self.path, create=True, timeout=LOCK_SECONDS)
                self._file = self.path.stat().st_ino
            if self.events:
                self._store.add_events(self.events)
                self.events.clear()
            added = self._store.add(attempts)
        except (StoreError, OSError) as error:
            self.close()
            self.problem = str(error)
            raise StoreError(self.problem) from None
        self.problem = ""
        self.written += len(added)
        first_with_id = {attempt.id: attempt for attempt in reversed(attempts)}
        return [first_with_id[new_id] for new_id in added]

    def close(self) -> None:
        """Closes the store. The next write opens it again."""
        if self._store:
            self._store.close()
            self._store = None
