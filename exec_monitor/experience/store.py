"""Stores a robot's attempts, and the executor's events, in a SQLite file."""

import json
import sqlite3
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from platformdirs import user_data_path
from sqlalchemy.dialects.sqlite import insert

from exec_monitor.experience import schema
from exec_monitor.experience.attempt import Attempt
from exec_monitor.experience.errors import StoreError
from exec_monitor.experience.events import Event, GoalRun, Recovery, StepRun, Switch, TaskRun
from exec_monitor.experience.peers import PeerRecord
from exec_monitor.experience.place_table import founding_places, name_places, read_places
from exec_monitor.experience.places import Position
from exec_monitor.experience.reader import EventT, Reader, argument_key
from exec_monitor.experience.urls import is_url

_EVENTS = {Switch: schema.switches, Recovery: schema.recoveries, GoalRun: schema.goal_runs}
_BATCH = 500
_MIN_FREE_BYTES = 1_000_000
_SPOT_CHECKS = 16
# The index of ids is written at random, and an import slows once that outgrows the cache.
_IMPORT_CACHE_KB = 64_000
_TABLE, _FLEETS, _PEERS = schema.attempts, schema.fleets, schema.peers
_RUNS = schema.task_runs
_ADD = insert(_TABLE).on_conflict_do_nothing(index_elements=["id"])
_LAST_PLACE = sa.select(sa.func.max(schema.places.c.number))
_FIXES = {
    "locked": "Another program is writing to it; try again when that ends.",
    "not a database": "Give the path of a store.",
    "malformed": "The file is damaged; restore it from a backup.",
    "full": "Free some disk space.",
    "I/O error": "Check the disk, and that it has space.",
    "readonly": "Check the permissions of the file and its folder.",
    "unable to open": "Check the path, and the permissions of the file and its folder.",
}


def default_store_path(namespace: str = "") -> Path:
    """Returns the path of the store in the user's data folder. Each ROS namespace has its own."""
    return user_data_path("exec_monitor") / namespace.strip("/") / "experience.db"


def why_not_writable(path: Path) -> str:
    """Returns why a store could not be written at a path, or an empty string. Changes nothing."""
    try:
        folder = next(each for each in path.absolute().parents if each.exists())
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(_MIN_FREE_BYTES))
            probe.flush()
        if path.exists():
            path.open("r+b").close()
    except OSError as error:
        return (
            f"{path}: The store cannot be written: {error.strerror}. Fix that, or choose another."
        )
    return ""


