"""Provides assessors to long-running nodes, whose store and domain file may change under them."""

import itertools
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from exec_monitor.assessment.answer import Assessment
from exec_monitor.assessment.assessor import Assessor
from exec_monitor.assessment.overview import Overview, OverviewCache
from exec_monitor.assessment.places.site import Site
from exec_monitor.assessment.places.site_map import SiteMap, site_map
from exec_monitor.assessment.question import Question
from exec_monitor.domain import Domain
from exec_monitor.domain.reloading import ReloadingDomain, file_state
from exec_monitor.experience import Store

_STORE_LOCK_SECONDS = 2.0
_WAIT_FOR_FIRST_SECONDS = 0.2
_MAPPED_PLACES = 1_000


class ReloadingAssessor:
    """Keeps one assessor, and makes a new one when the store's file or the domain is replaced."""

    def __init__(self, store_path: Path, domain_path: str) -> None:
        self._store_path = store_path
        self._domain = ReloadingDomain(domain_path)
        self._store: tuple[object, Store] | None = None
        self._assessor: Assessor | None = None
        self._overview: tuple[Assessor, OverviewCache] | None = None
        self._map: tuple[Site, SiteMap] | None = None

    def assessor(self) -> Assessor:
        """Returns an assessor on the store and the domain as they are now."""
        identity = file_state(self._store_path)[:1]
        if self._store is None or self._store[0] != identity:
            self.close()
            self._store = identity, Store(self._store_path, timeout=_STORE_LOCK_SECONDS)
        store, domain, assessor = self._store[1], self._domain.current(), self._assessor
        if assessor is None or assessor.store is not store or assessor.domain is not domain:
            assessor = self._assessor = Assessor(store, domain)
        return assessor

    def overview(self) -> Overview:
        """Returns an overview of the store as it is now."""
        assessor = self.assessor()
        if self._overview is None or self._overview[0] is not assessor:
            self._overview = assessor, OverviewCache(assessor.store, assessor.domain)
        return self._overview[1].overview()

    def site_map(self) -> SiteMap:
        """Returns the map of the store's places as they are now."""
        assessor = self.assessor()
        assessor.refresh()
        if self._map is None or self._map[0] is not assessor.site:
            self._map = assessor.site, site_map(assessor.site, _MAPPED_PLACES)
        return self._map[1]

    def close(self) -> None:
        """Closes the store."""
        if self._store:
            self._store[1].close()
            self._store = None


class AssessorPool:
    """Answers questions from up to `size` threads at once, each with an assessor of its own."""

    def __init__(self, store_path: Path, domain_path: str, size: int) -> None:
        self._members = [ReloadingAssessor(store_path, domain_path) for _ in range(size)]
        self._locks = [threading.Lock() for _ in range(size)]

    def assess(self, question: Question, known: Iterable[str]) -> Assessment:
        """Answers a question, given the facts that are known to hold or not."""
        with self._any() as member:
            return member.assessor().assess(question, known=known)

    def overview(self) -> Overview:
        """Returns an overview of the store as it is now."""
        with self._any() as member:
            return member.overview()

    def site_map(self) -> SiteMap:
        """Returns the map of the store's places as they are now."""
        with self._any() as member:
            return member.site_map()

    def domain(self) -> Domain:
        """Returns the domain as it is now. Raises if it or the store cannot be read."""
        with self._any() as member:
            return member.assessor().domain

    def recent_drift(self) -> list[str] | None:
        """Returns the drift warnings, or None at once if the first assessor is busy."""
        with self._acquired(0, 0.0) as member:
            return member.assessor().recent_drift() if member else None

    def close(self) -> None:
        """Closes the stores."""
        for member in self._members:
            member.close()

    @contextmanager
    def _any(self) -> Iterator[ReloadingAssessor]:
        """Lends a free assessor. The first is worth a short wait, since its cache is warm."""
        for index in itertools.cycle(range(len(self._members))):
            with self._acquired(index, 0.0 if index else _WAIT_FOR_FIRST_SECONDS) as member:
                if member:
                    yield member
                    return

    @contextmanager
    def _acquired(self, index: int, seconds: float) -> Iterator[ReloadingAssessor | None]:
        is_acquired = self._locks[index].acquire(timeout=seconds)
        try:
            yield self._members[index] if is_acquired else None
        finally:
            if is_acquired:
                self._locks[index].release()
