"""Time left from feedback, such as the distance to go, where the past shows that this helps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from exec_monitor.experience import Attempt, Outcome
from exec_monitor.models.distribution import (
    Distribution,
    normal_scores,
    pinball_loss,
)
from exec_monitor.models.time_left import TimeLeft

MIN_ATTEMPTS = 10
# A field is used if its pinball loss on later attempts is under this share of the clock's alone.
MAX_LOSS_RATIO = 0.85
_WINDOW = 100
_TESTED_SAMPLES = 60
_NEIGHBOURS = 30
_PRIOR_ATTEMPTS = 5.0
_BLUR = np.exp(0.1 * normal_scores(7))


class FeedbackModel:
    """Past samples of one field, each with the time then left and how the attempt ended."""

    def __init__(self, field: str | None, attempts: Sequence[Attempt]) -> None:
        """The field None is the time spent."""
        self.field = field
        rows = [row for attempt in attempts for row in _samples(attempt, field)]
        self.values, self.left, worked = np.array(rows, dtype=float).reshape(-1, 3).T
        self.worked = worked > 0
        values, left = self.values[self.worked], self.left[self.worked]
        self.is_usable = len(values) >= MIN_ATTEMPTS and bool(values.std() > 0)
        # A smaller change of the value is no progress.
        self.step = 0.02 * float(values.std()) if self.is_usable else 0.0
        self._slope = float(np.polyfit(values, left, 1)[0]) if self.is_usable else 0.0

    def time_left(self, value: float, chance: float) -> TimeLeft:
        """Just as the field takes this value. `chance` is the attempt's at its start."""
        gaps = np.abs(self.values - value)
        successes = np.flatnonzero(self.worked)
        count = min(_NEIGHBOURS, max(len(successes) // 4, 3))
        near = successes[np.argsort(gaps[successes], kind="stable")[:count]]
        left = np.maximum(self.left[near] + self._slope * (value - self.values[near]), 0)
        if_success = Distribution.of(np.outer(left, _BLUR).ravel())
        failures = self.left[~self.worked & (gaps <= gaps[near].max())]
        if_failure = Distribution.of(np.append(failures, if_success.quantiles()))
        chance = (len(near) + _PRIOR_ATTEMPTS * chance) / (
            len(near) + len(failures) + _PRIOR_ATTEMPTS
        )
        return TimeLeft(chance, if_success, if_failure)


def best_feedback_model(attempts: Sequence[Attempt]) -> FeedbackModel | None:
    """Of the fields in an action's feedback, the one that best beats the clock, if any does."""
    usable = [a for a in attempts if a.outcome.is_decided and a.duration and _fields(a)][-_WINDOW:]
    if sum(attempt.outcome is Outcome.SUCCEEDED for attempt in usable) < MIN_ATTEMPTS:
        return None
    split = 2 * len(usable) // 3
    losses = {
        field: _loss(FeedbackModel(field, usable[:split]), FeedbackModel(field, usable[split:]))
        for field in (None, *_fields(usable[-1]))
    }
    best = min(losses, key=losses.__getitem__)
    helps = losses[best] < MAX_LOSS_RATIO * losses[None] < np.inf
    return FeedbackModel(best, usable) if helps else None


def _loss(earlier: FeedbackModel, later: FeedbackModel) -> float:
    tested = np.flatnonzero(later.worked)
    if not earlier.is_usable or not len(tested):
        return np.inf
    tested = tested[:: len(tested) // _TESTED_SAMPLES + 1]
    expected = [earlier.time_left(later.values[i], 0.5).if_success.quantiles() for i in tested]
    return pinball_loss(later.left[tested, None] - np.array(expected))


def _fields(attempt: Attempt) -> dict[str, Any]:
    fields = attempt.feedback.get("fields")
    return fields if isinstance(fields, dict) else {}


def _samples(attempt: Attempt, field: str | None) -> list[tuple[float, float, bool]]:
    times = attempt.feedback.get("elapsed")
    values = times if field is None else _fields(attempt).get(field)
    if not (isinstance(times, list) and isinstance(values, list) and attempt.duration):
        return []  # An imported file may hold any JSON.
    return [
        (value, max(attempt.duration - time, 0.0), attempt.outcome is Outcome.SUCCEEDED)
        for time, value in zip(times, values, strict=False)
        if all(isinstance(number, int | float) and np.isfinite(number) for number in (time, value))
    ]
