"""Estimates the chance and the time left of each goal that is running."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from exec_monitor.assessment import Assessor
from exec_monitor.assessment.names import logged_name
from exec_monitor.domain.calls import Call
from exec_monitor.models.in_flight.flight import Flight
from exec_monitor.models.in_flight.past_goal import Feedback
from exec_monitor.models.in_flight.store_models import StoreModels
from exec_monitor.models.time_left import TimeLeft, after_waiting


class ProgressEstimate(NamedTuple):
    """A running goal's time left, and what it is based on besides the time spent."""

    time_left: TimeLeft
    feedback_field: str = ""
    uses_classifier: bool = False
    uses_inner_goals: bool = False

    @property
    def is_from_clock_alone(self) -> bool:
        """Whether nothing that was heard of the goal had a part in it."""
        return not (self.feedback_field or self.uses_classifier or self.uses_inner_goals)

    def with_classifier(self, failure_probability: float | None) -> "ProgressEstimate":
        """Takes the chance of success from the classifier, if that has given one.

        The classifier cannot raise the chance of an overdue goal.
        """
        if failure_probability is None:
            return self
        chance = 1 - failure_probability
        if self.time_left.is_overdue and chance > self.time_left.chance:
            return self
        return self._replace(time_left=self.time_left._replace(chance=chance), uses_classifier=True)


class GoalNews(NamedTuple):
    """What has been heard of a running goal.

    `start` is on the robot's clock, and `feedback` decodes the latest message on demand.
    `feedback_after` decodes those that will be stored, from after so many seconds into the goal.
    """

    feedback: Callable[[], Feedback | None] = lambda: None
    features: Mapping[str, float] | None = None
    start: float | None = None
    feedback_after: Callable[[float], Sequence[Feedback]] = lambda _: ()
    is_heard_from_start: bool = False


@dataclass
class _Followed:
    """A goal's prediction at the start, with the call and the features that it is for."""

    call: Call
    features: Mapping[str, float] | None
    start: TimeLeft
    flight: Flight | None = None
    awaits_model: bool = True


class ProgressEstimator:
    """Follows the running goals, with the in-flight model where that beats the clock.

    One estimate spends about `learning_seconds` on past goals. Until all are learned, the clock
    answers.
    """

    def __init__(self, assessor: Assessor, learning_seconds: float = math.inf) -> None:
        self.assessor = assessor
        self._learning_seconds = learning_seconds
        self.models = StoreModels(assessor.predictor.cache, assessor.nesting)
        self._goals: dict[Hashable, _Followed] = {}

    def estimate(
        self, goal: Hashable, call: Call, elapsed: float, now: float, news: GoalNews
    ) -> ProgressEstimate | None:
        """Returns a goal's time left, or None if its action has no timed success."""
        followed = self._follow(goal, call, now - elapsed, news.features)
        if followed is None:
            return None
        if (flight := self._flight(followed)) is None:
            return ProgressEstimate(after_waiting(followed.start, elapsed))
        if (feedback := news.feedback()) and feedback != flight.feedback:
            flight.hear(feedback)
        model, failures = flight.model, []
        if news.start is not None:
            failures = self.models.inner_failures(model, news.start, elapsed)
        left = flight.predict(elapsed, failures)
        if not flight.is_informed:
            return ProgressEstimate(left)
        has_inner_goals = bool(model.reader.inner_actions)
        return ProgressEstimate(left, model.field, uses_inner_goals=has_inner_goals)

    def keep_only(self, goals: set[Hashable]) -> None:
        """Forgets every goal but these."""
        self._goals = {goal: each for goal, each in self._goals.items() if goal in goals}

    def _follow(
        self, goal: Hashable, call: Call, began: float, features: Mapping[str, float] | None
    ) -> _Followed | None:
        """Predicts a goal's start, and again when its arguments or features become known."""
        known = self._goals.get(goal)
        if known and (known.call, known.features) == (call, features):
            return known
        start = self.assessor.time_left(call, 0.0, now=began, features=features)
        if start is None:
            return None
        followed = self._goals[goal] = _Followed(call, features, start)
        if known and known.flight and known.call.name == call.name:
            followed.flight, followed.awaits_model = known.flight, False
            known.flight.start = start
        return followed

    def _flight(self, goal: _Followed) -> Flight | None:
        """Returns the goal's flight. It keeps the model that it began with."""
        name = logged_name(goal.call.name, self.assessor.totals)
        if goal.awaits_model and self.models.catch_up(name, self._learning_seconds):
            model, goal.awaits_model = self.models.model(name), False
            goal.flight = Flight(model, goal.start) if model else None
        return goal.flight
