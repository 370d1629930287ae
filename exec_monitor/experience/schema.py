"""Defines the store's tables at the current version. A change here needs a migration."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from exec_monitor.experience.errors import StoreError

SCHEMA_VERSION = 6
VERSION_TABLE = "exec_monitor_schema"


class _JsonText(sa.TypeDecorator[Any]):
    """JSON stored as text. PostgreSQL's own type would refuse a NaN, and so stop a robot's sync."""

    impl = sa.Text
    cache_ok = True

    def process_result_value(self, value: Any, dialect: sa.Dialect) -> Any:
        return json.loads(value)


_JSON = sa.JSON().with_variant(_JsonText(), "postgresql")

# SQLite uses a partial index only for a query that repeats its condition.
HAS_POSITION = sa.text("""features LIKE '%_x"%'""")

metadata = sa.MetaData()

attempts = sa.Table(
    "attempts",
    metadata,
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),
    sa.Column("robot", sa.Text, nullable=False),
    sa.Column("action", sa.Text, nullable=False),
    sa.Column("arguments", _JSON, nullable=False),
    # The arguments' values, sorted: finds the attempts of one call.
    sa.Column("argument_key", sa.Text, nullable=False),
    sa.Column("conditions", _JSON, nullable=False),
    sa.Column("effects", _JSON, nullable=False),
    sa.Column("context", _JSON, nullable=False),
    sa.Column("start", sa.Double, nullable=False),
    sa.Column("wall_start", sa.Double),
    # `wall_start` or else `start`: the order in which attempts happened.
    sa.Column("happened", sa.Double, nullable=False),
    sa.Column("duration", sa.Double),
    sa.Column("outcome", sa.Text, nullable=False),
    sa.Column("error_code", sa.Text, nullable=False),
    sa.Column("error_msg", sa.Text, nullable=False),
    sa.Column("feedback", _JSON, nullable=False),
    sa.Column("error_name", sa.Text, nullable=False, server_default=""),
    sa.Column("features", _JSON, nullable=False, server_default="{}"),
    sa.Column("measurements", _JSON, nullable=False, server_default="{}"),
    sa.Index("attempts_in_order", "happened", "start"),
    sa.Index("attempts_by_action", "action", "happened", "start"),
    sa.Index("attempts_by_call", "action", "argument_key", "happened", "start"),
    sa.Index("attempts_with_position", "happened", "start", sqlite_where=HAS_POSITION),
    sqlite_autoincrement=True,
)

# Updated by triggers, so that counting does not slow down as the store grows.
totals = sa.Table(
    "totals",
    metadata,
    sa.Column("robot", sa.Text, primary_key=True),
    sa.Column("action", sa.Text, primary_key=True),
    sa.Column("outcome", sa.Text, primary_key=True),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("seconds", sa.Double, nullable=False),
)

fleets = sa.Table(
    "fleets",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("sent", sa.Integer, nullable=False),  # The number of the last attempt that it has.
    sa.Column("peers_time", sa.Double),
)

# Separate from the robot's own attempts, and replaced at each sync, so that it does not grow.
peers = sa.Table(
    "peers",
    metadata,
    sa.Column("action", sa.Text, primary_key=True),
    sa.Column("record", sa.JSON, nullable=False),
    sa.Column("attempts", sa.JSON, nullable=False),
)

switches = sa.Table(
    "switches",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("time", sa.Double, nullable=False),
    sa.Column("task_id", sa.Text, nullable=False),
    sa.Column("elapsed", sa.Double, nullable=False),
    sa.Column("from_plan", sa.Text, nullable=False),
    sa.Column("to_plan", sa.Text, nullable=False),
    sa.Column("reason", sa.Text, nullable=False),
    sa.Column("plans", sa.JSON, nullable=False),
)

recoveries = sa.Table(
    "recoveries",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("time", sa.Double, nullable=False, index=True),
    sa.Column("task_id", sa.Text, nullable=False),
    sa.Column("failure", sa.Text, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("plan", sa.Text, nullable=False),
    sa.Column("step", sa.Text, nullable=False),
    sa.Column("assessed", sa.Double, nullable=False),
    sa.Column("chance", sa.Double, nullable=False),
    sa.Column("reason", sa.Text, nullable=False),
    sa.Column("succeeded", sa.Boolean, nullable=False),
    sa.Column("duration", sa.Double, nullable=False),
)

goal_runs = sa.Table(
    "goal_runs",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("time", sa.Double, nullable=False, index=True),
    sa.Column("task_id", sa.Text, nullable=False),
    sa.Column("sentence", sa.Text, nullable=False),
    sa.Column("facts", sa.JSON, nullable=False),
    sa.Column("goal", sa.Text, nullable=False),
    sa.Column("succeeded", sa.Boolean, nullable=False),
)

task_runs = sa.Table(
    "task_runs",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("task", sa.Text, nullable=False),
    sa.Column("start", sa.Double, nullable=False, index=True),
    sa.Column("outcome", sa.Text, nullable=False),
    sa.Column("reason", sa.Text, nullable=False),
    sa.Column("duration", sa.Double),
    sa.Column("switches", sa.Integer, nullable=False),
    sa.Column("recoveries", sa.Integer, nullable=False),
    sa.Column("predicted_success", sa.Double),
    sa.Column("predicted_q05", sa.Double),
    sa.Column("predicted_q50", sa.Double),
    sa.Column("predicted_q95", sa.Double),
    sa.Column("prediction", sa.Text, nullable=False),
    sa.Column("steps", sa.JSON, nullable=False),
)

places = sa.Table(
    "places",
    metadata,
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text, nullable=False, unique=True),
    sa.Column("x", sa.Double, nullable=False),
    sa.Column("y", sa.Double, nullable=False),
    sa.Index("places_by_position", "x", "y"),
    sqlite_autoincrement=True,
)


def stored_version(connection: sa.Connection, path: Path) -> int:
    """Returns the store's version, or 0 if it is empty. Refuses a foreign or a newer database."""
    tables = sa.inspect(connection).get_table_names()
    if not tables:
        return 0
    if VERSION_TABLE not in tables:
        raise StoreError(f"{path}: This database is not an exec_monitor store. Choose another.")
    revision = connection.scalar(sa.select(sa.table(VERSION_TABLE, sa.column("version_num"))))
    if not str(revision).isdecimal() or int(str(revision)) > SCHEMA_VERSION:
        raise StoreError(
            f"{path}: The store has schema version {revision}, and this release reads up to "
            f"{SCHEMA_VERSION}. Upgrade exec_monitor."
        )
    return int(str(revision))


def migrator() -> Callable[[sa.Connection], None]:
    """Returns a function that upgrades a store to the current version, in the caller's transaction.

    Alembic is slow to import, and seldom needed. Call this before taking the lock.
    """
    from alembic import command, config

    def migrate(connection: sa.Connection) -> None:
        settings = config.Config(attributes={"connection": connection})
        scripts = Path(__file__).parent / "migrations"
        settings.set_main_option("script_location", str(scripts).replace("%", "%%"))
        command.upgrade(settings, str(SCHEMA_VERSION))

    return migrate
