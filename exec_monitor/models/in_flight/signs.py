"""Describes a moment of a goal by a row of numbers, its *signs*."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exec_monitor.models.distribution import Floats
from exec_monitor.models.in_flight.gauge import Gauge, fit_gauge
from exec_monitor.models.in_flight.past_goal import Feedback, InnerFailure, PastGoal
from exec_monitor.models.in_flight.stall import StallTracker

# The first columns. From HEARD on come the counts of inner failures, and then the fields.
STALL, UNREAD, IS_READ, START_CHANCE, ELAPSED, WORK, LOST, HEARD = range(8)
FAILURES_IN_STALL = HEARD

MIN_SUCCESSES = 8
_MAX_MOMENTS, _MAX_FIELDS, _MAX_INNER_ACTIONS = 3_000, 20, 6
# The moments of a goal that sent no feedback. They must not depend on its duration.
_MOMENTS = 8 * np.expm1(np.arange(140) / 16)


class SignReader(NamedTuple):
    """Makes the signs of one action's goals, from these fields and these inner actions."""

    gauge: Gauge | None
    fields: Sequence[str]
    inner_actions: Sequence[str]

    @classmethod
    def fit(cls, goals: Sequence[PastGoal]) -> "SignReader":
        """Picks the fields that vary, the inner actions that fail, and the gauge."""
        inner = Counter(failure.action for goal in goals for failure in goal.inner_failures)
        inner_actions = [action for action, _ in inner.most_common(_MAX_INNER_ACTIONS)]
        heard = [(goal, feedback) for goal in goals for feedback in goal.feedback]
        heard = [heard[index] for index in thinned(len(heard)).tolist()]
        names = list(dict.fromkeys(name for _, each in heard[::-1] for name in each.numbers))
        if not names:
            return cls(None, [], inner_actions)
        values = np.array([[feedback.value(name) for name in names] for _, feedback in heard])
        varying = np.flatnonzero(np.ptp(values, axis=0))[:_MAX_FIELDS]
        fields = [names[column] for column in varying]
        if sum(goal.succeeded and bool(goal.feedback) for goal in goals) < MIN_SUCCESSES:
            return cls(None, fields, inner_actions)
        rows = np.flatnonzero([goal.succeeded for goal, _ in heard])
        times = np.array([(each.elapsed, goal.duration, goal.seconds) for goal, each in heard])
        elapsed, whole, predicted = times[rows].T
        gauge = fit_gauge(fields, values[rows][:, varying], elapsed, whole - elapsed, predicted)
        return cls(gauge, fields, inner_actions)

    @property
    def first_field(self) -> int:
        """The column of the first field."""
        return HEARD + 1 + len(self.inner_actions)

    def hear(self, tracker: StallTracker, feedback: Feedback, seconds: float) -> None:
        """Passes a message to the tracker of a goal that was predicted to take `seconds`."""
        gauge = self.gauge
        work = gauge.work_left(feedback.value(gauge.field), seconds) if gauge else None
        tracker.update(feedback.elapsed, work, seconds)

    def signs(
        self,
        tracker: StallTracker,
        feedback: Feedback,
        failures: Sequence[InnerFailure],
        chance: float,
        seconds: float,
    ) -> list[float]:
        """Returns the signs of a goal whose `chance` and `seconds` were predicted at its start."""
        elapsed = feedback.elapsed
        # With no gauge, a goal is never seen to advance.
        stall, unread = (tracker.stall, tracker.unread) if self.gauge else (elapsed, elapsed)
        work = seconds if tracker.work is None else max(tracker.work, 0.0)
        actions = [failure.action for failure in failures]
        return [
            *(stall, unread, tracker.is_read, chance, elapsed, work, elapsed + work - seconds),
            sum(failure.elapsed >= elapsed - stall for failure in failures),
            *map(actions.count, self.inner_actions),
            *map(feedback.value, self.fields),
        ]

    def replay(self, goal: PastGoal) -> Floats:
        """Returns a row of signs for each message of a past goal, as it would have been live."""
        times = _MOMENTS[: np.searchsorted(_MOMENTS, goal.duration)].tolist()
        inner = [each for each in goal.inner_failures if each.action in self.inner_actions]
        tracker, rows = StallTracker(), []
        for feedback in goal.feedback or [Feedback(time, {}) for time in times]:
            self.hear(tracker, feedback, goal.seconds)
            failures = [each for each in inner if each.elapsed <= feedback.elapsed]
            rows.append(self.signs(tracker, feedback, failures, goal.chance, goal.seconds))
        return np.array(rows, dtype=float)


def thinned(count: int) -> NDArray[np.intp]:
    """Picks the moments to learn from. An even stride could hit the same part of every goal."""
    return np.sort(np.random.default_rng(0).permutation(count)[:_MAX_MOMENTS])
