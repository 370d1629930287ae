"""Holds an ended goal as the in-flight model learns from it, with its feedback in order."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from exec_monitor.experience import Attempt, Outcome
from exec_monitor.experience.attempt import MAX_NUMBER
from exec_monitor.experience.failures import Failure
from exec_monitor.models.observation import Observation


class Feedback(NamedTuple):
    """The numbers in one feedback message, and how many seconds into its goal it came."""

    elapsed: float
    numbers: Mapping[str, float | None]

    def value(self, field: str) -> float:
        """Returns a field's number. One that is missing or unusable reads 0, as if never set."""
        number = self.numbers.get(field)
        return number if number is not None and _is_number(number) else 0.0


class InnerFailure(NamedTuple):
    """A failure of a goal inside another, and how many seconds into the outer goal it came."""

    elapsed: float
    action: str


class PastGoal(NamedTuple):
    """An ended goal, with the chance and the median seconds that were predicted at its start.

    If it was preempted, `wrong_share` is the share of such goals that succeed when they may go on.
    """

    observation: Observation
    feedback: Sequence[Feedback]
    chance: float
    seconds: float
    inner_failures: Sequence[InnerFailure] = ()
    wrong_share: float = 0.0

    @property
    def duration(self) -> float:
        """The seconds that it ran."""
        return self.observation.duration or 0.0

    @property
    def succeeded(self) -> bool:
        """Whether it ran to a success."""
        return self.observation.succeeded

    @property
    def failed(self) -> bool:
        """Whether it ran to a failure. A goal that was cut off did neither."""
        return self.observation.outcome is Outcome.FAILED and not self._is_preempted

    @property
    def label(self) -> tuple[float, float]:
        """How much it counts as a success, and as a failure."""
        if self._is_preempted:
            return self.wrong_share, 1 - self.wrong_share
        return float(self.succeeded), float(self.failed)

    @property
    def _is_preempted(self) -> bool:
        return self.observation.failure is Failure.PREEMPTED


def stored_feedback(attempt: Attempt) -> list[Feedback]:
    """Returns an attempt's feedback in order. An imported file may hold any JSON in its place."""
    times, fields, constant = map(attempt.feedback.get, ("elapsed", "fields", "constant"))
    if not (isinstance(times, list) and isinstance(fields, dict)):
        return []
    constant = constant if isinstance(constant, dict) else {}
    series = {
        name: values
        for name, values in fields.items()
        if isinstance(values, list) and len(values) == len(times)
    }
    feedback = [
        Feedback(time, constant | {name: values[index] for name, values in series.items()})
        for index, time in enumerate(times)
        if _is_number(time) and 0 <= time <= (attempt.duration or math.inf)
    ]
    return sorted(feedback, key=lambda each: each.elapsed) if series or constant else []


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < MAX_NUMBER
