"""A domain file that is read again when it changes."""

import time
from pathlib import Path

from exec_monitor.domain import Domain, DomainError, load_domain

_NO_DOMAIN = Domain()
_RETRY_SECONDS = 5.0


class DomainFileError(DomainError):
    """The fault is in the domain file, and not in the question."""


class ReloadingDomain:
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
        state = [file_state(path) for path in (self.path, *self._others)]
        # The fault may be in a file that we do not know of yet.
        is_due = self._read and isinstance(self._read[1], str) and time.monotonic() > self._retry_at
        if self._read is None or self._read[0] != state or is_due:
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            try:
                domain = load_domain(self.path)
                if domain.files != self._others:
                    state[1:], self._others = map(file_state, domain.files), domain.files
                self._read = state, domain
            except DomainError as error:
                self._read = state, str(error)
        if isinstance(self._read[1], str):
            raise DomainFileError(self._read[1])
        return self._read[1]


def file_state(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_ctime_ns, status.st_size
