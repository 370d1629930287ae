"""The real navigation log."""

import csv
from pathlib import Path

from exec_monitor.experience import Attempt, Store
from exec_monitor.experience.importing import import_logs


def log_path(data: Path) -> Path:
    """The log, or an exit that says where it was sought."""
    path = data / "navigation/strands.csv"
    if not path.exists():
        raise SystemExit(f"{path} is missing. Set EXEC_MONITOR_DATA to the folder of data sets.")
    return path


def real_attempts(data: Path, scratch: Path) -> list[Attempt]:
    """The log, oldest first."""
    import_logs([log_path(data)], scratch / "log.db")
    with Store(scratch / "log.db") as store:
        return list(store.attempts())


def edge_ends(data: Path) -> dict[str, tuple[str, str]]:
    """The origin and the target of each edge."""
    with log_path(data).open(newline="") as file:
        return {row["edge_id"]: (row["origin"], row["target"]) for row in csv.DictReader(file)}
