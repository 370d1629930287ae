"""Keeps each action's in-flight model, and its rule for giving up, fitted to its latest goals."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Sequence
from itertools import islice

from exec_monitor.experience import Attempt
from exec_monitor.models.in_flight.giving_up import GiveUpLearner
from exec_monitor.models.in_flight.model import InFlightModel
from exec_monitor.models.in_flight.past_goal import InnerFailure, PastGoal, stored_feedback
from exec_monitor.models.in_flight.signs import MIN_SUCCESSES
from exec_monitor.models.model import OutcomeModel, RateQuery, checked_success_rate
from exec_monitor.models.observation import Observation, had_ended
from exec_monitor.models.time_left import TimeLeft

WINDOW = 150
# The model is fitted again once the goals have grown by this share, or by this many.
_REFIT_GROWTH, _REFIT_GOALS = 0.05, 50


class InFlightLearner:
    """Holds one action's latest goals, and fits the model to them when that is due.

    `giving_up` learns from the goals that were also played to the model, second by second.
    """

    def __init__(self, action: str) -> None:
        self.giving_up = GiveUpLearner(action)
        self._goals: deque[tuple[Attempt, Observation, tuple[float, float]]] = deque(maxlen=WINDOW)
        self._count, self._refit_at = 0, 0.0
        self._model: InFlightModel | None = None

    def learn(self, attempt: Attempt, observation: Observation, start: TimeLeft | None) -> None:
        """Takes an ended goal. `start` must have been predicted without knowing of this goal."""
        if start and observation.duration:
            self._goals.append((attempt, observation, (start.chance, start.median)))
            self._count += 1

    def model(
        self, inner_failures: Callable[[float], Sequence[Observation]]
    ) -> InFlightModel | None:
        """Returns the model, or None if there is nothing to learn from but the clock.

        `inner_failures` gives the failures of the inner actions since a calendar time, by start.
        """
        if self._count >= self._refit_at:
            self._model = self._fit(inner_failures)
            self._refit_at = self._count + min(max(_REFIT_GROWTH * self._count, 1), _REFIT_GOALS)
        return self._model

    def _fit(
        self, inner_failures: Callable[[float], Sequence[Observation]]
    ) -> InFlightModel | None:
        if sum(goal.succeeded for _, goal, _ in self._goals) < MIN_SUCCESSES:
            return None
        failures = inner_failures(min(goal.start for _, goal, _ in self._goals))
        wrong = self.giving_up.wrong_share
        goals = [
            PastGoal(goal, stored_feedback(attempt), *start, failures_inside(goal, failures), wrong)
            for attempt, goal, start in self._goals
        ]
        if not any(goal.feedback or goal.inner_failures for goal in goals):
            return None
        model = InFlightModel(goals)
        return model if model.beats_the_clock else None


def predict_start(model: OutcomeModel, goal: Observation) -> TimeLeft | None:
    """Predicts a goal as it starts. Returns None if its action has no timed success."""
    if (success := model.success_duration(goal.action, goal.context_key)) is None:
        return None
    query = RateQuery(goal.action, goal.context_key, goal.start, robot=goal.robot)
    failure = model.failure_duration(goal.action, goal.context_key, None, success)
    return TimeLeft(checked_success_rate(model, query).mean, success, failure or success)


def failures_inside(outer: Observation, failures: Sequence[Observation]) -> list[InnerFailure]:
    """Returns those of the inner actions' failures, given by start, that began during a goal."""
    inside = []
    first = bisect_left(failures, outer.start, key=lambda failure: failure.start)
    for inner in islice(failures, first, None):
        if had_ended(outer, inner):
            break
        if inner.robot == outer.robot:
            ended = inner.robot_start + (inner.duration or 0.0) - outer.robot_start
            inside.append(InnerFailure(ended, inner.action))
    return inside
