"""Shares experience between robots through PostgreSQL. It needs the `fleet` extra."""

from exec_monitor.experience.fleet.database import Fleet
from exec_monitor.experience.fleet.exchange import SyncReport, sync

__all__ = ["Fleet", "SyncReport", "sync"]
