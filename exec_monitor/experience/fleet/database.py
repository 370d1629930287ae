"""Defines, fills and reads a fleet's PostgreSQL database."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from exec_monitor.domain.calls import clean_text
from exec_monitor.experience import schema
from exec_monitor.experience.attempt import Attempt
from exec_monitor.experience.errors import StoreError
from exec_monitor.experience.reader import Reader
from exec_monitor.experience.urls import is_url

_URL_HINT = "Write it as postgresql://USER@HOST:PORT/DATABASE, and put the password in PGPASSWORD."
# A link that goes dead ends a wait within about a minute.
_CONNECTION_SETTINGS: dict[str, Any] = {
    "connect_timeout": 10,
    "keepalives_idle": 20,
    "keepalives_interval": 10,
    "keepalives_count": 3,
    "tcp_user_timeout": 60_000,
    "client_encoding": "UTF8",
    "application_name": "exec_monitor",
}
_LIMITS = (
    "SET LOCAL statement_timeout = '120s'; SET LOCAL idle_in_transaction_session_timeout = '10min'"
)
_CREATION_LOCK = 0x6578_6563

_VERSION = 1

# `Reader` reads these tables as it reads those of a store.
_CREATE_TABLES = f"""
CREATE SCHEMA IF NOT EXISTS exec_monitor;
CREATE TABLE exec_monitor.attempts (
  number bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  id text NOT NULL UNIQUE,
  robot text NOT NULL, action text NOT NULL, outcome text NOT NULL,
  arguments text NOT NULL, argument_key text NOT NULL,
  conditions text NOT NULL, effects text NOT NULL, context text NOT NULL, feedback text NOT NULL,
  error_code text NOT NULL, error_msg text NOT NULL,
  start float8 NOT NULL, wall_start float8, happened float8 NOT NULL, duration float8
);
CREATE INDEX ON exec_monitor.attempts (happened);
CREATE INDEX ON exec_monitor.attempts (action, happened);
CREATE INDEX ON exec_monitor.attempts (robot, happened);
CREATE TABLE exec_monitor.totals (
  robot text, action text, outcome text, attempts bigint NOT NULL, seconds float8 NOT NULL,
  PRIMARY KEY (robot, action, outcome)
);
CREATE TABLE exec_monitor.version AS SELECT {_VERSION} AS number;
"""

_COLUMNS = {
    **dict.fromkeys(("id", "robot", "action", "outcome", "arguments", "argument_key"), "text"),
    **dict.fromkeys(("conditions", "effects", "context", "feedback"), "text"),
    **dict.fromkeys(("error_code", "error_msg"), "text"),
    **dict.fromkeys(("start", "wall_start", "happened", "duration"), "float8"),
}
# Text columns that the first tables lack. Each has a default, and the tables' version stays, so
# robots with an older release go on syncing with the same database.
_LATER_COLUMNS = {"error_name": "", "features": "{}", "measurements": "{}"}
_ADD_COLUMNS = "SET LOCAL lock_timeout = '10s'; ALTER TABLE exec_monitor.attempts " + ", ".join(
    f"ADD COLUMN IF NOT EXISTS {name} text NOT NULL DEFAULT '{default}'"
    for name, default in _LATER_COLUMNS.items()
)
_LIST_COLUMNS = "SELECT * FROM exec_monitor.attempts LIMIT 0"
_IS_OWNER = """
SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = 'exec_monitor.attempts'::regclass
"""

# Each parameter is one column as an array. Rows are locked in one order, so that robots which hold
# the same attempts cannot deadlock.
_ADD_ATTEMPTS = """
WITH added AS (
  INSERT INTO exec_monitor.attempts ({names})
  SELECT * FROM unnest({arrays}) AS sent ({names})
  ORDER BY id ON CONFLICT (id) DO NOTHING
  RETURNING robot, action, outcome, duration
), counted AS (
  INSERT INTO exec_monitor.totals AS old
  SELECT robot, action, outcome, count(*), coalesce(sum(duration), 0) FROM added
  GROUP BY 1, 2, 3 ORDER BY 1, 2, 3
  ON CONFLICT (robot, action, outcome) DO UPDATE
  SET attempts = old.attempts + excluded.attempts, seconds = old.seconds + excluded.seconds
)
SELECT count(*) FROM added
"""


class Fleet(Reader):
    """A connection to the PostgreSQL database that holds the attempts of a fleet of robots.

    `name` is its URL without the password. No message shows the password.
    """

    def __init__(self, url: str, *, robot: str | None = None, create: bool = False) -> None:
        """Connects. With `create`, it adds the tables and columns that are missing, if it may."""
        settings = _settings(url)
        import psycopg

        engine = sa.create_engine(
            "postgresql+psycopg://",
            creator=lambda: psycopg.connect(**_CONNECTION_SETTINGS | settings),
            execution_options={"schema_translate_map": {None: "exec_monitor"}},
            use_native_hstore=False,
        )
        user, port = settings.get("user"), settings.get("port")
        place = f"{settings.get('host') or settings.get('service', '')}{f':{port}' if port else ''}"
        name = f"postgresql://{f'{user}@' if user else ''}{place}/{settings.get('dbname', '')}"
        super().__init__(engine, name, robot)
        self._absent: set[str] = set()
        try:
            self._prepare(create=create)
        except BaseException:
            self.close()
            raise

    @property
    def warning(self) -> str:
        """What the database cannot hold of an attempt, or an empty string."""
        if not self._absent:
            return ""
        return (
            f"{self.name}: Attempts are sent without {', '.join(sorted(self._absent))}. To add "
            "those columns, sync once as the user who owns the fleet's tables."
        )

    def add(self, rows: Sequence[Mapping[str, Any]]) -> int:
        """Stores a robot's rows, all or none. Returns how many were new."""
        kinds = _COLUMNS | {name: "text" for name in _LATER_COLUMNS if name not in self._absent}
        statement = _ADD_ATTEMPTS.format(
            names=", ".join(kinds), arrays=", ".join(f"%b::{kind}[]" for kind in kinds.values())
        )
        columns = tuple([row[name] for row in rows] for name in kinds)
        with self._transaction(write=True) as connection:
            return int(connection.exec_driver_sql(statement, [columns]).scalar_one())

    def has_all(self, ids: Collection[str]) -> bool:
        """Tells whether the database holds each of these attempts."""
        query = sa.select(sa.func.count()).where(schema.attempts.c.id.in_(ids))
        return bool(self._rows(query)[0][0] == len(ids))

    def _prepare(self, *, create: bool) -> None:
        with self._transaction(write=create) as connection:
            if create and not _exists(connection):
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_CREATION_LOCK)))
                if not _exists(connection):
                    connection.exec_driver_sql(_CREATE_TABLES)
            if not _exists(connection):
                raise StoreError(f"{self.name}: No robot has run 'exec-monitor sync' with it yet.")
            version = connection.scalar(sa.text("SELECT number FROM exec_monitor.version"))
        if version != _VERSION:
            raise StoreError(
                f"{self.name}: The fleet's tables have version {version}, and this release uses "
                f"{_VERSION}. Upgrade exec_monitor."
            )
        with self._transaction() as connection:
            self._absent = _LATER_COLUMNS.keys() - connection.exec_driver_sql(_LIST_COLUMNS).keys()
        if create and self._absent:
            with self._transaction(write=True) as connection:
                if connection.exec_driver_sql(_IS_OWNER).scalar_one():
                    connection.exec_driver_sql(_ADD_COLUMNS)
                    self._absent.clear()

    def _read(self, query: sa.Select[Any]) -> Iterator[Attempt]:
        columns = (
            sa.literal_column(f"'{_LATER_COLUMNS[name]}'", column.type).label(name)
            if name in self._absent
            else column
            for name, column in query.selected_columns.items()
        )
        return super()._read(query.with_only_columns(*columns))

    def _begin(self, connection: sa.Connection, *, write: bool) -> None:
        mode = "READ COMMITTED" if write else "REPEATABLE READ, READ ONLY"
        connection.exec_driver_sql(f"SET TRANSACTION ISOLATION LEVEL {mode}; {_LIMITS}")

    @contextmanager
    def _explained_errors(self) -> Iterator[None]:
        try:
            yield
        except sa.exc.DBAPIError as error:
            cause = clean_text(str(error.orig).partition("\n")[0])[:300].rstrip(".")
            raise StoreError(f"{self.name}: Cannot use the fleet's database: {cause}.") from None


def _exists(connection: sa.Connection) -> bool:
    query = "SELECT count(*) FROM pg_tables WHERE (schemaname, tablename) = (:schema, 'version')"
    return bool(connection.scalar(sa.text(query), {"schema": "exec_monitor"}))


def _settings(url: str) -> dict[str, Any]:
    """Parses the URL. Errors repeat no part of it, since any part may be the password."""
    try:
        import psycopg
    except ImportError:
        raise StoreError(
            "A fleet needs psycopg. Install this package's 'fleet' extra, or: "
            "pip install 'psycopg[binary]'"
        ) from None
    address = url.strip().partition("://")[2]
    # With a bare '@' or '/' in it, a part of the password would be taken for the host, and shown.
    if re.search(r"@[^?]*@|^[^?]*/[^?]*@|^[^@/]*:[^@/]*\?.*@", address):
        raise StoreError(
            f"In the fleet's URL, a password's @, / or ? needs its %-code. {_URL_HINT}"
        )
    try:
        if is_url(url) and address:
            return dict(psycopg.conninfo.conninfo_to_dict(f"postgresql://{address}"))
    except (psycopg.Error, ValueError):
        pass
    raise StoreError(f"The fleet's URL cannot be read. {_URL_HINT}")
