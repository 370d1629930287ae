"""Follows the attempts that are running on the robot, and passes each one its sensor samples.

An attempt is known in one of two ways. A behaviour tree reports its own attempts, and those may be
aborted. The goals of other clients are observed on the ROS graph, and those are only classified
and recorded. Where both describe the same action, the tree's report is used.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from exec_monitor.experience import Outcome
from exec_monitor.experience.attempt import MAX_SECONDS, MAX_TEXT
from exec_monitor.experience.goal_log import GoalLog
from exec_monitor.experience.observed_goal import ObservedGoal
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.buffers import MessageBuffer, TopicBuffer
from exec_monitor.preemption.model import PreemptionModel
from exec_monitor.preemption.online_classifier import OnlineClassifier
from exec_monitor.preemption.recordings import RecordedOutcome
from exec_monitor.preemption.signals import Samples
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


class _Cursor:
    """An attempt's place in a buffer."""

    def __init__(self, buffer: MessageBuffer[Any], selectors: Sequence[str], began: float) -> None:
        self.buffer, self._selectors, self._next = buffer, selectors, buffer.count_at(began)

    def take(self) -> tuple[Samples, Floats]:
        first, self._next = self._next, self.buffer.count
        return self.buffer.since(first, self._selectors)


@dataclass
class _TrackedAttempt:
    cursor: _Cursor
    goal_id: bytes
    # Collects the channels to record, while a model reads the force sensor.
    recorder: tuple[OnlineClassifier, _Cursor] | None = None
    last_report: float | None = None  # On the monotonic clock. None for an observed goal.


class AttemptTracker:
    """Begins, feeds and ends the supervisor's attempts, from trees' reports and observed goals."""

    def __init__(
        self,
        supervisor: Supervisor,
        samples: WrenchBuffer,
        start_stopwatch: Callable[[float], Elapsed],
        topics: TopicBuffer,
        recorded: Sequence[str] = (),
    ) -> None:
        """`start_stopwatch(seconds)` returns a function that counts on from there, in ROS time.

        `recorded` selects the channels of `topics` to record in place of the force sensor.
        """
        self._topics, self._recorded = topics, recorded
        self._supervisor, self._samples = supervisor, samples
        self._start_stopwatch = start_stopwatch
        self._attempts: dict[str, _TrackedAttempt] = {}
        self._ignored_goals: set[bytes] = set()

    @property
    def next_prediction_time(self) -> float:
        """The wall time at which the next prediction of any attempt is due."""
        running = self._supervisor.running.values()
        return min((each.classifier.next_prediction_time for each in running), default=math.inf)

    def reads_wrench(self, model: PreemptionModel | None) -> bool:
        """Tells whether the attempts of an action with this model need the force sensor."""
        if model and model.description.classifier:
            return not model.topic_channels
        return not self._recorded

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
            elif not running[attempt_id].classifier.can_wait(
                attempt.cursor.buffer.latest_stamp, now
            ):
                self._feed(attempt_id)
        for verdict in self._supervisor.verdicts(now):
            stamp = running[verdict.attempt_id].classifier.stamp
            yield StampedVerdict(verdict, stamp, self._attempts[verdict.attempt_id].goal_id)
        for attempt in self._attempts.values():  # Last, so that it delays no verdict.
            _record(attempt)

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
        model = self._supervisor.store(action).model
        if self.reads_wrench(model):
            cursor = _Cursor(self._samples, (), began)
        else:
            selectors = [*self._recorded, *(model.topic_channels if model else ())]
            cursor, period = _Cursor(self._topics, selectors, began), self._topics.period
        if not self._supervisor.begin(
            attempt_id, action, began=began, period=period, may_preempt=may_preempt, elapsed=elapsed
        ):
            return
        self._attempts[attempt_id] = attempt = _TrackedAttempt(cursor, goal_id)
        if self._recorded and self.reads_wrench(model):
            collector = OnlineClassifier(None, began, self._topics.period)
            attempt.recorder = collector, _Cursor(self._topics, self._recorded, began)

    def _feed(self, attempt_id: str) -> None:
        self._supervisor.feed(attempt_id, *self._attempts[attempt_id].cursor.take())

    def _end(
        self, attempt_id: str, outcome: RecordedOutcome, duration: float, ended: float
    ) -> None:
        self._feed(attempt_id)
        _record(attempt := self._attempts.pop(attempt_id))
        signal = attempt.recorder[0].signal(ended) if attempt.recorder else None
        self._supervisor.end(attempt_id, outcome, duration=duration, ended=ended, signal=signal)


def _record(attempt: _TrackedAttempt) -> None:
    if attempt.recorder:
        collector, cursor = attempt.recorder
        collector.feed(*cursor.take())