class Store(Reader):
    """A robot's attempts on disk. Any number of processes may read while one writes."""

    def __init__(
        self,
        path: str | Path,
        *,
        create: bool = False,
        timeout: float = 30.0,
        robot: str | None = None,
    ) -> None:
        """Opens the store, migrating it if it is old. `timeout` limits each wait for a writer."""
        if is_url(path):
            raise StoreError("This needs a robot's own store, which is a file, and not a URL.")
        self.path = Path(path).expanduser()
        self._timeout = timeout
        engine = sa.create_engine("sqlite://", creator=self._connect, poolclass=sa.QueuePool)
        super().__init__(engine, str(self.path), robot)
        try:
            self._prepare(create=create)
        except BaseException:
            self.close()
            raise

    def add(self, attempts: Iterable[Attempt]) -> list[str]:
        """Stores all the attempts or none, skipping known ids. Returns the ids that were new."""
        added, statement = list[str](), _ADD.returning(_TABLE.c.id)
        with self._transaction(write=True) as connection, founding_places(connection):
            for batch in _batches(attempts):
                added += connection.scalars(statement, batch)
        return added

    def add_many(self, attempts: Iterable[Attempt]) -> int:
        """Stores attempts as `add` does, but in bounded memory. Returns how many were new."""
        with self._transaction(write=True) as connection, founding_places(connection):
            connection.exec_driver_sql(f"PRAGMA cache_size = -{_IMPORT_CACHE_KB}")
            return sum(connection.execute(_ADD, batch).rowcount for batch in _batches(attempts))

    def places(self) -> dict[str, Position]:
        """Returns the position of each place, by name."""
        with self._transaction() as connection:
            return read_places(connection)

    def places_revision(self) -> int:
        """Returns a number that changes whenever a place is founded or renamed."""
        return int(self._rows(_LAST_PLACE)[0][0] or 0)

    def name_places(self, names: Mapping[Position, str]) -> None:
        """Gives all the places at these positions their new names, or none of them."""
        with self._transaction(write=True) as connection:
            name_places(connection, names)

    def add_events(self, events: Iterable[Event]) -> None:
        """Stores the executor's events, skipping known ids. A task run replaces its old record."""
        with self._transaction(write=True) as connection:
            for event in events:
                if isinstance(event, TaskRun):
                    connection.execute(sa.insert(_RUNS).prefix_with("OR REPLACE"), asdict(event))
                else:
                    statement = insert(_EVENTS[type(event)]).on_conflict_do_nothing()
                    connection.execute(statement, vars(event))

    def task_runs(self, limit: int | None = None, *, with_steps: bool = True) -> list[TaskRun]:
        """Returns the executor's latest task runs, oldest first."""
        columns = [column for column in _RUNS.c if with_steps or column.name != "steps"]
        rows = self._rows(sa.select(*columns).order_by(_RUNS.c.start.desc()).limit(limit))
        return [
            TaskRun(**row | {"steps": tuple(StepRun(**step) for step in row.get("steps", ()))})
            for row in (row._asdict() for row in reversed(rows))
        ]

    def events(self, kind: type[EventT], limit: int | None = None) -> list[EventT]:
        """Returns the executor's latest events of one kind, oldest first."""
        table = _EVENTS[kind]
        with self._transaction() as connection:
            rows = connection.execute(sa.select(table).order_by(table.c.time.desc()).limit(limit))
            cells = [row._asdict().items() for row in rows]
        return [
            kind(**{name: tuple(v) if isinstance(v, list) else v for name, v in row})  # type: ignore[arg-type]
            for row in reversed(cells)
        ]

    def peer_records(self) -> dict[str, PeerRecord]:
        """Returns how the peers do at each action. What a sync brought takes precedence."""
        rows = self._rows(sa.select(_PEERS.c.action, _PEERS.c.record))
        return super().peer_records() | {action: PeerRecord(*record) for action, record in rows}

    def peer_attempts(self, action: str) -> list[Attempt]:
        """Returns the peers' latest attempts at an action. What a sync brought takes precedence."""
        rows = self._rows(sa.select(_PEERS.c.attempts).where(_PEERS.c.action == action))
        return [Attempt(**each) for each in rows[0][0]] if rows else super().peer_attempts(action)

    def replace_peers(
        self, fleet: str, peers: Iterable[tuple[str, PeerRecord, list[Attempt]]], now: float
    ) -> int:
        """Replaces what the store holds of its peers, and returns the number of their attempts.

        It locks the store only once it has received them all.
        """
        count, rows = 0, []
        for action, record, attempts in peers:
            count += len(attempts)
            rows.append((action, json.dumps(record), json.dumps([vars(a) for a in attempts])))
        with self._transaction(write=True) as connection:
            connection.execute(sa.delete(_PEERS))
            if rows:
                connection.exec_driver_sql("INSERT INTO peers VALUES (?, ?, ?)", rows)
            connection.execute(_update_fleet(fleet, peers_time=now))
        return count

    def rows_after(self, number: int, limit: int) -> list[dict[str, Any]]:
        """Returns the raw rows that follow a row number, with JSON as text."""
        query = "SELECT * FROM attempts WHERE number > ? ORDER BY number LIMIT ?"
        with self._transaction() as connection:
            return [row._asdict() for row in connection.exec_driver_sql(query, (number, limit))]

    def known_ids(self, ids: Iterable[str]) -> set[str]:
        """Returns those of a few ids that stored attempts have."""
        return {row.id for row in self._rows(sa.select(_TABLE.c.id).where(_TABLE.c.id.in_(ids)))}

    def some_ids(self, *, up_to: int) -> set[str]:
        """Returns the ids of a few attempts that are spread evenly up to a row number."""
        numbers = [up_to * part // _SPOT_CHECKS for part in range(1, _SPOT_CHECKS + 1)]
        rows = self._rows(sa.select(_TABLE.c.id).where(_TABLE.c.number.in_(numbers)))
        return {row.id for row in rows}

    def sent_to(self, fleet: str) -> int:
        """Returns the row number of the last attempt that a fleet is known to have."""
        rows = self._rows(sa.select(_FLEETS.c.sent).where(_FLEETS.c.name == fleet))
        return int(rows[0].sent) if rows else 0

    def note_sent(self, fleet: str, number: int) -> None:
        """Records that a fleet has every attempt up to a row number."""
        with self._transaction(write=True) as connection:
            connection.execute(_update_fleet(fleet, sent=number))

    def _peers_time(self) -> sa.ColumnElement[Any]:
        return sa.select(sa.func.sum(_FLEETS.c.peers_time)).scalar_subquery()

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
        migrate = schema.migrator()
        self._use_write_ahead_log()
        with self._transaction(write=True) as connection:
            migrate(connection)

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

    def _begin(self, connection: sa.Connection, *, write: bool) -> None:
        connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")

    @contextmanager
    def _explained_errors(self) -> Iterator[None]:
        try:
            yield
        except sa.exc.DBAPIError as error:
            cause = str(error.orig)
            fix = next((fix for words, fix in _FIXES.items() if words in cause), "")
            raise StoreError(f"{self.path}: Cannot use the store: {cause}. {fix}".strip()) from None


def _update_fleet(fleet: str, **values: float) -> sa.Insert:
    statement = insert(_FLEETS).values({"name": fleet, "sent": 0} | values)
    return statement.on_conflict_do_update(index_elements=["name"], set_=values)


def _batches(attempts: Iterable[Attempt]) -> Iterator[list[dict[str, Any]]]:
    remaining = iter(attempts)
    while batch := [_row(attempt) for attempt in islice(remaining, _BATCH)]:
        yield batch


def _row(attempt: Attempt) -> dict[str, Any]:
    return vars(attempt) | {
        "outcome": attempt.outcome.value,
        "happened": attempt.happened,
        "argument_key": argument_key(attempt.arguments.values()),
    }
