"""The experience logger without ROS: it completes ended goals, and writes them to the store."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, MutableMapping
from pathlib import Path
from typing import NamedTuple

from exec_monitor.experience.attempt import Attempt
from exec_monitor.experience.errors import ExperienceError, StoreError
from exec_monitor.experience.events import Event
from exec_monitor.experience.goal_log import GoalContext, GoalLog
from exec_monitor.experience.observed_goal import ObservedGoal, Successor
from exec_monitor.experience.store import Store

# How long after a goal's end its client may take to send what it has promised.
EFFECTS_TIMEOUT, OUTCOME_TIMEOUT = 60.0, 2.0
MAX_WAITING = 20_000
RETRY_SECONDS = 1.0
LOCK_SECONDS = 0.25


class _EndedGoal(NamedTuple):
    log: GoalLog
    goal: ObservedGoal
    since: float


class EndedGoals:
    """Holds each ended goal until its client has had time to add to it, then makes its attempt.

    A client may promise in its `GoalContext` to send the effects that it saw, or why it gave the
    goal up. `contexts` has the latest context of each goal, and `preemption_reason` tells why a
    goal was preempted, if it was. Times are on a steady clock.
    """

    def __init__(
        self,
        contexts: MutableMapping[bytes, GoalContext],
        preemption_reason: Callable[[bytes], str | None],
        *,
        inform: Callable[[str], object],
        warn: Callable[[str], object],
    ) -> None:
        self._contexts, self._preemption_reason = contexts, preemption_reason
        self._inform, self._warn = inform, warn
        self._waiting: list[_EndedGoal] = []
        self._actions_with_replacements: set[str] = set()

    def add(self, goals: Iterable[tuple[GoalLog, ObservedGoal]], now: float) -> None:
        """Takes goals that have just ended. It explains each action's first replacement."""
        for log, goal in goals:
            self._waiting.append(_EndedGoal(log, goal, now))
            name = log.name.full
            if (
                goal.successor is Successor.DISPLACING
                and name not in self._actions_with_replacements
            ):
                self._actions_with_replacements.add(name)
                self._inform(
                    f"A goal of {name} aborted just after a newer one came, so it counts as "
                    "replaced. If this server runs goals side by side, set preempts: false."
                )

    def take_attempts(self, now: float, *, wait: bool = True) -> list[Attempt]:
        """Returns the attempts of the goals that are complete, or of all if `wait` is off."""
        attempts, still_waiting = [], []
        for ended in self._waiting:
            log, goal, since = ended
            context = self._contexts.get(goal.id) or GoalContext()
            timeout = max(
                EFFECTS_TIMEOUT * context.effects_follow, OUTCOME_TIMEOUT * context.outcome_follows
            )
            if wait and now < since + timeout:
                still_waiting.append(ended)
                continue
            self._contexts.pop(goal.id, None)
            try:
                attempts.append(log.attempt(goal, context, self._preemption_reason(goal.id)))
            except ExperienceError as error:
                self._warn(f"A goal of {log.name.full} was not logged: {error}")
        self._waiting = still_waiting
        return attempts


class StoreWriter:
    """Writes attempts and events to the store, and holds them in memory while it is unavailable.

    `problem` says why the latest write failed. Past `MAX_WAITING`, the oldest are dropped.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.waiting: deque[Attempt] = deque(maxlen=MAX_WAITING)
        self.events: deque[Event] = deque(maxlen=MAX_WAITING)
        self.written = 0
        self.dropped = 0
        self.problem = ""
        self._store: Store | None = None
        self._inode = 0
        self._retry_at = float("-inf")

    def queue(self, attempt: Attempt) -> None:
        """Holds an attempt for the next `flush`."""
        self.dropped += len(self.waiting) == MAX_WAITING
        self.waiting.append(attempt)

    def flush(self, now: float) -> list[Attempt]:
        """Writes what is waiting, and returns the attempts that were new to the store."""
        if now < self._retry_at or (self._store and not self.waiting and not self.events):
            return []
        try:
            added = self.write(list(self.waiting))
        except StoreError:
            self._retry_at = now + RETRY_SECONDS
            return []
        self.waiting.clear()
        return added

    def drain(self, timeout: float) -> Iterator[Attempt]:
        """Tries to write what is waiting until the timeout, and yields the new attempts."""
        deadline = time.monotonic() + timeout
        while self.waiting and time.monotonic() < deadline:
            time.sleep(0.1)
            yield from self.flush(time.monotonic())

    def write(self, attempts: list[Attempt]) -> list[Attempt]:
        """Writes at once or raises, and returns the attempts that were new to the store."""
        try:
            if not self.path.exists() or self.path.stat().st_ino != self._inode:
                # Rows written to a deleted or replaced file would vanish with this process.
                self.close()
            if self._store is None:
                self._store = Store(self.path, create=True, timeout=LOCK_SECONDS)
                self._inode = self.path.stat().st_ino
            if self.events:
                self._store.add_events(self.events)
                self.events.clear()
            added = self._store.add(attempts)
        except (StoreError, OSError) as error:
            self.close()
            self.problem = str(error)
            raise StoreError(self.problem) from None
        self.problem = ""
        self.written += len(added)
        first_with_id = {attempt.id: attempt for attempt in reversed(attempts)}
        return [first_with_id[new_id] for new_id in added]

    def close(self) -> None:
        """Closes the store. The next write opens it again."""
        if self._store:
            self._store.close()
            self._store = None
