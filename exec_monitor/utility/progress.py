"""Estimates the time left for running goals, and detects the goals that have stalled."""

from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

from exec_monitor.assessment import Assessor
from exec_monitor.domain.calls import Call
from exec_monitor.models.feedback_model import FeedbackModel
from exec_monitor.models.time_left import TimeLeft, after_waiting

# A goal makes progress while the time left that its feedback implies falls by this much a second.
_MIN_PACE = 0.5
# An *advance* is a fall of the time left, to a new low, by this share of the usual duration.
_ADVANCE_SHARE = 0.1
_ADVANCES_TO_END_A_STALL = 2  # In a row, each at the minimum pace or better.


class ProgressEstimate(NamedTuple):
    """A running goal's time left, and what it is based on besides the time spent."""

    time_left: TimeLeft
    feedback_field: str = ""
    uses_classifier: bool = False

    @property
    def is_from_clock_alone(self) -> bool:
        """Whether neither feedback nor the classifier had a part in it."""
        return not (self.feedback_field or self.uses_classifier)

    def with_classifier(self, failure_probability: float | None) -> "ProgressEstimate":
        """Takes the chance of success from the classifier, if that has given one.

        The classifier cannot raise the chance of an overdue goal.
        """
        if failure_probability is None:
            return self
        chance = 1 - failure_probability
        if self.time_left.is_overdue and chance > self.time_left.chance:
            return self
        return ProgressEstimate(self.time_left._replace(chance=chance), self.feedback_field, True)


class ProgressEstimator:
    """Estimates the time left for running goals, from their feedback where that helps."""

    def __init__(self, assessor: Assessor) -> None:
        self.assessor = assessor
        self._trackers: dict[Hashable, _ProgressTracker] = {}

    def estimate(
        self,
        goal: Hashable,
        call: Call,
        elapsed: float,
        now: float,
        feedback: Callable[[], Mapping[str, float | None]],
    ) -> ProgressEstimate | None:
        """Returns a goal's time left, or None if its action has no timed success.

        `feedback` returns the numeric fields of the goal's latest feedback message.
        """
        by_clock = self.assessor.time_left(call, elapsed, now=now)
        if by_clock is None:
            return None
        model = self.assessor.predictor.feedback_model(call.name)
        if model is None or model.field is None:
            return ProgressEstimate(by_clock)
        value = feedback().get(model.field)
        if goal not in self._trackers:
            if value is None:
                return ProgressEstimate(by_clock)
            at_start = self.assessor.time_left(call, 0.0, now=now - elapsed) or by_clock
            self._trackers[goal] = _ProgressTracker(at_start)
        return ProgressEstimate(self._trackers[goal].update(model, value, elapsed), model.field)

    def keep_only(self, goals: set[Hashable]) -> None:
        """Forgets every goal but these."""
        self._trackers = {goal: each for goal, each in self._trackers.items() if goal in goals}


class _Forecast(NamedTuple):
    """The time left as predicted `elapsed` seconds into a goal, with two of its quantiles."""

    elapsed: float
    time_left: TimeLeft
    q50: float
    q95: float

    @classmethod
    def of(cls, elapsed: float, time_left: TimeLeft) -> "_Forecast":
        return cls(elapsed, time_left, *time_left.if_success.quantiles([0.5, 0.95]).tolist())

    def shows_progress_since(self, earlier: "_Forecast") -> bool:
        """Returns whether the time left has fallen at the minimum pace or better."""
        return earlier.q50 - self.q50 > _MIN_PACE * (self.elapsed - earlier.elapsed)


class _ProgressTracker:
    """Follows one goal's feedback over time, so that feedback cannot hide a stall.

    The *reference* is the forecast from the goal's last progress. The goal is overdue once it has
    outlasted that forecast. A mere change of the value is not progress, so noise, creep and
    oscillation do not renew the reference.
    """

    def __init__(self, at_start: TimeLeft) -> None:
        self._start = self._reference = self._latest = _Forecast.of(0.0, at_start)
        self._advance_seconds = _ADVANCE_SHARE * self._start.q50
        self._last_advance, self._advances_in_a_row = self._start, 0
        self._longest_q50 = 0.0  # The longest median time left that feedback has given.
        self._placeholder: _Forecast | None = None  # How long a placeholder of 0 should last.
        self._is_overdue = False

    def update(self, model: FeedbackModel, value: float | None, elapsed: float) -> TimeLeft:
        """Returns the time left, given the field's latest value, or None if that is no number."""
        chance = self._start.time_left.chance
        if value is not None and model.is_placeholder(value):
            if self._placeholder is None:
                self._placeholder = _Forecast.of(elapsed, model.placeholder_duration(chance))
        elif value is not None:
            self._add_forecast(_Forecast.of(elapsed, model.time_left(value, chance)))

        forecasts = filter(None, (self._reference, self._placeholder))
        remaining = [self._remainder(forecast, elapsed) for forecast in forecasts]
        if stall := self._long_stall(elapsed):
            remaining.append(stall)
        self._is_overdue = any(each.is_overdue for each in remaining)
        # Time that passes with no progress brings the end no closer.
        longest = max(*remaining, self._latest.time_left, key=lambda each: each.if_success.mean)
        return longest._replace(
            chance=min(each.chance for each in remaining), is_overdue=self._is_overdue
        )

    def _long_stall(self, elapsed: float) -> TimeLeft | None:
        """Returns the time left if a whole attempt, begun at the last progress, would be overdue.

        Feedback is learned from all calls of an action, so it may allow a short call too long.
        """
        whole = self._remainder(self._start._replace(elapsed=self._reference.elapsed), elapsed)
        return whole if whole.is_overdue and self._reference.q50 <= self._start.q95 else None

    def _add_forecast(self, new: _Forecast) -> None:
        """Makes a forecast the reference if it is the first, or shows a detour or progress."""
        self._latest, self._longest_q50 = new, max(self._longest_q50, new.q50)
        if self._reference is self._start or self._is_detour(new):
            self._reference = new
            if new.q50 == self._longest_q50:
                self._last_advance, self._advances_in_a_row = new, 0
        elif self._count_advance(new) or (
            not self._is_overdue and new.shows_progress_since(self._reference)
        ):
            self._reference, self._is_overdue = new, False
        if not self._is_overdue:
            self._placeholder = None

    def _count_advance(self, new: _Forecast) -> bool:
        """Counts an advance, if this is one. Returns whether it is enough to end a stall."""
        if self._last_advance.q50 - new.q50 <= self._advance_seconds:
            return False
        is_fast_enough = new.shows_progress_since(self._last_advance)
        self._advances_in_a_row = self._advances_in_a_row + 1 if is_fast_enough else 0
        self._last_advance = new
        return self._advances_in_a_row >= _ADVANCES_TO_END_A_STALL

    def _is_detour(self, new: _Forecast) -> bool:
        """Returns whether the path has become longer, for a goal that has lost little time."""
        time_lost = new.elapsed - (self._longest_q50 - new.q50) / _MIN_PACE
        is_longer = new.q50 > self._reference.q95 and time_lost < self._start.q95
        return is_longer and not self._remainder(self._reference, new.elapsed).is_overdue

    def _remainder(self, forecast: _Forecast, elapsed: float) -> TimeLeft:
        """Returns what remains of an earlier forecast by now.

        The time of one advance is not counted, since stored feedback is too sparse to resolve it.
        """
        return after_waiting(forecast.time_left, elapsed - forecast.elapsed - self._advance_seconds)
