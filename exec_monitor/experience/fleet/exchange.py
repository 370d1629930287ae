"""Syncs a robot's store with its fleet's database, once or in the background."""

import random
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from exec_monitor.experience.attempt import Attempt, derived_id
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.fleet.database import Fleet
from exec_monitor.experience.peers import PeerRecord
from exec_monitor.experience.store import Store

BATCH = 2_000
# Peers' figures change slowly, and summing them is the server's most expensive work.
RECEIVE_EVERY = 60


@dataclass(frozen=True)
class SyncReport:
    """The result of a sync.

    `sent` counts the attempts that were new to the fleet. `received` counts the peers' attempts
    that the store now holds.
    """

    sent: int
    received: int


def sync(
    store: Store,
    fleet: Fleet,
    *,
    robot: str = "",
    receive: bool = True,
    progress: Callable[[str], None] = lambda _: None,
) -> SyncReport:
    """Sends a store's new attempts to its fleet, and brings back its peers' experience.

    `robot` is the name for attempts that have none.

    A sync may be interrupted anywhere and run again: the store records its progress only after the
    fleet has a batch, and the fleet skips the ids that it has. If the fleet has lost attempts, as
    after a restore from a backup, all are sent again.
    """
    number, sent = store.sent_to(fleet.name), 0
    if not fleet.has_all(store.some_ids(up_to=number)):
        number = 0
    first = store.rows_after(0, 1)
    robot = robot or f"unnamed-{derived_id(first[0]['id'] if first else '')[:8]}"
    while rows := store.rows_after(number, BATCH):
        sent += fleet.add([row | {"robot": row["robot"] or robot} for row in rows])
        store.note_sent(fleet.name, number := rows[-1]["number"])
        progress(f"Sent {sent:,} attempts")
    if not receive:
        return SyncReport(sent, 0)
    own = [name or robot for name in store.robots()]

    def peers() -> Iterator[tuple[str, PeerRecord, list[Attempt]]]:
        for action, record in fleet.records_without(own).items():
            progress(f"Receiving {action}")
            attempts = fleet.attempts_without(own, action)
            lean = [replace(each, feedback={}, context={}, measurements={}) for each in attempts]
            yield action, record, lean

    return SyncReport(sent, store.replace_peers(fleet.name, peers(), time.time()))


class BackgroundSync:
    """Syncs periodically on a thread of its own, so that a dead link delays nothing.

    `problem` says why the latest try failed, and `warning` what the fleet cannot hold. A sync may
    be interrupted, so nothing waits for it.
    """

    def __init__(self, path: Path, url: str, robot: str, period: float) -> None:
        self.sent = 0
        self.problem = self.warning = ""
        self.synced_at: float | None = None
        self._path, self._url, self._robot, self._period = path, url, robot, period
        self._stopping = threading.Event()
        threading.Thread(target=self._run, daemon=True).start()

    def stop(self) -> None:
        """Prevents further syncs. One that is running goes on."""
        self._stopping.set()

    def _run(self) -> None:
        syncs = 0
        while True:
            try:
                with Store(self._path) as store, Fleet(self._url, create=True) as fleet:
                    receive = not syncs % RECEIVE_EVERY
                    self.sent += sync(store, fleet, robot=self._robot, receive=receive).sent
                    self.warning = fleet.warning
                syncs += 1
                self.problem, self.synced_at = "", time.time()
            except ExperienceError as error:
                self.problem = str(error)
            except Exception as error:
                self.problem = f"Internal error in the sync: {type(error).__name__}."
            # Robots that were switched on together must not keep calling together.
            if self._stopping.wait(self._period * random.uniform(0.5, 1.5)):
                return
