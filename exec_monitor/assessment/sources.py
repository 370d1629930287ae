"""The store and the domain file of a process that outlives changes to them."""

from pathlib import Path

from exec_monitor.assessment.assessor import Assessor
from exec_monitor.domain import Domain, DomainError, load_domain
from exec_monitor.experience import Store

_LOCK_SECONDS = 2.0
_NO_DOMAIN = Domain()


class DomainFileError(DomainError):
    """The fault is in the domain file, and not in the question."""


class Sources:
    """Opens each when it is first needed, and again when its file changes."""

    def __init__(self, store_path: Path, domain_path: str) -> None:
        self._store_path = store_path
        self._domain_path = Path(domain_path).expanduser() if domain_path else None
        self._store: tuple[object, Store] | None = None
        self._domain: tuple[object, Domain | str] | None = None
        self._assessor: Assessor | None = None

    def assessor(self) -> Assessor:
        """An assessor on the store and the domain as they are now."""
        store, domain, kept = self._current_store(), self._current_domain(), self._assessor
        if kept is None or kept.store is not store or kept.domain is not domain:
            kept = self._assessor = Assessor(store, domain)
        return kept

    def close(self) -> None:
        """Closes the store."""
        if self._store:
            self._store[1].close()
            self._store = None

    def _current_store(self) -> Store:
        """The store. Raises `StoreError` until there is one."""
        identity = _state(self._store_path)[:1]
        if self._store is None or self._store[0] != identity:
            self.close()
            self._store = identity, Store(self._store_path, timeout=_LOCK_SECONDS)
        return self._store[1]

    def _current_domain(self) -> Domain:
        """The domain. Raises `DomainFileError` until the file is right."""
        if self._domain_path is None:
            return _NO_DOMAIN
        state = _state(self._domain_path)
        if self._domain is None or self._domain[0] != state:
            try:
                self._domain = state, load_domain(self._domain_path)
            except DomainError as error:
                self._domain = state, str(error)
        if isinstance(self._domain[1], str):
            raise DomainFileError(self._domain[1])
        return self._domain[1]


def _state(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_ctime_ns, status.st_size
