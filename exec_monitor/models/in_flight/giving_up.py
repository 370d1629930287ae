"""Learns when to give up one action's goals, and keeps the record that proves it or not."""

import hashlib
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exec_monitor.common.wording import counted
from exec_monitor.experience.failures import Failure
from exec_monitor.models.activation import ActivationTest
from exec_monitor.models.in_flight.signs import MIN_SUCCESSES
from exec_monitor.models.in_flight.stopping import Course, GiveUpRule, falls_of, fit_rule
from exec_monitor.models.observation import Observation

_WINDOW = 400
_RECENT_CHECKS = 30
_NOTHING = 1e-3  # The test's makespan starts from no attempts, but may not be zero over zero.


@dataclass(frozen=True, kw_only=True)
class GiveUpRecord:
    """How the advice has done on an action's latest goals: the fields of `GiveUpRecord.msg`."""

    action: str
    is_proven: bool
    goals: int
    checked: int
    wrong: int
    preempted: int
    saving: float

    @property
    def summary(self) -> str:
        """The same in words."""
        change = "saved" if self.saving >= 0 else "added"
        given_up = f" It has given up {counted(self.preempted, 'goal')}." * bool(self.preempted)
        return (
            f"Over the last {counted(self.goals, 'goal')}, giving up as advised would have "
            f"{change} {abs(self.saving):.0%} of the time for each success. Of the {self.checked} "
            f"that went on against the advice, {self.wrong} succeeded. "
            f"The advice is {'proven' if self.is_proven else 'not proven'}.{given_up}"
        )


class _Ended(NamedTuple):
    """An ended goal. One that was cut off has no `course`, since nobody knows how it would end."""

    course: Course | None
    advised_at: float
    is_preempted: bool = False

    @property
    def is_advised(self) -> bool:
        return self.advised_at < math.inf


class GiveUpLearner:
    """Takes an action's goals as they end, each with the chances that it had on the way.

    Every goal is first judged by the rule from the goals before it. That is what the activation
    test and the record see, so neither is flattered by hindsight.
    """

    def __init__(self, action: str) -> None:
        self.action = action
        self.test = ActivationTest(model=action, seconds=_NOTHING, successes=_NOTHING)
        self._rule: GiveUpRule | None = None
        self._needs_fit = False
        self._goals: deque[_Ended] = deque(maxlen=_WINDOW)
        self._checks: deque[bool] = deque(maxlen=_RECENT_CHECKS)  # Whether each one succeeded.
        self._unchecked = 0  # The goals that were cut off as advised, since the latest check.
        self._record: GiveUpRecord | None = None

    @property
    def rule(self) -> GiveUpRule | None:
        """The rule as of now, or None if giving up is not known to help."""
        if self._needs_fit:
            courses = self._courses()
            has_both = MIN_SUCCESSES <= sum(course.succeeded for course in courses) < len(courses)
            self._rule, self._needs_fit = fit_rule(courses) if has_both else None, False
        return self._rule

    @property
    def wrong_share(self) -> float:
        """The chance that a goal which is given up now would have succeeded."""
        return sum(self._checks) / len(self._checks) if self._checks else 0.0

    @property
    def record(self) -> GiveUpRecord | None:
        """The record of the advice, or None if none was ever checked."""
        self._record = self._record or self._make_record()
        return self._record

    def learn(
        self, goal: Observation, chances: Iterable[tuple[int, float]], rule: GiveUpRule | None
    ) -> None:
        """Takes an ended goal, its chance at each of its `checks`, and the rule at its start."""
        if (duration := goal.duration) is None:
            return
        falls, self._record, self._needs_fit = falls_of(chances), None, True
        advised_at = float(falls[rule.level]) if rule else math.inf
        is_advised, is_preempted = advised_at < math.inf, goal.failure is Failure.PREEMPTED
        if is_preempted or not goal.outcome.is_decided:
            self._goals.append(_Ended(None, advised_at, is_preempted))
            self._unchecked += is_advised
            return
        self._goals.append(_Ended(Course(goal.succeeded, duration, falls), advised_at))
        self.test = self.test.after_attempt(
            seconds=duration,
            has_failed=not goal.succeeded,
            weight=1.0 + self._unchecked * is_advised,
            seconds_left=duration - advised_at if is_advised else None,
        )
        if is_advised:
            self._checks.append(goal.succeeded)
            self._unchecked = 0

    def spares(self, goal_id: bytes, base_share: float) -> bool:
        """Tells whether a doomed goal is one of those that must run to their end, as a check.

        The lot is drawn from the goal's id, so a monitor that restarts draws the same.
        """
        lot = int.from_bytes(hashlib.sha256(goal_id).digest()[:4], "big") / 2**32
        return lot < self.test.holdout_share(base_share)

    def _courses(self) -> list[Course]:
        """Returns the goals that ran to their end. The checked stand in for those given up."""
        advised = [goal for goal in self._goals if goal.is_advised]
        weight = len(advised) / max(sum(goal.course is not None for goal in advised), 1)
        return [
            goal.course._replace(weight=weight) if goal.is_advised else goal.course
            for goal in self._goals
            if goal.course
        ]

    def _make_record(self) -> GiveUpRecord | None:
        advised_at = np.array([goal.advised_at for goal in self._goals if goal.course])
        if not (is_checked := advised_at < math.inf).any():
            return None
        succeeded, durations, _, weights = map(np.array, zip(*self._courses(), strict=True))
        if not (kept := weights @ (succeeded & ~is_checked)):
            return None
        as_advised = weights @ np.minimum(durations, advised_at) / kept
        return GiveUpRecord(
            action=self.action,
            is_proven=self.test.is_on,
            goals=len(self._goals),
            checked=int(is_checked.sum()),
            wrong=int((is_checked & succeeded).sum()),
            preempted=sum(goal.is_preempted for goal in self._goals),
            saving=float(1 - as_advised / (weights @ durations / (weights @ succeeded))),
        )
