"""Counts the repeats of rows in bounded memory."""

import sqlite3

_CACHE_KB = 20_000
_COUNT = (
    "INSERT INTO seen VALUES (?, 1) ON CONFLICT (hash) DO UPDATE SET count = count + 1 "
    "RETURNING count"
)


class Occurrences:
    """A database with no name, which SQLite moves to a temporary file as it grows."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("")
        self._database.execute(f"PRAGMA cache_size = -{_CACHE_KB}")
        self._database.execute("CREATE TABLE seen (hash INTEGER PRIMARY KEY, count INTEGER)")

    def count(self, text: str) -> int:
        """How often the text has now been given."""
        return int(self._database.execute(_COUNT, (hash(text),)).fetchone()[0])

    def close(self) -> None:
        """Deletes the file."""
        self._database.close()
