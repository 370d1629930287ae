import math
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from support.records import attempts

from exec_monitor.experience import ExperienceError, Outcome, Store, StoreError, schema
from exec_monitor.experience.logger import RETRY_SECONDS, StoreWriter


def execute(db, statement):
    with closing(sqlite3.connect(db)) as connection, connection:
        connection.execute(statement)


def test_the_migrations_make_the_current_schema(store):
    engine = sa.create_engine(f"sqlite:///{store.path}", poolclass=sa.NullPool)
    with engine.connect() as connection:
        context = MigrationContext.configure(
            connection, opts={"version_table": schema.VERSION_TABLE}
        )
        assert context.get_current_revision() == str(schema.SCHEMA_VERSION)
        assert compare_metadata(context, schema.metadata) == []


def test_an_attempt_is_never_rewritten(store):
    (attempt,) = attempts("dock", "s")
    assert store.add([attempt, attempt]) == [attempt.id]
    assert store.add([replace(attempt, outcome=Outcome.FAILED)]) == []
    with pytest.raises(sqlite3.IntegrityError, match="never rewritten"):
        execute(store.path, "UPDATE attempts SET outcome = 'failed'")
    assert list(store.attempts()) == [attempt]
    assert store.totals() == {"dock": {Outcome.SUCCEEDED: 1}}


def test_adding_is_all_or_nothing(store):
    def interrupted():
        yield from attempts("dock", "s" * 600)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        store.add(interrupted())
    assert store.totals() == {}


def test_attempts_come_back_in_the_order_in_which_they_happened(store):
    first, second, third = attempts("dock", "sfs")
    after_simulator_restart = replace(third, start=1.0, wall_start=third.start)
    store.add([after_simulator_restart, second, first, *attempts("other", "s")])
    assert store.recent(2, action="dock") == [second, after_simulator_restart]


def test_totals_follow_a_users_deletion(store):
    store.add(attempts("dock", "sf") + attempts("test", "ss"))
    execute(store.path, "DELETE FROM attempts WHERE action = 'test'")
    assert list(store.totals()) == ["dock"]


def test_names_stay_text(tmp_path):
    name = "x'); DROP TABLE attempts; --"
    with Store(tmp_path / "100% odd?#name.db", create=True) as store:
        store.add(attempts(name, "s"))
        assert [attempt.action for attempt in store.recent(5, action=name)] == [name]


def test_several_writers_may_create_one_store_at_once(db):
    def write(number):
        with Store(db, create=True) as store:
            store.add(attempts(f"action{number}", "s"))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(4)))
    with Store(db) as store:
        assert len(store.totals()) == 4


def test_a_missing_store_is_not_created_by_reading(db):
    with pytest.raises(StoreError, match="no store here"):
        Store(db)
    assert not db.exists()


def test_files_that_are_not_ours_to_write_are_left_alone(tmp_path):
    newer, foreign, text = (tmp_path / name for name in ("newer", "foreign", "text"))
    Store(newer, create=True).close()
    execute(newer, f"UPDATE {schema.VERSION_TABLE} SET version_num = '99'")
    execute(foreign, "CREATE TABLE messages (id)")
    text.write_text("action,outcome\n" * 100)
    for path, cause in ((newer, "Upgrade"), (foreign, "not an exec_monitor"), (text, "not a data")):
        before = path.read_bytes()
        with pytest.raises(StoreError, match=cause):
            Store(path, create=True)
        assert path.read_bytes() == before


def test_the_writer_keeps_attempts_until_the_store_works(tmp_path):
    obstacle = tmp_path / "folder"
    obstacle.touch()
    writer, (attempt,) = StoreWriter(obstacle / "experience.db"), attempts("dock", "s")
    writer.queue(attempt)
    assert writer.flush(0.0) == []
    assert "folder" in writer.problem

    obstacle.unlink()
    assert writer.flush(RETRY_SECONDS) == [attempt]
    assert (writer.problem, len(writer.waiting)) == ("", 0)
    writer.close()


@pytest.mark.parametrize("kind", ["features", "measurements"])
@pytest.mark.parametrize("value", [math.nan, -math.inf, 10**400, "3", None, [1.0]])
def test_a_feature_or_a_measurement_must_be_a_finite_number(kind, value):
    with pytest.raises(ExperienceError, match=r"'goal_x' is .* Give a number"):
        attempts("dock", "s", **{kind: {"goal_x": value}})
