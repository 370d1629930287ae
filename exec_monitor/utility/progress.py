"""Time left for the goals that are running."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from exec_monitor.assessment import Assessor
from exec_monitor.domain.calls import Call
from exec_monitor.models.time_left import TimeLeft, after_waiting


class Estimate(NamedTuple):
    """`field` is the field of the feedback that it rests on, if any."""

    time_left: TimeLeft
    field: str = ""
    is_judged: bool = False

    def judged(self, failure_probability: float | None) -> "Estimate":
        """With the classifier's chance, if it has one: that allows for the time spent, too."""
        if failure_probability is None:
            return self
        return Estimate(self.time_left._replace(chance=1 - failure_probability), self.field, True)


@dataclass
class _Reading:
    """A feedback value, when it was reached, and what was expected then."""

    value: float
    elapsed: float
    expected: TimeLeft


class ProgressEstimator:
    """Remembers each goal's last progress, since feedback that stands still is news too."""

    def __init__(self, assessor: Assessor) -> None:
        self.assessor = assessor
        self._readings: dict[Hashable, _Reading] = {}

    def estimate(
        self,
        goal: Hashable,
        call: Call,
        elapsed: float,
        now: float,
        feedback: Callable[[], Mapping[str, float | None]],
    ) -> Estimate | None:
        """None for an action with no timed success. `feedback` gives the latest numbers."""
        by_clock = self.assessor.time_left(call, elapsed, now=now)
        if by_clock is None:
            return None
        model = self.assessor.predictor.feedback_model(call.name)
        value = feedback().get(model.field) if model and model.field else None
        if model is None or value is None:
            return Estimate(by_clock)
        last = self._readings.get(goal)
        if last is None or abs(value - last.value) > model.step:
            at_start = self.assessor.time_left(call, 0.0, now=now - elapsed) or by_clock
            last = self._readings[goal] = _Reading(
                value, elapsed, model.time_left(value, at_start.chance)
            )
        return Estimate(after_waiting(last.expected, elapsed - last.elapsed), model.field or "")

    def keep_only(self, goals: set[Hashable]) -> None:
        """Forgets the goals that have ended."""
        self._readings = {goal: r for goal, r in self._readings.items() if goal in goals}
