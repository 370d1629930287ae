"""Makes attempts from the runs of a behaviour tree's leaves."""

from collections.abc import Sequence

from exec_monitor.experience.attempt import (
    STREAK,
    TREE_LEAF,
    Attempt,
    Outcome,
    derived_id,
    streak_after,
)
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.executives.changes import Change, Role
from exec_monitor.experience.executives.polling import PolledLeaves
from exec_monitor.experience.executives.recoveries import Recoveries
from exec_monitor.experience.executives.roles import Roles
from exec_monitor.experience.executives.runs import Event, Kind, Run, RunTracker


class LeafLog:
    """Turns one log's changes into attempts. `source` sets their ids apart from other logs'.

    A halted leaf is cancelled. A run whose start or end is not in the log gives no attempt.
    """

    def __init__(self, source: str, robot: str) -> None:
        self.tracker = RunTracker()
        self._source, self._robot = source, robot
        self._streaks: dict[tuple[str, ...], int] = {}
        self._roles, self._recoveries = Roles(), Recoveries()
        self._polled, self._polled_recoveries = PolledLeaves(), PolledLeaves()

    def add(self, changes: Sequence[Change]) -> list[Attempt]:
        """Takes the changes of one or more whole ticks, and returns the attempts now complete."""
        events, attempts = self.tracker.events(changes), []
        self._roles.learn(events)
        for before, event in zip([None, *events], events, strict=False):
            attempts += self._on_event(event, before)
        return attempts + self.take(changes[-1].at.wall) if changes else attempts

    def take(self, now: float) -> list[Attempt]:
        """Returns the attempts that need not wait any longer at a calendar time."""
        late = self._merged(self._recoveries.take(now))
        return late + self._polled_recoveries.take(now) + self._polled.take(now)

    def _merged(self, recoveries: list[Attempt]) -> list[Attempt]:
        polled = self._polled_recoveries
        return [each for run in recoveries for each in polled.add(run.action, run)]

    def _on_event(self, event: Event, before: Event | None) -> list[Attempt]:
        run, kind, recoveries = event.run, event.kind, self._recoveries
        if kind is Kind.RESET:
            return []
        role, attempts = self._roles.of(run), []
        if (kind is Kind.START or run.is_instant) and role in (Role.ACTION, None):
            recoveries.on_start(run)
        if kind is Kind.START:
            # If the root's end was lost, its recoveries must not get the next run's outcome.
            return self._end_tree(None) if run.node.is_root else []
        if role is Role.CONTROL and event.succeeded:
            recoveries.on_control_success(run)
        elif role in (Role.ACTION, Role.CONDITION):
            attempt = self._attempt(event, role, before)
            # A leaf of unknown role that fails at once may be a condition, which only says no.
            is_sure = run.node.role is Role.ACTION or not run.is_instant
            if role is Role.CONDITION or not recoveries.on_action_end(
                run, attempt, is_surely_action=is_sure
            ):
                attempts += self._polled.add(run.key, attempt)
        if run.node.is_root or (
            run.node.uid is None and role is Role.CONTROL and not event.running
        ):
            succeeded = event.succeeded if kind is Kind.END else None
            attempts += self._end_tree(succeeded)
        return attempts

    def _end_tree(self, succeeded: bool | None) -> list[Attempt]:
        self._streaks.clear()
        return self._merged(self._recoveries.on_tree_end(succeeded))

    def _count_streak(self, end: Event, outcome: Outcome) -> int:
        """Returns the leaf's streak before a run that has ended, and adds that run to it."""
        call = end.run.node.name, *dict(end.run.node.arguments).values()
        streak = self._streaks.get(call, 0)
        self._streaks[call] = streak_after(streak, outcome)
        return streak

    def _attempt(self, end: Event, role: Role, before: Event | None) -> Attempt:
        run = end.run
        start: Moment | None = run.start
        if run.start is end.at:
            start = before.at if before and self._leads_straight_to(before, run) else None
        outcome = Outcome.SUCCEEDED if end.succeeded else Outcome.FAILED
        outcome = Outcome.CANCELLED if end.kind is Kind.HALT else outcome
        at = start or run.start
        return Attempt(
            id=derived_id("leaf", self._source, run.node.name, run.node.uid, run.start.wall),
            robot=self._robot,
            action=run.node.name,
            arguments=dict(run.node.arguments),
            context={TREE_LEAF: role.value},
            measurements={STREAK: self._count_streak(end, outcome)},
            start=at.ros or 0.0,
            wall_start=at.wall if at.simulated else None,
            duration=_seconds(start, end.at) if start else None,
            outcome=outcome,
        )

    def _leads_straight_to(self, before: Event, run: Run) -> bool:
        """Tells whether a leaf was ticked right after an event, which then shows when it began.

        Going back up the tree, or on from a leaf that is running, may have taken another tick.
        """
        other = before.run.node
        if not before.running or other.delays or before.run.key == run.key:
            return False
        if before.kind is Kind.START and self._roles.of(before.run) is not Role.CONTROL:
            return False
        return other.uid is None or run.node.uid is None or other.uid < run.node.uid


def _seconds(start: Moment, end: Moment) -> float | None:
    if start.ros is None or end.ros is None or start.era != end.era or end.ros < start.ros:
        return None
    return end.ros - start.ros
