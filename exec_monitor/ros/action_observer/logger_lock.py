"""Keeps two loggers of one robot from crowding its servers with the same requests."""

import fcntl
import hashlib
import os
import time
from pathlib import Path

from rclpy.node import Node

# DDS takes 20 s to notice that a logger was killed.
_DISCOVERY_LEASE = 30.0


class LoggerLock:
    """A file lock beside the store, which lets one logger at a time observe a robot.

    The operating system releases it when its holder dies.
    """

    def __init__(self, node: Node, store: Path) -> None:
        self._node = node
        robot = f"{node.context.get_domain_id()} {node.get_namespace()}"
        name = f".{store.name}.{hashlib.sha256(robot.encode()).hexdigest()[:8]}.lock"
        self._is_held, self._alone_at = False, time.monotonic()
        try:
            self._descriptor = os.open(store.parent / name, os.O_RDONLY | os.O_CREAT, 0o644)
        except OSError:  # Logging into memory is better than not logging.
            self._is_held = True

    def acquire(self) -> bool:
        """Takes the lock if it is free, and tells whether this logger holds it."""
        if not self._is_held:
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._is_held = True
            except OSError as error:  # Some file systems have no locks.
                self._is_held = not isinstance(error, BlockingIOError)
        return self._is_held

    def warning(self) -> str:
        """Returns a warning if another logger is running, and an empty string if not."""
        if not self.acquire():
            return "Another logger writes this robot's store. This one takes over if that ends."
        if self._node.count_publishers("exec_monitor/experience") < 2:
            self._alone_at = time.monotonic()
        has_rival = time.monotonic() > self._alone_at + _DISCOVERY_LEASE
        return "Another logger is running in this namespace. Stop one." if has_rival else ""
