"""Keeps a running node's domain up to date with its file."""

import time
from pathlib import Path

from exec_monitor.domain import Domain, DomainError, load_domain

_NO_DOMAIN = Domain()
_RETRY_SECONDS = 5.0


class DomainFileError(DomainError):
    """The error is in the domain file, and not in the request."""


class ReloadingDomain:
    """Loads a domain file, and loads it again whenever it or a file that it names changes."""

    def __init__(self, path: str) -> None:
        self.path = Path(path).expanduser().absolute() if path else None
        self._loaded: Domain | str | None = None  # The domain, or the message of its error.
        self._loaded_states: list[tuple[int, ...]] = []
        self._included: tuple[Path, ...] = ()
        self._retry_at = 0.0

    def current(self) -> Domain:
        """Returns the domain as it is now. Raises `DomainFileError` while the file is invalid."""
        if self.path is None:
            return _NO_DOMAIN
        states = [file_state(path) for path in (self.path, *self._included)]
        # The error may be in an included file that we do not know of yet.
        should_retry = isinstance(self._loaded, str) and time.monotonic() > self._retry_at
        if self._loaded is None or states != self._loaded_states or should_retry:
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            try:
                domain = load_domain(self.path)
                if domain.files != self._included:
                    states[1:], self._included = map(file_state, domain.files), domain.files
                self._loaded = domain
            except DomainError as error:
                self._loaded = str(error)
            self._loaded_states = states
        if isinstance(self._loaded, str):
            raise DomainFileError(self._loaded)
        return self._loaded


def file_state(path: Path) -> tuple[int, ...]:
    """Returns a file's inode, time of change and size, or an empty tuple if it is missing."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_ctime_ns, status.st_size
