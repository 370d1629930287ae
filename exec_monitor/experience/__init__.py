"""Attempts, the store that keeps them, and the ways in which they are gathered."""

from exec_monitor.experience.attempt import Attempt, Outcome
from exec_monitor.experience.errors import ExperienceError, StoreError
from exec_monitor.experience.reader import Reader
from exec_monitor.experience.store import Store, default_store_path

__all__ = [
    "Attempt",
    "ExperienceError",
    "Outcome",
    "Reader",
    "Store",
    "StoreError",
    "default_store_path",
]
