"""Makes attempts from one logger's session: a tree's nodes, and their changes in order."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from math import inf
from typing import NamedTuple

from exec_monitor.experience.attempt import MAX_ENTRIES, MAX_TEXT, Attempt
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.executives.changes import Change, Node, Role, Status, node_name
from exec_monitor.experience.executives.leaves import LeafLog
from exec_monitor.experience.executives.roles import is_bookkeeping

_STATUSES = {status.value: status for status in Status} | {4: Status.IDLE}  # 4 is SKIPPED.
_DELAYING = "Delay", "WaitValueUpdate"
_BATCH = 5_000


class Record(NamedTuple):
    """A change as a file holds it. `microseconds` are since the epoch."""

    microseconds: int
    uid: int
    status: int


class Session(NamedTuple):
    """The nodes of a tree by uid, and the changes that were logged of them."""

    nodes: Mapping[int, Node]
    records: Iterable[Record]


def described_node(
    uid: int, name: str, kind: str, role: Role, ports: Mapping[str, str], *, is_root: bool
) -> Node:
    """Returns a node whose ID is `kind`. Its constant ports are its arguments, sorted by name."""
    constants = (
        (port[:MAX_TEXT], value[:MAX_TEXT])
        for port, value in sorted(ports.items())
        if not (port.startswith("_") or value.strip().startswith(("{", "${")) or value in ("", "="))
    )
    role = Role.CONTROL if is_bookkeeping(kind) else role
    arguments = () if role is Role.CONTROL else tuple(islice(constants, MAX_ENTRIES))
    return Node(node_name(name or kind), uid, role, arguments, is_root, kind in _DELAYING)


def session_attempts(
    session: Session, robot: str, note: Callable[[str], None]
) -> Iterator[Attempt]:
    """Yields the attempts of a session's leaves."""
    log, batch = LeafLog("BehaviorTree.CPP", robot), list[Change]()
    for change in _changes(session):
        batch.append(change)
        # A node that resets itself may be about to give its result.
        if len(batch) >= _BATCH and change.status is not Status.IDLE:
            yield from log.add(batch)
            batch = []
    yield from log.add(batch)
    yield from log.take(inf)
    running = (run.node for run in log.tracker.running if run.node.role is not Role.CONTROL)
    if names := sorted({node.name for node in running}):
        note(f"The log ends while {', '.join(names)} ran, so that run is left out.")


def _changes(session: Session) -> Iterator[Change]:
    statuses: dict[int, Status] = {}
    for number, (microseconds, uid, code) in enumerate(session.records, start=1):
        if uid not in session.nodes or code not in _STATUSES:
            raise ExperienceError(
                f"The log is damaged: change {number:,} gives node {uid!r:.20} the status "
                f"{code!r:.20}, and there is no such node or status."
            )
        previous, statuses[uid] = statuses.get(uid, Status.IDLE), _STATUSES[code]
        yield Change(session.nodes[uid], previous, statuses[uid], Moment.real(microseconds / 1e6))
