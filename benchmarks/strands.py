"""Loads the STRANDS robot's real navigation log, which several benchmarks use."""

import csv
from pathlib import Path

from exec_monitor.experience import Attempt, Store
from exec_monitor.experience.importing import import_logs


def log_path(data: Path) -> Path:
    """Returns the log's path, or exits with a message if it is missing."""
    path = data / "navigation/strands.csv"
    if not path.exists():
        raise SystemExit(f"{path} is missing. Set EXEC_MONITOR_DATA to the folder of data sets.")
    return path


def real_attempts(data: Path, scratch: Path) -> list[Attempt]:
    """Returns the log's attempts, oldest first."""
    import_logs([log_path(data)], scratch / "log.db")
    with Store(scratch / "log.db") as store:
        return list(store.attempts())


def edge_ends(data: Path) -> dict[str, tuple[str, str]]:
    """Returns the origin and the target of each edge."""
    with log_path(data).open(newline="") as file:
        return {row["edge_id"]: (row["origin"], row["target"]) for row in csv.DictReader(file)}
