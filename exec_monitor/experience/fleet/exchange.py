"""Sends a robot's attempts to its fleet, and brings back its peers' experience."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from exec_monitor.experience.attempt import Attempt, derived_id
from exec_monitor.experience.fleet.database import Fleet
from exec_monitor.experience.peers import PeerRecord
from exec_monitor.experience.store import Store

BATCH = 2_000


@dataclass(frozen=True)
class SyncReport:
    """`sent` were new to the fleet. `received` are the peers' attempts that the store now keeps."""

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
    """May be cut off anywhere and run again. `robot` names attempts that have no robot.

    The store notes how far it has got only after the fleet has a batch, and the fleet skips what it
    knows. A fleet that has lost attempts, as after a restore, is sent all again.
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
            yield action, record, [replace(each, feedback={}, context={}) for each in attempts]

    return SyncReport(sent, store.replace_peers(fleet.name, peers(), time.time()))
