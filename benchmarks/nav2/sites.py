"""Loads the bags of real Nav2 on a simulated base."""

from pathlib import Path

from exec_monitor.experience import Attempt, Store
from exec_monitor.experience.importing import import_logs

SITES = ("office", "clinic")
ACTION = "navigate_to_pose"


def site_attempts(data: Path, scratch: Path, site: str) -> list[Attempt]:
    """Returns all goals of a site, oldest first, as `import` with no flag stores them."""
    bag, db = data / "nav2" / site, scratch / f"{site}.db"
    if not bag.exists():
        raise SystemExit(f"{bag} is missing. Set EXEC_MONITOR_DATA to the folder of data sets.")
    import_logs([bag], db)
    with Store(db) as store:
        return list(store.attempts(leaves=False))
