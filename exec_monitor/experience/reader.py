"""Defines the queries that a robot's store and a fleet's database both answer."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import fields
from typing import Any, NamedTuple, TypeVar

import sqlalchemy as sa

from exec_monitor.experience import schema
from exec_monitor.experience.attempt import TREE_LEAF, Attempt, Outcome, restored
from exec_monitor.experience.events import GoalRun, Recovery, Switch, TaskRun
from exec_monitor.experience.peers import PeerRecord
from exec_monitor.experience.places import Position

EventT = TypeVar("EventT", Switch, Recovery, GoalRun)
ReaderT = TypeVar("ReaderT", bound="Reader")

PEER_ATTEMPTS = 200
MAX_PEER_ACTIONS = 2_000
_TABLE, _TOTALS = schema.attempts, schema.totals
_NAMES = [field.name for field in fields(Attempt)]
_ORDER = [_TABLE.c.happened, _TABLE.c.start, _TABLE.c.number]
_DECIDED = [outcome.value for outcome in Outcome if outcome.is_decided]
_IS_LEAF = sa.cast(_TABLE.c.context, sa.Text).contains(f'"{TREE_LEAF}":', autoescape=True)


class Extent(NamedTuple):
    """The count of attempts, the row number of the latest, and when peers were last received."""

    count: int  # type: ignore[assignment]
    last_number: int
    peers_time: float


class Reader:
    """Reads attempts from a database. It is the base class of `Store` and `Fleet`.

    With a `robot`, it shows that robot's attempts, and the other robots as its peers.
    """

    def __init__(self, engine: sa.Engine, name: str, robot: str | None) -> None:
        self.name, self.robot = name, robot
        self._engine = engine
        self._snapshot_connection: sa.Connection | None = None
        self._extent = sa.select(
            self._for_robot(sa.select(sa.func.sum(_TOTALS.c.attempts)), _TOTALS).scalar_subquery(),
            sa.select(sa.func.max(_TABLE.c.number)).scalar_subquery(),
            self._peers_time(),
        )

    def __enter__(self: ReaderT) -> ReaderT:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the database."""
        self._engine.dispose()

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Makes every read inside the block see the database as the first one did."""
        outer = self._snapshot_connection
        with self._transaction() as self._snapshot_connection:
            try:
                yield
            finally:
                self._snapshot_connection = outer

    def attempts(self, *, action: str | None = None, leaves: bool = True) -> Iterator[Attempt]:
        """Yields every attempt, or those of one action, oldest first.

        With `leaves` off, it leaves out the attempts that come from a behaviour tree's log.
        """
        return self._read(self._for_robot(_select(action, leaves)).order_by(*_ORDER))

    def recent(
        self,
        limit: int,
        *,
        action: str | None = None,
        arguments: Iterable[str] | None = None,
        up_to: int | None = None,
        until: float | None = None,
        since: float | None = None,
        outcome: Outcome | None = None,
        leaves: bool = True,
    ) -> list[Attempt]:
        """Returns the latest attempts, oldest first.

        They can be limited to an action, to its argument values, to an outcome, to row numbers
        `up_to` one that `extent` gave, and to starts between the times `since` and `until`.
        `leaves` is as in `attempts`.
        """
        query = self._for_robot(_select(action, leaves))
        if arguments is not None:
            query = query.where(_TABLE.c.argument_key == argument_key(arguments))
        if up_to is not None:
            # The sum keeps SQLite on the index by time.
            query = query.where(_TABLE.c.number + 0 <= up_to)
        if until is not None:
            query = query.where(_TABLE.c.happened <= until)
        if since is not None:
            query = query.where(_TABLE.c.happened >= since)
        if outcome is not None:
            query = query.where(_TABLE.c.outcome == outcome.value)
        return self._latest(query, limit)

    def added_after(self, number: int, limit: int) -> list[Attempt]:
        """Returns the first attempts that were stored after a row number, oldest first."""
        query = self._for_robot(_select(None)).where(_TABLE.c.number > number)
        added = self._read(query.order_by(_TABLE.c.number).limit(limit))
        return sorted(added, key=lambda attempt: (attempt.happened, attempt.start))

    def attempts_with(
        self, action: str, error_codes: Collection[str], longer_than: float | None, after: int
    ) -> Iterator[Attempt]:
        """Yields an action's attempts after a row number that have an error code or took longer."""
        is_wanted: sa.ColumnElement[bool] = _TABLE.c.error_code.in_(error_codes)
        if longer_than is not None:
            is_wanted |= _TABLE.c.duration > longer_than
        return self._read(
            self._for_robot(_select(action)).where(_TABLE.c.number > after, is_wanted)
        )

    def trips(self, limit: int, *, after: int = 0) -> list[Attempt]:
        """Returns the latest attempts that have a position, oldest first and without feedback.

        With `after`, they are the latest of those that were stored after that row number.
        """
        query = self._for_robot(select_trips())
        if not after:
            return self._latest(query, limit)
        # The sum keeps SQLite off the index by time, since few rows are new.
        query = query.where(_TABLE.c.number > after).order_by((_TABLE.c.happened + 0).desc())
        return list(self._read(query.limit(limit)))[::-1]

    def places(self) -> dict[str, Position]:
        """Returns the position of each stored place, by name. A fleet stores none."""
        return {}

    def places_revision(self) -> int:
        """Returns a number that changes whenever a place is founded or renamed."""
        return 0

    def events(self, kind: type[EventT], limit: int | None = None) -> list[EventT]:
        """Returns the executor's latest events of one kind, oldest first. A fleet has none."""
        return []

    def task_runs(self, limit: int | None = None, *, with_steps: bool = True) -> list[TaskRun]:
        """Returns the executor's latest task runs, oldest first. A fleet has none."""
        return []

    def extent(self) -> Extent:
        """Returns a summary that changes whenever the data that the models read changes."""
        count, number, peers_time = self._rows(self._extent)[0]
        return Extent(int(count or 0), number or 0, peers_time or 0.0)

    def totals(self) -> dict[str, Counter[Outcome]]:
        """Returns how often each action has had each outcome."""
        keys = _TOTALS.c.action, _TOTALS.c.outcome
        query = self._for_robot(sa.select(*keys, sa.func.sum(_TOTALS.c.attempts)), _TOTALS)
        totals: dict[str, Counter[Outcome]] = defaultdict(Counter)
        for action, outcome, count in self._rows(query.group_by(*keys)):
            if count > 0:
                totals[action][Outcome(outcome)] = int(count)
        return dict(sorted(totals.items()))

    def leaf_actions(self) -> frozenset[str]:
        """Returns the actions whose latest attempt comes from a behaviour tree's log."""
        names = self._for_robot(sa.select(_TOTALS.c.action).distinct(), _TOTALS).subquery()
        latest = self._for_robot(sa.select(_IS_LEAF)).where(_TABLE.c.action == names.c.action)
        latest = latest.order_by(_TABLE.c.happened.desc(), _TABLE.c.start.desc()).limit(1)
        return frozenset(n for (n,) in self._rows(sa.select(names).where(latest.scalar_subquery())))

    def seconds(self, outcome: Outcome) -> dict[str, float]:
        """Returns the time that each action has spent in attempts with this outcome."""
        query = self._for_robot(
            sa.select(_TOTALS.c.action, sa.func.sum(_TOTALS.c.seconds)), _TOTALS
        )
        rows = self._rows(query.where(_TOTALS.c.outcome == outcome.value).group_by("action"))
        return {action: max(seconds, 0.0) for action, seconds in rows}

    def robots(self) -> list[str]:
        """Returns the names of the robots that have attempts here."""
        query = sa.select(_TOTALS.c.robot).where(_TOTALS.c.attempts > 0).distinct()
        return sorted(robot for (robot,) in self._rows(query))

    def robot_records(self) -> list[tuple[str, str, int, int]]:
        """Returns the robot, action, successes and failures of each pair of robot and action."""
        rows = self._rows(sa.select(_by_robot(())).order_by("robot"))
        return [(robot, action, int(ok), int(n - ok)) for robot, action, ok, n in rows]

    def peer_records(self) -> dict[str, PeerRecord]:
        """Returns how the robot's peers do at each action."""
        return {} if self.robot is None else self.records_without([self.robot])

    def peer_attempts(self, action: str) -> list[Attempt]:
        """Returns the latest attempts of the robot's peers at an action."""
        return [] if self.robot is None else self.attempts_without([self.robot], action)

    def records_without(self, robots: Collection[str]) -> dict[str, PeerRecord]:
        """Returns how all other robots than these do at each action."""
        each = _by_robot(robots)
        inverse = 1.0 / sa.cast(each.c.decided, sa.Double)
        share = each.c.successes * inverse
        sums = [sa.func.sum(part) for part in (each.c.decided, share, share * share, inverse)]
        query = sa.select(each.c.action, sa.func.count(), *sums).group_by(each.c.action)
        rows = self._rows(query.order_by(sums[0].desc()).limit(MAX_PEER_ACTIONS))
        return {action: PeerRecord(k, int(n), *map(float, rest)) for action, k, n, *rest in rows}

    def attempts_without(self, robots: Collection[str], action: str) -> list[Attempt]:
        """Returns the latest attempts at an action by all other robots than these."""
        return self._latest(_select(action).where(_TABLE.c.robot.not_in(robots)), PEER_ATTEMPTS)

    def _for_robot(self, query: sa.Select[Any], table: sa.Table = _TABLE) -> sa.Select[Any]:
        return query if self.robot is None else query.where(table.c.robot == self.robot)

    def _peers_time(self) -> sa.ColumnElement[Any]:
        return sa.null()

    def _latest(self, query: sa.Select[Any], limit: int) -> list[Attempt]:
        return list(self._read(query.order_by(*(c.desc() for c in _ORDER)).limit(limit)))[::-1]

    def _rows(self, query: sa.Select[Any]) -> list[Any]:
        with self._transaction() as connection:
            return list(connection.execute(query))

    def _read(self, query: sa.Select[Any]) -> Iterator[Attempt]:
        with self._transaction() as connection:
            yield from map(attempt_in, connection.execute(query))

    @contextmanager
    def _transaction(self, *, write: bool = False) -> Iterator[sa.Connection]:
        with self._explained_errors():
            if self._snapshot_connection is not None and not write:
                yield self._snapshot_connection
                return
            with self._engine.begin() as connection:
                self._begin(connection, write=write)
                yield connection

    def _begin(self, connection: sa.Connection, *, write: bool) -> None:
        raise NotImplementedError

    def _explained_errors(self) -> AbstractContextManager[None]:
        """Turns the driver's errors into `StoreError`."""
        raise NotImplementedError


