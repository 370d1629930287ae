"""The store and the domain file of a process that outlives changes to them."""

import itertools
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from exec_monitor.assessment.assessor import Assessor
from exec_monitor.assessment.overview import Overseer, Overview
from exec_monitor.domain import Domain, DomainError, load_domain
from exec_monitor.experience import Store

_LOCK_SECONDS, _RETRY_SECONDS = 2.0, 5.0
_WARM_SECONDS = 0.2
_NO_DOMAIN = Domain()


class DomainFileError(DomainError):
    """The fault is in the domain file, and not in the question."""


class DomainSource:
    """A domain file, read again when it changes."""

    def __init__(self, path: str) -> None:
        self.path = Path(path).expanduser().absolute() if path else None
        self._read: tuple[object, Domain | str] | None = None
        self._others: tuple[Path, ...] = ()
        self._retry_at = 0.0

    def current(self) -> Domain:
        """Raises `DomainFileError` until the file is right."""
        if self.path is None:
            return _NO_DOMAIN
        state = [_state(path) for path in (self.path, *self._others)]
        # The fault may be in a file that we do not know of yet.
        is_due = self._read and isinstance(self._read[1], str) and time.monotonic() > self._retry_at
        if self._read is None or self._read[0] != state or is_due:
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            try:
                domain = load_domain(self.path)
                if domain.files != self._others:
                    state[1:], self._others = map(_state, domain.files), domain.files
                self._read = state, domain
            except DomainError as error:
                self._read = state, str(error)
        if isinstance(self._read[1], str):
            raise DomainFileError(self._read[1])
        return self._read[1]


class Sources:
    """Opens the store when there is one, and again when its file is replaced."""

    def __init__(self, store_path: Path, domain_path: str) -> None:
        self._store_path = store_path
        self._domain = DomainSource(domain_path)
        self._store: tuple[object, Store] | None = None
        self._assessor: Assessor | None = None
        self._overseer: tuple[Assessor, Overseer] | None = None

    def assessor(self) -> Assessor:
        """An assessor on the store and the domain as they are now."""
        identity = _state(self._store_path)[:1]
        if self._store is None or self._store[0] != identity:
            self.close()
            self._store = identity, Store(self._store_path, timeout=_LOCK_SECONDS)
        store, domain, kept = self._store[1], self._domain.current(), self._assessor
        if kept is None or kept.store is not store or kept.domain is not domain:
            kept = self._assessor = Assessor(store, domain)
        return kept

    def overview(self) -> Overview:
        """Of the store as it is now."""
        assessor = self.assessor()
        if self._overseer is None or self._overseer[0] is not assessor:
            self._overseer = assessor, Overseer(assessor.store, assessor.domain)
        return self._overseer[1].overview()

    def close(self) -> None:
        """Closes the store."""
        if self._store:
            self._store[1].close()
            self._store = None


class SourcePool:
    """One `Sources` for each thread that needs one. The first is preferred, since it is warm."""

    def __init__(self, store_path: Path, domain_path: str, count: int) -> None:
        self._all = [(Sources(store_path, domain_path), threading.Lock()) for _ in range(count)]

    @contextmanager
    def first(self) -> Iterator[Sources | None]:
        """None while it is in use."""
        with _held(*self._all[0], 0.0) as sources:
            yield sources

    @contextmanager
    def any(self) -> Iterator[Sources]:
        """No more threads may ask than it has sources, so one comes free soon."""
        for entry in itertools.cycle(self._all):
            with _held(*entry, _WARM_SECONDS if entry is self._all[0] else 0.0) as sources:
                if sources:
                    yield sources
                    return

    def close(self) -> None:
        """Closes the stores."""
        for sources, _ in self._all:
            sources.close()


@contextmanager
def _held(sources: Sources, lock: "threading.Lock", seconds: float) -> Iterator[Sources | None]:
    is_held = lock.acquire(timeout=seconds)
    try:
        yield sources if is_held else None
    finally:
        if is_held:
            lock.release()


def _state(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_ctime_ns, status.st_size
