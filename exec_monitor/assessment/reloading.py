"""The store and the domain file of a process that outlives changes to them."""

import itertools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from exec_monitor.assessment.assessor import Assessor
from exec_monitor.assessment.overview import Overview, OverviewCache
from exec_monitor.domain.reloading import ReloadingDomain, file_state
from exec_monitor.experience import Store

_LOCK_SECONDS = 2.0
_WARM_SECONDS = 0.2


class ReloadingAssessor:
    """Opens the store when there is one, and again when its file is replaced."""

    def __init__(self, store_path: Path, domain_path: str) -> None:
        self._store_path = store_path
        self._domain = ReloadingDomain(domain_path)
        self._store: tuple[object, Store] | None = None
        self._assessor: Assessor | None = None
        self._overview: tuple[Assessor, OverviewCache] | None = None

    def assessor(self) -> Assessor:
        """An assessor on the store and the domain as they are now."""
        identity = file_state(self._store_path)[:1]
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
        if self._overview is None or self._overview[0] is not assessor:
            self._overview = assessor, OverviewCache(assessor.store, assessor.domain)
        return self._overview[1].overview()

    def close(self) -> None:
        """Closes the store."""
        if self._store:
            self._store[1].close()
            self._store = None


class AssessorPool:
    """One assessor for each thread. The first is preferred, since its cache is warm."""

    def __init__(self, store_path: Path, domain_path: str, count: int) -> None:
        self._all = [
            (ReloadingAssessor(store_path, domain_path), threading.Lock()) for _ in range(count)
        ]

    @contextmanager
    def first(self) -> Iterator[ReloadingAssessor | None]:
        """None while it is in use."""
        with _held(*self._all[0], 0.0) as sources:
            yield sources

    @contextmanager
    def any(self) -> Iterator[ReloadingAssessor]:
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
def _held(
    sources: ReloadingAssessor, lock: "threading.Lock", seconds: float
) -> Iterator[ReloadingAssessor | None]:
    is_held = lock.acquire(timeout=seconds)
    try:
        yield sources if is_held else None
    finally:
        if is_held:
            lock.release()