def argument_key(values: Iterable[str]) -> str:
    """Returns a key that is equal for attempts with the same argument values."""
    return "\n".join(sorted(values))


def select_trips() -> sa.Select[Any]:
    """Returns a query for the attempts that have a position. It leaves their feedback empty."""
    empty = sa.literal_column("'{}'", _TABLE.c.feedback.type).label("feedback")
    columns = (empty if name == "feedback" else _TABLE.c[name] for name in _NAMES)
    return sa.select(*columns).where(schema.HAS_POSITION)


def attempt_in(row: Sequence[Any]) -> Attempt:
    """Returns the attempt in a row that has a column for each of its fields."""
    return restored(zip(_NAMES, row, strict=True))


def _select(action: str | None, leaves: bool = True) -> sa.Select[Any]:
    query = sa.select(*(_TABLE.c[name] for name in _NAMES))
    query = query if leaves else query.where(~_IS_LEAF)
    return query if action is None else query.where(_TABLE.c.action == action)


def _by_robot(left_out: Collection[str]) -> sa.Subquery:
    robot, action, outcome, count, _ = _TOTALS.c
    successes = sa.func.sum(sa.case((outcome == Outcome.SUCCEEDED.value, count), else_=0))
    query = sa.select(
        robot, action, successes.label("successes"), sa.func.sum(count).label("decided")
    )
    chosen = query.where(outcome.in_(_DECIDED), count > 0, robot.not_in(left_out))
    return chosen.group_by(robot, action).subquery()
