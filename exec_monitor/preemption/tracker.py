"""Follows the attempts that are running on the robot, and passes each one its sensor samples.

An attempt is known in one of two ways. A behaviour tree reports its own attempts, and those may be
aborted. The goals of other clients are observed on the ROS graph, and those are only classified
and recorded. Where both describe the same action, the tree's report is used.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from exec_monitor.experience import Outcome
from exec_monitor.experience.attempt import MAX_SECONDS, MAX_TEXT
from exec_monitor.experience.goal_log import GoalLog
from exec_monitor.experience.observed_goal import ObservedGoal
from exec_monitor.preemption.recordings import RecordedOutcome
from exec_monitor.preemption.supervisor import Supervisor, Verdict
from exec_monitor.preemption.wrench import WrenchBuffer

# A tree that has not reported on its attempt for this long is taken to have died.
REPORT_TIMEOUT_SECONDS = 10.0
_GOAL_OUTCOMES: dict[Outcome, RecordedOutcome] = {
    Outcome.SUCCEEDED: "succeeded",
    Outcome.FAILED: "failed",
}

ReportedState = RecordedOutcome | Literal["running", "unknown"]
Elapsed = Callable[[], float]


@dataclass(frozen=True, kw_only=True)
class AttemptReport:
    """A tree's report on one of its attempts, with the fields of `WatchedAttempt.msg`."""

    id: str
    action: str
    state: ReportedState
    elapsed: float
    wall_elapsed: float
    may_preempt: bool
    goal_id: bytes


class StampedVerdict(NamedTuple):
    """A verdict, with the stamp of the sample behind it in nanoseconds, and its ROS goal's id."""

    verdict: Verdict
    stamp: int
    goal_id: bytes


@dataclass
class _TrackedAttempt:
    next_sample: int  # The number of the first sample that it has not been given.
    goal_id: bytes
    last_report: float | None = None  # On the monotonic clock. None for an observed goal.


class AttemptTracker:
    """Begins, feeds and ends the supervisor's attempts, from trees' reports and observed goals."""

    def __init__(
        self,
        supervisor: Supervisor,
        samples: WrenchBuffer,
        start_stopwatch: Callable[[float], Elapsed],
    ) -> None:
        """`start_stopwatch(seconds)` returns a function that counts on from there, in ROS time."""
        self._supervisor, self._samples = supervisor, samples
        self._start_stopwatch = start_stopwatch
        self._attempts: dict[str, _TrackedAttempt] = {}
        self._ignored_goals: set[bytes] = set()

    @property
    def next_prediction_time(self) -> float:
        """The wall time at which the next prediction of any attempt is due."""
        running = self._supervisor.running.values()
        return min((each.classifier.next_prediction_time for each in running), default=math.inf)

    def on_report(self, report: AttemptReport, received: float) -> None:
        """Handles a tree's report, which arrived at the wall time `received`."""
        action = report.action.strip("/")[:MAX_TEXT]
        has_valid_times = all(0 <= s < MAX_SECONDS for s in (report.elapsed, report.wall_elapsed))
        is_new = report.state == "running" and report.id not in self._attempts
        if is_new and action and has_valid_times:
            self._ignore_observed_goals(action)
            began, elapsed = received - report.wall_elapsed, self._start_stopwatch(report.elapsed)
            self._begin(report.id, action, report.goal_id, began, report.may_preempt, elapsed)
        if (attempt := self._attempts.get(report.id)) is None:
            return
        attempt.goal_id, attempt.last_report = report.goal_id, time.monotonic()
        if report.state == "running" or report.state == "unknown":
            return
        if has_valid_times:
            self._end(report.id, report.state, report.elapsed, received)
        else:
            self._end(report.id, "cancelled", 0.0, received)

    def on_goal_running(self, log: GoalLog, goal: ObservedGoal, elapsed: Elapsed) -> None:
        """Handles a goal that is seen to be running. It may be the same one many times."""
        attempt_id, action = goal.id.hex(), log.name.logged.strip("/")
        if attempt_id in self._attempts or goal.id in self._ignored_goals:
            return
        is_reported = any(attempt.last_report for _, attempt in self._attempts_of(action))
        missed_its_start = goal.max_lag is None
        if is_reported or missed_its_start:
            self._ignored_goals.add(goal.id)
        else:
            self._begin(attempt_id, action, goal.id, goal.first_seen.wall, False, elapsed)

    def on_goal_ended(self, log: GoalLog, goal: ObservedGoal) -> None:
        """Handles a goal that is seen to have ended."""
        self._ignored_goals.discard(goal.id)
        if (attempt_id := goal.id.hex()) not in self._attempts:
            return
        outcome = log.rules.classify(goal, log.name, log.type_name).outcome
        recorded = _GOAL_OUTCOMES.get(outcome, "cancelled") if goal.duration else "cancelled"
        ended = goal.end.wall if goal.end else math.inf
        self._end(attempt_id, recorded, goal.duration or 0.0, ended)

    def update(self, now: float) -> Iterator[StampedVerdict]:
        """Passes on the new samples, ends the attempts of dead trees, and yields the verdicts."""
        running = self._supervisor.running
        for attempt_id, attempt in list(self._attempts.items()):
            last_report = attempt.last_report
            if last_report and time.monotonic() > last_report + REPORT_TIMEOUT_SECONDS:
                self._end(attempt_id, "cancelled", running[attempt_id].elapsed(), now)
            elif not running[attempt_id].classifier.can_wait(self._samples.latest_stamp, now):
                self._feed(attempt_id)
        for verdict in self._supervisor.verdicts(now):
            stamp = running[verdict.attempt_id].classifier.stamp
            yield StampedVerdict(verdict, stamp, self._attempts[verdict.attempt_id].goal_id)

    def _attempts_of(self, action: str) -> Iterable[tuple[str, _TrackedAttempt]]:
        running = self._supervisor.running
        return [
            (key, each) for key, each in self._attempts.items() if running[key].action == action
        ]

    def _ignore_observed_goals(self, action: str) -> None:
        for attempt_id, attempt in self._attempts_of(action):
            if not attempt.last_report:
                self._ignored_goals.add(attempt.goal_id)
                del self._attempts[attempt_id]
                self._supervisor.discard(attempt_id)

    def _begin(
        self,
        attempt_id: str,
        action: str,
        goal_id: bytes,
        began: float,
        may_preempt: bool,
        elapsed: Elapsed,
    ) -> None:
        period = self._samples.period
        if self._supervisor.begin(
            attempt_id, action, began=began, period=period, may_preempt=may_preempt, elapsed=elapsed
        ):
            self._attempts[attempt_id] = _TrackedAttempt(self._samples.count_at(began), goal_id)

    def _feed(self, attempt_id: str) -> None:
        attempt = self._attempts[attempt_id]
        first, attempt.next_sample = attempt.next_sample, self._samples.count
        if first < attempt.next_sample:
            self._supervisor.feed(attempt_id, *self._samples.since(first))

    def _end(
        self, attempt_id: str, outcome: RecordedOutcome, duration: float, ended: float
    ) -> None:
        self._feed(attempt_id)
        del self._attempts[attempt_id]
        self._supervisor.end(attempt_id, outcome, duration=duration, ended=ended)
