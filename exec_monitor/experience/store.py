"""The SQLite store of attempts."""

import sqlite3
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from itertools import islice
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from platformdirs import user_data_path
from sqlalchemy.dialects.sqlite import insert

from exec_monitor.experience import schema
from exec_monitor.experience.attempt import Attempt, Outcome
from exec_monitor.experience.errors import StoreError

_BATCH = 500
_TABLE = schema.attempts
_COLUMNS = [_TABLE.c[field.name] for field in fields(Attempt)]
_ORDER = [_TABLE.c.happened, _TABLE.c.start, _TABLE.c.number]
_CURES = {
    "locked": "Another program is writing to it; try again when that ends.",
    "not a database": "Give the path of a store.",
    "malformed": "The file is damaged; restore it from a backup.",
    "full": "Free some disk space.",
    "readonly": "Check the permissions of the file and its folder.",
    "unable to open": "Check the path, and the permissions of the file and its folder.",
}


def default_store_path(namespace: str = "") -> Path:
    """The store in the user's data folder. Each ROS namespace has its own."""
    return user_data_path("exec_monitor") / namespace.strip("/") / "experience.db"


class Store:
    """Attempts on disk. Any number of processes may read while one writes."""

    def __init__(self, path: str | Path, *, create: bool = False, timeout: float = 30.0) -> None:
        """Opens the store, migrating it if it is old. `timeout` limits each wait for a writer."""
        self.path = Path(path).expanduser()
        self._timeout = timeout
        self._engine = sa.create_engine("sqlite://", creator=self._connect, poolclass=sa.QueuePool)
        try:
            self._prepare(create=create)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the database."""
        self._engine.dispose()

    def add(self, attempts: Iterable[Attempt]) -> list[str]:
        """Stores all the attempts or none, skipping known ids. Returns the ids that were new."""
        statement = insert(_TABLE).on_conflict_do_nothing(index_elements=["id"])
        remaining, added = iter(attempts), list[str]()
        with self._transaction(write=True) as connection:
            while batch := [_row(attempt) for attempt in islice(remaining, _BATCH)]:
                added += connection.scalars(statement.returning(_TABLE.c.id), batch)
        return added

    def attempts(self) -> Iterator[Attempt]:
        """Every attempt, oldest first."""
        with self._transaction() as connection:
            for row in connection.execute(sa.select(*_COLUMNS).order_by(*_ORDER)):
                yield Attempt(**row._asdict())

    def recent(self, limit: int, *, action: str | None = None) -> list[Attempt]:
        """The latest attempts, of one action or of all, oldest first."""
        query = sa.select(*_COLUMNS).order_by(*(column.desc() for column in _ORDER)).limit(limit)
        if action is not None:
            query = query.where(_TABLE.c.action == action)
        with self._transaction() as connection:
            return [Attempt(**row._asdict()) for row in connection.execute(query)][::-1]

    def totals(self) -> dict[str, Counter[Outcome]]:
        """How often each action has ended each way."""
        totals: dict[str, Counter[Outcome]] = defaultdict(Counter)
        query = sa.select(schema.totals).where(schema.totals.c.attempts > 0)
        with self._transaction() as connection:
            for action, outcome, count in connection.execute(query.order_by("action")):
                totals[action][Outcome(outcome)] = count
        return dict(totals)

    def _connect(self) -> sqlite3.Connection:
        # Transactions are begun by hand: the driver's own leave out schema changes.
        return sqlite3.connect(
            self.path, timeout=self._timeout, isolation_level=None, check_same_thread=False
        )

    def _prepare(self, *, create: bool) -> None:
        try:
            if create:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            elif not self.path.exists():
                raise StoreError(
                    f"{self.path}: There is no store here. Check the path, or make one with "
                    "'exec-monitor import' or by starting the nodes."
                )
        except OSError as error:
            raise StoreError(f"{self.path}: Cannot use its folder: {error.strerror}.") from None
        with self._transaction() as connection:
            if schema.stored_version(connection, self.path) == schema.SCHEMA_VERSION:
                return
        self._use_write_ahead_log()
        with self._transaction(write=True) as connection:
            schema.migrate(connection)

    def _use_write_ahead_log(self) -> None:
        """Lets readers and the writer work at once. SQLite does not wait for this one lock."""
        deadline = time.monotonic() + self._timeout
        with self._explained_errors(), self._engine.connect() as connection:
            while True:
                try:
                    connection.exec_driver_sql("PRAGMA journal_mode=WAL")
                    return
                except sa.exc.OperationalError as error:
                    if "locked" not in str(error.orig) or time.monotonic() > deadline:
                        raise
                    time.sleep(0.02)

    @contextmanager
    def _transaction(self, *, write: bool = False) -> Iterator[sa.Connection]:
        with self._explained_errors(), self._engine.begin() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")
            yield connection

    @contextmanager
    def _explained_errors(self) -> Iterator[None]:
        try:
            yield
        except sa.exc.DBAPIError as error:
            cause = str(error.orig)
            cure = next((cure for sign, cure in _CURES.items() if sign in cause), "")
            raise StoreError(
                f"{self.path}: Cannot use the store: {cause}. {cure}".strip()
            ) from None


def _row(attempt: Attempt) -> dict[str, Any]:
    happened = attempt.start if attempt.wall_start is None else attempt.wall_start
    return vars(attempt) | {"outcome": attempt.outcome.value, "happened": happened}
