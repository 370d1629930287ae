"""Syncs on a thread of its own, so that a dead link holds up nothing."""

import random
import threading
import time
from pathlib import Path

from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.fleet import Fleet, sync
from exec_monitor.experience.store import Store

# What peers do changes slowly, and summing it is the server's dearest work.
RECEIVE_EVERY = 60


class BackgroundSync:
    """`problem` says why the latest try failed. A sync may be cut off, so nothing waits for it."""

    def __init__(self, path: Path, url: str, robot: str, period: float) -> None:
        self.sent = 0
        self.problem = ""
        self.synced_at: float | None = None
        self._path, self._url, self._robot, self._period = path, url, robot, period
        self._stopping = threading.Event()
        threading.Thread(target=self._run, daemon=True).start()

    def stop(self) -> None:
        """Begins no further sync."""
        self._stopping.set()

    def _run(self) -> None:
        syncs = 0
        while True:
            try:
                with Store(self._path) as store, Fleet(self._url, create=True) as fleet:
                    receive = not syncs % RECEIVE_EVERY
                    self.sent += sync(store, fleet, robot=self._robot, receive=receive).sent
                syncs += 1
                self.problem, self.synced_at = "", time.time()
            except ExperienceError as error:
                self.problem = str(error)
            except Exception as error:
                self.problem = f"Internal error in the sync: {type(error).__name__}."
            # Robots that were switched on together must not keep calling together.
            if self._stopping.wait(self._period * random.uniform(0.5, 1.5)):
                return
