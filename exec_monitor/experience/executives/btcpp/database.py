"""Reads the `.db3` and `.btdb` files of version 4's `SqliteLogger`. One may hold many sessions."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.executives.btcpp.session import Record, Session
from exec_monitor.experience.executives.btcpp.tree_xml import read_nodes

_SIGNATURE = b"SQLite format 3\0"
# The schema is on the first page, so even a file that is cut off is told from a bag.
_TABLES = b"CREATE TABLE Transitions", b"CREATE TABLE Definitions"
_MAX_PAGE = 1 << 16


def is_log(path: Path) -> bool:
    """Tells whether a file has this format's own name, or its tables."""
    with path.open("rb") as file:
        head = file.read(_MAX_PAGE)
    has_tables = head.startswith(_SIGNATURE) and all(table in head for table in _TABLES)
    return has_tables or path.suffix.lower() == ".btdb"


def sessions(path: Path, note: Callable[[str], None]) -> Iterator[Session]:
    """Yields the file's sessions, oldest first."""
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            query = "SELECT session_id, CAST(xml_tree AS BLOB) FROM Definitions ORDER BY 1"
            for session, xml in database.execute(query).fetchall():
                yield Session(read_nodes(xml or b""), _records(database, session))
    except sqlite3.Error as error:
        raise _damaged(error) from None


def _records(database: sqlite3.Connection, session: int) -> Iterator[Record]:
    try:
        columns = {row[1] for row in database.execute("PRAGMA table_info(Transitions)")}
        uid = "node_uid" if "node_uid" in columns else "uid"  # It was renamed in 4.6.
        query = f"SELECT CAST(timestamp AS INTEGER), {uid}, state FROM Transitions"
        rows = database.execute(f"{query} WHERE session_id = ? ORDER BY timestamp", (session,))
        yield from map(Record._make, rows)
    except sqlite3.Error as error:
        raise _damaged(error) from None


def _damaged(error: sqlite3.Error) -> ExperienceError:
    return ExperienceError(
        f"The log is damaged, cut off or locked ({error}). Try 'sqlite3 FILE .recover' on it."
    )
