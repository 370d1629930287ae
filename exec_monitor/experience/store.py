"""The SQLite store of attempts."""

import sqlite3
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa
from platformdirs import user_data_path
from sqlalchemy.dialects.sqlite import insert

from exec_monitor.experience import schema
from exec_monitor.experience.attempt import Attempt, Outcome
from exec_monitor.experience.errors import StoreError
from exec_monitor.experience.events import Event, GoalRun, Recovery, Switch

EventT = TypeVar("EventT", Switch, Recovery, GoalRun)

_EVENTS = {Switch: schema.switches, Recovery: schema.recoveries, GoalRun: schema.goal_runs}
_BATCH = 500
_TABLE = schema.attempts
_NAMES = [field.name for field in fields(Attempt)]
_EXTENT = sa.select(
    sa.select(sa.func.sum(schema.totals.c.attempts)).scalar_subquery(),
    sa.select(sa.func.max(_TABLE.c.number)).scalar_subquery(),
)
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
        self._held: sa.Connection | None = None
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

    def add_events(self, events: Iterable[Event]) -> None:
        """Stores the executor's decisions, skipping known ids."""
        with self._transaction(write=True) as connection:
            for event in events:
                connection.execute(
                    insert(_EVENTS[type(event)]).on_conflict_do_nothing(), vars(event)
                )

    def events(self, kind: type[EventT], limit: int | None = None) -> list[EventT]:
        """All of one kind, or the latest, oldest first."""
        table = _EVENTS[kind]
        with self._transaction() as connection:
            rows = connection.execute(sa.select(table).order_by(table.c.time.desc()).limit(limit))
            cells = [row._asdict().items() for row in rows]
        return [
            kind(**{name: tuple(v) if isinstance(v, list) else v for name, v in row})  # type: ignore[arg-type]
            for row in reversed(cells)
        ]

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Inside this block, every read sees the store as the first one did."""
        outer = self._held
        with self._transaction() as self._held:
            try:
                yield
            finally:
                self._held = outer

    def attempts(self, *, action: str | None = None) -> Iterator[Attempt]:
        """Every attempt, or those of one action, oldest first."""
        return self._read(_select(action).order_by(*_ORDER))

    def recent(
        self,
        limit: int,
        *,
        action: str | None = None,
        arguments: Iterable[str] | None = None,
        up_to: int | None = None,
    ) -> list[Attempt]:
        """The latest attempts, oldest first: of all, of an action, or with these argument values.

        `up_to` is a number from `extent`.
        """
        query = _select(action).order_by(*(column.desc() for column in _ORDER)).limit(limit)
        if arguments is not None:
            query = query.where(_TABLE.c.argument_key == _argument_key(arguments))
        if up_to is not None:
            # The sum keeps SQLite on the index by time.
            query = query.where(_TABLE.c.number + 0 <= up_to)
        return list(self._read(query))[::-1]

    def added_after(self, number: int, limit: int) -> list[Attempt]:
        """The first attempts that were stored after the one with this number, oldest first."""
        query = _select(None).where(_TABLE.c.number > number).order_by(_TABLE.c.number).limit(limit)
        return sorted(self._read(query), key=lambda attempt: (attempt.happened, attempt.start))

    def extent(self) -> tuple[int, int]:
        """How many attempts there are, and the number of the one stored last."""
        with self._transaction() as connection:
            count, number = connection.execute(_EXTENT).one()
        return count or 0, number or 0

    def totals(self) -> dict[str, Counter[Outcome]]:
        """How often each action has ended each way."""
        totals: dict[str, Counter[Outcome]] = defaultdict(Counter)
        query = sa.select(schema.totals).where(schema.totals.c.attempts > 0)
        with self._transaction() as connection:
            for action, outcome, count in connection.execute(query.order_by("action")):
                totals[action][Outcome(outcome)] = count
        return dict(totals)

    def _read(self, query: sa.Select[Any]) -> Iterator[Attempt]:
        with self._transaction() as connection:
            for row in connection.execute(query):
                # It was checked when it was made, and checking again would double the cost.
                attempt = object.__new__(Attempt)
                vars(attempt).update(zip(_NAMES, row, strict=True), outcome=Outcome(row.outcome))
                vars(attempt).update(conditions=tuple(row.conditions), effects=tuple(row.effects))
                yield attempt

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
        if self._held is not None and not write:
            with self._explained_errors():
                yield self._held
            return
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


def _select(action: str | None) -> sa.Select[Any]:
    query = sa.select(*(_TABLE.c[name] for name in _NAMES))
    return query if action is None else query.where(_TABLE.c.action == action)


def _row(attempt: Attempt) -> dict[str, Any]:
    return vars(attempt) | {
        "outcome": attempt.outcome.value,
        "happened": attempt.happened,
        "argument_key": _argument_key(attempt.arguments.values()),
    }


def _argument_key(values: Iterable[str]) -> str:
    return "\n".join(sorted(values))
