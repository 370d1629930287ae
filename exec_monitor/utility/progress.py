"""Time left for the goals that are running."""

from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

from exec_monitor.assessment import Assessor
from exec_monitor.domain.calls import Call
from exec_monitor.models.feedback_model import FeedbackModel
from exec_monitor.models.time_left import TimeLeft, after_waiting

# Feedback shows progress while its time left falls by at least this much in a second.
SLOWEST_PACE = 0.5
# A stride is this share of the usual duration. So many in a row, at that pace, end a stall.
_STRIDE_SHARE, _STRIDES = 0.1, 2


class Estimate(NamedTuple):
    """A running goal's time left. `field` is the field of the feedback that it rests on, if any."""

    time_left: TimeLeft
    field: str = ""
    is_judged: bool = False

    def judged(self, failure_probability: float | None) -> "Estimate":
        """With the classifier's chance, if it has one. That never raises an overdue goal's."""
        if failure_probability is None:
            return self
        chance = 1 - failure_probability
        if self.time_left.is_overdue and chance > self.time_left.chance:
            return self
        return Estimate(self.time_left._replace(chance=chance), self.field, True)


class ProgressEstimator:
    """Estimates the time left for running goals, from their feedback where that helps."""

    def __init__(self, assessor: Assessor) -> None:
        self.assessor = assessor
        self._goals: dict[Hashable, _GoalProgress] = {}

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
        if model is None or model.field is None:
            return Estimate(by_clock)
        value = feedback().get(model.field)
        if goal not in self._goals:
            if value is None:
                return Estimate(by_clock)
            at_start = self.assessor.time_left(call, 0.0, now=now - elapsed) or by_clock
            self._goals[goal] = _GoalProgress(at_start)
        return Estimate(self._goals[goal].update(model, value, elapsed), model.field)

    def keep_only(self, goals: set[Hashable]) -> None:
        """Forgets the goals that have ended."""
        self._goals = {goal: known for goal, known in self._goals.items() if goal in goals}


class _Forecast(NamedTuple):
    """What was expected when a goal had run for `elapsed` seconds, with two of its quantiles."""

    elapsed: float
    expected: TimeLeft
    q50: float
    q95: float

    @classmethod
    def of(cls, elapsed: float, expected: TimeLeft) -> "_Forecast":
        return cls(elapsed, expected, *expected.if_success.quantiles([0.5, 0.95]).tolist())

    def keeps_pace_with(self, earlier: "_Forecast") -> bool:
        """Whether the goal has come enough closer for the time between the two."""
        return earlier.q50 - self.q50 > SLOWEST_PACE * (self.elapsed - earlier.elapsed)


class _GoalProgress:
    """One goal's feedback over time.

    The goal is held to the forecast from its last progress, and is overdue once it outlasts that.
    A mere change of the value is no progress, so noise, creep and oscillation renew nothing.
    """

    def __init__(self, at_start: TimeLeft) -> None:
        self._start = self._held = self._latest = _Forecast.of(0.0, at_start)
        self._stride = _STRIDE_SHARE * self._start.q50
        self._nearest, self._strides = self._start, 0  # Where the last stride ended.
        self._farthest = 0.0  # The longest median time left that feedback has given.
        self._at_zero: _Forecast | None = None  # For the end of a placeholder.
        self._is_overdue = False

    def update(self, model: FeedbackModel, value: float | None, elapsed: float) -> TimeLeft:
        """Takes the field's latest value, or None if that is no number."""
        chance = self._start.expected.chance
        if value is not None and model.is_placeholder(value):
            self._at_zero = self._at_zero or _Forecast.of(elapsed, model.time_at_zero(chance))
        elif value is not None:
            self._take(_Forecast.of(elapsed, model.time_left(value, chance)))

        left = [self._rest(each, elapsed) for each in (self._held, self._at_zero) if each]
        if stall := self._long_stall(elapsed):
            left.append(stall)
        self._is_overdue = any(each.is_overdue for each in left)
        # Time that passes with no progress brings the end no closer.
        longest = max(*left, self._latest.expected, key=lambda each: each.if_success.mean)
        return longest._replace(
            chance=min(each.chance for each in left), is_overdue=self._is_overdue
        )

    def _long_stall(self, elapsed: float) -> TimeLeft | None:
        """The time left, once a whole attempt would have been overdue since the last progress.

        Feedback is learned from all of an action's calls, so it can allow a short one too long.
        """
        anew = self._rest(self._start._replace(elapsed=self._held.elapsed), elapsed)
        return anew if anew.is_overdue and self._held.q50 <= self._start.q95 else None

    def _take(self, new: _Forecast) -> None:
        """Holds the goal to a new forecast only if it is the first, a detour, or progress."""
        self._latest, self._farthest = new, max(self._farthest, new.q50)
        if self._held is self._start or self._is_detour(new):
            self._held = new
            if new.q50 == self._farthest:
                self._nearest, self._strides = new, 0
        elif self._strides_on(new) or (not self._is_overdue and new.keeps_pace_with(self._held)):
            self._held, self._is_overdue = new, False
        if not self._is_overdue:
            self._at_zero = None

    def _strides_on(self, new: _Forecast) -> bool:
        """Counts the strides over new ground, and says whether this one completes a run."""
        if self._nearest.q50 - new.q50 <= self._stride:
            return False
        self._strides = self._strides + 1 if new.keeps_pace_with(self._nearest) else 0
        self._nearest = new
        return self._strides >= _STRIDES

    def _is_detour(self, new: _Forecast) -> bool:
        """Whether the way has become longer, for a goal that has not yet lost much time."""
        lost = new.elapsed - (self._farthest - new.q50) / SLOWEST_PACE
        is_longer = new.q50 > self._held.q95 and lost < self._start.q95
        return is_longer and not self._rest(self._held, new.elapsed).is_overdue

    def _rest(self, forecast: _Forecast, elapsed: float) -> TimeLeft:
        """What is left of a forecast by then. Stored feedback is too sparse to time one stride."""
        return after_waiting(forecast.expected, elapsed - forecast.elapsed - self._stride)
