"""The questions that a robot's store and a fleet's database both answer."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import fields
from typing import Any, NamedTuple, TypeVar

import sqlalchemy as sa

from exec_monitor.experience import schema
from exec_monitor.experience.attempt import Attempt, Outcome, restored
from exec_monitor.experience.events import GoalRun, Recovery, Switch, TaskRun
from exec_monitor.experience.peers import PeerRecord

EventT = TypeVar("EventT", Switch, Recovery, GoalRun)
ReaderT = TypeVar("ReaderT", bound="Reader")

PEER_ATTEMPTS = 200
MAX_PEER_ACTIONS = 2_000
_TABLE, _TOTALS = schema.attempts, schema.totals
_NAMES = [field.name for field in fields(Attempt)]
_ORDER = [_TABLE.c.happened, _TABLE.c.start, _TABLE.c.number]
_DECIDED = [outcome.value for outcome in Outcome if outcome.is_decided]


class Extent(NamedTuple):
    """How many attempts there are, the number of the one stored last, and when peers were heard."""

    count: int  # type: ignore[assignment]
    last_number: int
    peers_time: float


class Reader:
    """With a `robot`, it shows that robot's attempts, and the other robots as its peers."""

    def __init__(self, engine: sa.Engine, name: str, robot: str | None) -> None:
        self.name, self.robot = name, robot
        self._engine = engine
        self._held: sa.Connection | None = None
        self._extent = sa.select(
            self._own(sa.select(sa.func.sum(_TOTALS.c.attempts)), _TOTALS).scalar_subquery(),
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
        """Inside this block, every read sees the store as the first one did."""
        outer = self._held
        with self._transaction() as self._held:
            try:
                yield
            finally:
                self._held = outer

    def attempts(self, *, action: str | None = None) -> Iterator[Attempt]:
        """Every attempt, or those of one action, oldest first."""
        return self._read(self._own(_select(action)).order_by(*_ORDER))

    def recent(
        self,
        limit: int,
        *,
        action: str | None = None,
        arguments: Iterable[str] | None = None,
        up_to: int | None = None,
    ) -> list[Attempt]:
        """The latest attempts, oldest first: of all, of an action, or with these argument values.

        `up_to` is a number from `extent`.
        """
        query = self._own(_select(action))
        if arguments is not None:
            query = query.where(_TABLE.c.argument_key == argument_key(arguments))
        if up_to is not None:
            # The sum keeps SQLite on the index by time.
            query = query.where(_TABLE.c.number + 0 <= up_to)
        return self._latest(query, limit)

    def added_after(self, number: int, limit: int) -> list[Attempt]:
        """The first attempts that were stored after the one with this number, oldest first."""
        query = self._own(_select(None)).where(_TABLE.c.number > number)
        added = self._read(query.order_by(_TABLE.c.number).limit(limit))
        return sorted(added, key=lambda attempt: (attempt.happened, attempt.start))

    def attempts_with(
        self, action: str, error_codes: Collection[str], longer_than: float | None, after: int
    ) -> Iterator[Attempt]:
        """An action's attempts after a number that have one of the codes, or took longer."""
        is_wanted: sa.ColumnElement[bool] = _TABLE.c.error_code.in_(error_codes)
        if longer_than is not None:
            is_wanted |= _TABLE.c.duration > longer_than
        return self._read(self._own(_select(action)).where(_TABLE.c.number > after, is_wanted))

    def events(self, kind: type[EventT], limit: int | None = None) -> list[EventT]:
        """The executor's decisions of one kind, or the latest, oldest first. A fleet has none."""
        return []

    def task_runs(self, limit: int | None = None, *, with_steps: bool = True) -> list[TaskRun]:
        """The executor's runs of tasks, or the latest, oldest first. A fleet has none."""
        return []

    def extent(self) -> Extent:
        """It changes whenever what the models read does."""
        count, number, peers_time = self._rows(self._extent)[0]
        return Extent(int(count or 0), number or 0, peers_time or 0.0)

    def totals(self) -> dict[str, Counter[Outcome]]:
        """How often each action has ended each way."""
        keys = _TOTALS.c.action, _TOTALS.c.outcome
        query = self._own(sa.select(*keys, sa.func.sum(_TOTALS.c.attempts)), _TOTALS)
        totals: dict[str, Counter[Outcome]] = defaultdict(Counter)
        for action, outcome, count in self._rows(query.group_by(*keys)):
            if count > 0:
                totals[action][Outcome(outcome)] = int(count)
        return dict(sorted(totals.items()))

    def seconds(self, outcome: Outcome) -> dict[str, float]:
        """The time that each action has spent in attempts that ended this way."""
        query = self._own(sa.select(_TOTALS.c.action, sa.func.sum(_TOTALS.c.seconds)), _TOTALS)
        rows = self._rows(query.where(_TOTALS.c.outcome == outcome.value).group_by("action"))
        return {action: max(seconds, 0.0) for action, seconds in rows}

    def robots(self) -> list[str]:
        """All that have attempts here."""
        query = sa.select(_TOTALS.c.robot).where(_TOTALS.c.attempts > 0).distinct()
        return sorted(robot for (robot,) in self._rows(query))

    def robot_records(self) -> list[tuple[str, str, int, int]]:
        """Each robot with each action that it has ended, and its successes and failures there."""
        rows = self._rows(sa.select(_by_robot(())).order_by("robot"))
        return [(robot, action, int(won), int(n - won)) for robot, action, won, n in rows]

    def peer_records(self) -> dict[str, PeerRecord]:
        """How the robot's peers do at each action."""
        return {} if self.robot is None else self.records_without([self.robot])

    def peer_attempts(self, action: str) -> list[Attempt]:
        """Their latest attempts at it."""
        return [] if self.robot is None else self.attempts_without([self.robot], action)

    def records_without(self, robots: Collection[str]) -> dict[str, PeerRecord]:
        """How all but these robots do at each action."""
        each = _by_robot(robots)
        inverse = 1.0 / sa.cast(each.c.decided, sa.Double)
        share = each.c.successes * inverse
        sums = [sa.func.sum(part) for part in (each.c.decided, share, share * share, inverse)]
        query = sa.select(each.c.action, sa.func.count(), *sums).group_by(each.c.action)
        rows = self._rows(query.order_by(sums[0].desc()).limit(MAX_PEER_ACTIONS))
        return {action: PeerRecord(k, int(n), *map(float, rest)) for action, k, n, *rest in rows}

    def attempts_without(self, robots: Collection[str], action: str) -> list[Attempt]:
        """The latest at an action, by all but these robots."""
        return self._latest(_select(action).where(_TABLE.c.robot.not_in(robots)), PEER_ATTEMPTS)

    def _own(self, query: sa.Select[Any], table: sa.Table = _TABLE) -> sa.Select[Any]:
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
            for row in connection.execute(query):
                yield restored(zip(_NAMES, row, strict=True))

    @contextmanager
    def _transaction(self, *, write: bool = False) -> Iterator[sa.Connection]:
        with self._explained_errors():
            if self._held is not None and not write:
                yield self._held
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
    """Equal for the attempts of one call."""
    return "\n".join(sorted(values))


def _select(action: str | None) -> sa.Select[Any]:
    query = sa.select(*(_TABLE.c[name] for name in _NAMES))
    return query if action is None else query.where(_TABLE.c.action == action)


def _by_robot(left_out: Collection[str]) -> sa.Subquery:
    robot, action, outcome, count, _ = _TOTALS.c
    successes = sa.func.sum(sa.case((outcome == Outcome.SUCCEEDED.value, count), else_=0))
    query = sa.select(
        robot, action, successes.label("successes"), sa.func.sum(count).label("decided")
    )
    chosen = query.where(outcome.in_(_DECIDED), count > 0, robot.not_in(left_out))
    return chosen.group_by(robot, action).subquery()
