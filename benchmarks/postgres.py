"""A PostgreSQL server of our own, on loopback, for tests and benchmarks."""

import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from itertools import count
from pathlib import Path
from typing import Any

import psycopg

PASSWORD = "s3cret-Pa55"
_SECONDS = 60.0


def program_folder() -> Path | None:
    """Where `initdb` is; None if PostgreSQL is not installed."""
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), shutil.which("initdb")]
    return Path(found[0]).parent if found[0] else None


class Postgres:
    """It needs a password, as a real one does."""

    def __init__(self, *settings: str) -> None:
        programs = program_folder()
        assert programs, "PostgreSQL is not installed"
        self._programs, self._settings, self._numbers = programs, settings, count()
        self._folder = Path(tempfile.mkdtemp(prefix="exec_monitor_postgres_"))
        self._options: dict[str, Any] = {"cwd": self._folder, "stdout": subprocess.DEVNULL}
        (self._folder / "password").write_text(PASSWORD)
        if os.geteuid() == 0:  # It refuses to run as root.
            self._options["user"] = pwd.getpwnam("nobody").pw_uid
            for path in (self._folder, self._folder / "password"):
                os.chown(path, self._options["user"], -1)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        options = ["-U", "fleet", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8", "-N"]
        command = [str(programs / "initdb"), "-D", "data", "--no-locale", *options]
        subprocess.run(command, check=True, timeout=_SECONDS, **self._options)
        self.start()

    def url(self, database: str = "postgres") -> str:
        """With the password."""
        return f"postgresql://fleet:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def new_database(self) -> str:
        """The URL of an empty one."""
        name = f"fleet_{next(self._numbers)}"
        query(self.url(), f"CREATE DATABASE {name}")
        return self.url(name)

    def start(self) -> None:
        """Returns once it answers."""
        settings = "listen_addresses=127.0.0.1", "unix_socket_directories=", *self._settings
        command = [str(self._programs / "postgres"), "-D", "data", "-p", str(self.port)]
        command += [part for setting in settings for part in ("-c", setting)]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL, **self._options)
        deadline = time.monotonic() + _SECONDS
        while True:
            try:
                query(self.url(), "SELECT 1")
                return
            except psycopg.OperationalError:
                if time.monotonic() > deadline or self._process.poll() is not None:
                    raise
                time.sleep(0.05)

    def crash(self) -> None:
        """Stops at once, so that the next start must recover."""
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait(_SECONDS)

    def close(self) -> None:
        """Stops it, and deletes its data."""
        self.crash()
        shutil.rmtree(self._folder)


def query(url: str, statement: str) -> list[Any]:
    """The rows of one statement, if it has any."""
    with psycopg.connect(url, autocommit=True, connect_timeout=10) as connection:
        cursor = connection.execute(statement.encode())
        return cursor.fetchall() if cursor.description else []
