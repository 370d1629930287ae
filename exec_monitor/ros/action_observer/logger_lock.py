"""Keeps two loggers of one robot from crowding its servers with the same requests."""

import fcntl
import hashlib
import os
import time
from pathlib import Path

from rclpy.node import Node

# DDS takes 20 s to notice that a logger was killed.
_LINGER_SECONDS = 30.0


class LoggerLock:
    """A lock beside the store, which its holder's death frees."""

    def __init__(self, node: Node, store: Path) -> None:
        self._node = node
        robot = f"{node.context.get_domain_id()} {node.get_namespace()}"
        name = f".{store.name}.{hashlib.sha256(robot.encode()).hexdigest()[:8]}.lock"
        self._is_ours, self._alone_at = False, time.monotonic()
        try:
            self._lock = os.open(store.parent / name, os.O_RDONLY | os.O_CREAT, 0o644)
        except OSError:  # Logging into memory is better than not logging.
            self._is_ours = True

    def is_ours(self) -> bool:
        """Whether this logger is the one to watch the robot."""
        if not self._is_ours:
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._is_ours = True
            except OSError as error:  # Some file systems have no locks.
                self._is_ours = not isinstance(error, BlockingIOError)
        return self._is_ours

    def warning(self) -> str:
        """Empty if there is no other logger."""
        if not self.is_ours():
            return "Another logger writes this robot's store. This one takes over if that ends."
        if self._node.count_publishers("exec_monitor/experience") < 2:
            self._alone_at = time.monotonic()
        is_twinned = time.monotonic() > self._alone_at + _LINGER_SECONDS
        return "Another logger is running in this namespace. Stop one." * is_twinned
