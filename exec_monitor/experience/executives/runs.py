"""Pairs a tree's changes of status into the runs of its nodes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.executives.changes import Change, Node, Status

_MAX_NAMESAKES = 16
_INSTANT = (Status.IDLE, Status.SUCCESS), (Status.IDLE, Status.FAILURE)


@dataclass(eq=False)
class Run:
    """One run of a node. An instant one was never seen running, so its start may be its end.

    `order` counts the log's changes up to its start. In a log with no uids, `depth` tells it from
    the running nodes of the same name that it is inside.
    """

    node: Node
    start: Moment
    order: int
    status: Status
    is_instant: bool
    depth: int = 0

    @property
    def key(self) -> tuple[Node, int]:
        """What all the runs of one node share."""
        return self.node, self.depth


class Kind(Enum):
    """What a change means for a run. A parent resets each child that has ended."""

    START = auto()
    END = auto()
    HALT = auto()
    RESET = auto()


class Event(NamedTuple):
    """A change, as a part of a run. `running` holds the runs that are under way after it."""

    kind: Kind
    run: Run
    at: Moment
    succeeded: bool
    running: tuple[Run, ...]


class RunTracker:
    """Follows each node's run. One that began before the log did is passed over."""

    def __init__(self) -> None:
        self._active: dict[Node, list[Run]] = {}
        self.running: tuple[Run, ...] = ()
        self._count = 0

    def events(self, changes: Sequence[Change]) -> list[Event]:
        """Returns the events of some changes. These must not stop in the middle of a tick."""
        return [event for change in _merged(changes) if (event := self._event(change))]

    def forget(self) -> None:
        """Drops the runs that are under way, after a gap in the log."""
        self._active, self.running = {}, ()

    def _event(self, change: Change) -> Event | None:
        node, previous, status, at, began = change
        self._count += 1
        runs = self._active.setdefault(node, [])
        run = next((each for each in reversed(runs) if each.status is previous), None)
        if previous is Status.RUNNING or status is Status.IDLE:
            # Nav2 can send a run's end after the start of another tree's node of the same uid.
            if run is None or at.wall < run.start.wall:
                return None
            self._drop(run)
            kind = Kind.RESET if previous.is_result else Kind.END if status.is_result else Kind.HALT
        else:
            # A uid names one node, so an earlier run of it is over, even if its end was lost.
            over = runs[:] if node.uid is not None else [run] if run else runs[:-_MAX_NAMESAKES]
            for each in over:
                self._drop(each)
            depth = sum(each.status is Status.RUNNING for each in runs)
            run = Run(node, began or at, self._count, status, status.is_result, depth)
            kind = Kind.END if status.is_result else Kind.START
        run.status = status
        if status is not Status.IDLE:
            runs.append(run)
        if status is Status.RUNNING:
            self.running += (run,)
        return Event(kind, run, at, status is Status.SUCCESS, self.running)

    def _drop(self, run: Run) -> None:
        self._active[run.node].remove(run)
        if run.status is Status.RUNNING:
            self.running = tuple(each for each in self.running if each is not run)


def _merged(changes: Sequence[Change]) -> Iterator[Change]:
    """Joins the two changes of a node that resets itself just before it returns its result."""
    held: Change | None = None
    for change in changes:
        if held and change.node == held.node and change[1:3] in _INSTANT:
            yield change._replace(previous=Status.RUNNING)
            held = None
            continue
        if held:
            yield held
        held = change if change[1:3] == (Status.RUNNING, Status.IDLE) else None
        if not held and change.previous is not change.status:
            yield change
    if held:
        yield held
