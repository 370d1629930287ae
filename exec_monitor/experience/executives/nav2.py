"""Reads Nav2's `behavior_tree_log`, with no need for `nav2_msgs` or the tree's XML."""

import struct
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from exec_monitor.experience.attempt import Attempt
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.executives.changes import Change, Node, Status, node_name
from exec_monitor.experience.executives.leaves import LeafLog
from exec_monitor.experience.features.cdr import CdrReader

_ROOT_UID = 1
_STATUSES = {status.name: status for status in Status} | {"SKIPPED": Status.IDLE}
# Changes are stamped by the wall clock, and messages by the robot's. If those two are this many
# seconds apart, the robot's is simulated.
_SAME_CLOCK = 600.0
# With no uids, only a silence as long as this shows that a restart may have cut runs off.
_RESTART_SILENCE = 60.0
_MAX_WITHHELD = 1_000


class _Message(NamedTuple):
    stamp: float
    changes: list[Change]


class Nav2TreeLog:
    """Makes attempts from the messages of one topic. Each holds the changes of a tick."""

    def __init__(self, namespace: str, robot: str) -> None:
        self._leaves = LeafLog(namespace, robot)
        self._has_uids = True
        self._last: Moment | None = None
        # Only resets tell control nodes from leaves, so attempts wait until one is seen.
        self._has_resets = False
        self._withheld = deque[Attempt](maxlen=_MAX_WITHHELD)

    def on_message(self, type_name: str, data: bytes, arrival: Moment) -> list[Attempt]:
        """Takes a serialised message, and returns the attempts that are now complete."""
        stamp, changes = self._read(data)
        if not changes:
            return []
        last, now = self._last, changes[-1].at
        if abs(stamp - now.wall) > _SAME_CLOCK:
            era = last.era + (stamp < (last.ros or 0.0)) if last else 0
            now = Moment(now.wall, stamp or None, True, era)
            changes = [each._replace(at=_between(each.at.wall, last, now)) for each in changes]
        is_after_silence = last and changes[0].at.wall - last.wall > _RESTART_SILENCE
        if is_after_silence and not self._has_uids and changes[0].previous is Status.IDLE:
            self._leaves.tracker.forget()
        self._last = now
        self._has_resets = self._has_resets or any(c.status is Status.IDLE for c in changes)
        return self._released(self._leaves.add(changes))

    def take(self, silence: float) -> list[Attempt]:
        """Returns what need not wait any longer, so many seconds after the last message."""
        return self._released(self._leaves.take(self._last.wall + silence)) if self._last else []

    def notes(self) -> Iterator[str]:
        """Yields what the log lacks."""
        if self._withheld:
            yield (
                "The tree's log has no changes to IDLE, so its leaves cannot be told from its "
                "control nodes, and are left out. Set bt_log_idle_transitions on bt_navigator."
            )

    def _released(self, attempts: list[Attempt]) -> list[Attempt]:
        if not self._has_resets:
            self._withheld += attempts
            return []
        attempts = [*self._withheld, *attempts]
        self._withheld.clear()
        return attempts

    def _read(self, data: bytes) -> _Message:
        """Reads a message in either layout. Changes have had a uid since Jazzy."""
        for has_uids in (self._has_uids, not self._has_uids):
            try:
                message = _read_message(data, has_uids)
            except (struct.error, KeyError):
                continue
            # After a name of some lengths, a message with no uids has zeros in their place.
            if all(change.node.uid != 0 for change in message.changes):
                self._has_uids = has_uids
                return message
        raise ExperienceError("They fit no known version of nav2_msgs/BehaviorTreeLog.")


def _read_message(data: bytes, has_uids: bool) -> _Message:
    reader, changes = CdrReader(data), []
    stamp = reader.seconds()
    for _ in range(reader.numbers("I")[0]):
        at, name = Moment.real(reader.seconds()), reader.text()
        node = _node(name, reader.numbers("H")[0] if has_uids else None)
        changes.append(Change(node, _STATUSES[reader.text()], _STATUSES[reader.text()], at))
    return _Message(stamp, changes)


@lru_cache(maxsize=4_096)
def _node(name: str, uid: int | None) -> Node:
    return Node(node_name(name), uid, is_root=uid == _ROOT_UID)


def _between(wall: float, last: Moment | None, now: Moment) -> Moment:
    """Returns the simulated time of a change, from the stamps of the messages around it.

    Nav2 may send the changes that end a goal only with the next goal's first ones.
    """
    if last and last.ros and now.ros and last.era == now.era and last.wall <= wall < now.wall:
        share = (wall - last.wall) / (now.wall - last.wall)
        return now._replace(wall=wall, ros=last.ros + share * (now.ros - last.ros))
    return now._replace(wall=wall)
