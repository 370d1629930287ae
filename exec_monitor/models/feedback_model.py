"""Predicts a goal's time left from one field of its feedback, such as the distance to go."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from exec_monitor.experience import Attempt, Outcome
from exec_monitor.models.distribution import (
    Distribution,
    Floats,
    normal_scores,
    pinball_loss,
)
from exec_monitor.models.time_left import TimeLeft

MIN_ATTEMPTS = 10
# A field is used if its pinball loss on later attempts is below this share of the clock's loss.
MAX_LOSS_RATIO = 0.85
_WINDOW = 100  # Only this many of the latest attempts are used.
_TESTED_SAMPLES = 60
_NEIGHBOURS = 30
_PRIOR_ATTEMPTS = 5.0
_MAX_ZERO_SHARE = 1 / 3
_BLUR = np.exp(0.1 * normal_scores(7))  # Factors that spread each sample by about 10%.

# A field's value, the seconds then left, and whether the attempt succeeded.
_Sample = tuple[float, float, bool]


class FeedbackModel:
    """A nearest-neighbour model of the time left, given the value of one feedback field.

    It keeps past samples of the field, each with the time then left and the attempt's outcome.
    """

    def __init__(self, field: str | None, attempts: Sequence[Attempt]) -> None:
        """Fits the model. With `field` None it uses the time spent, which is the baseline."""
        self.field = field
        series = [_samples(attempt, field) for attempt in attempts]
        rows = np.array([row for samples in series for row in samples], dtype=float).reshape(-1, 3)
        self._has_placeholder = _has_placeholder(rows)
        if self._has_placeholder:
            rows = rows[rows[:, 0] != 0]
        self.values, self.seconds_left, succeeded = rows.T
        self.succeeded = succeeded > 0
        slope = _slope(rows)
        self.is_usable, self._slope = slope is not None, slope or 0.0
        periods = [period for samples in series for period in _periods_at_zero(samples)]
        self._zero_periods = np.array(periods, dtype=float).reshape(-1, 2)

    def is_placeholder(self, value: float) -> bool:
        """Returns whether the value is a 0 that may mean "unknown", in a field that counts down.

        Nav2's distance is 0 until it has a path, and again when it loses the path.
        """
        return self._has_placeholder and value == 0

    def placeholder_duration(self, chance: float) -> TimeLeft:
        """Predicts how long a placeholder lasts: like past ones, or like a goal's last moments."""
        seconds, succeeded = self._zero_periods.T
        last_moments = self.time_left(0.0, chance).if_success.quantiles()
        if_success = Distribution.of(
            np.append(np.outer(seconds[succeeded > 0], _BLUR), last_moments)
        )
        return TimeLeft(
            chance, if_success, Distribution.of(np.append(seconds[succeeded == 0], last_moments))
        )

    def time_left(self, value: float, chance: float) -> TimeLeft:
        """Predicts the time left at the moment when the field takes this value.

        `chance` is the attempt's chance of success at its start.
        """
        gaps = np.abs(self.values - value)
        successes = np.flatnonzero(self.succeeded)
        count = min(_NEIGHBOURS, max(len(successes) // 4, 3))
        near = successes[np.argsort(gaps[successes], kind="stable")[:count]]
        left = np.maximum(self.seconds_left[near] + self._slope * (value - self.values[near]), 0)
        if_success = Distribution.of(np.outer(left, _BLUR).ravel())
        failures = self.seconds_left[~self.succeeded & (gaps <= gaps[near].max())]
        if_failure = Distribution.of(np.append(failures, if_success.quantiles()))
        chance = (len(near) + _PRIOR_ATTEMPTS * chance) / (
            len(near) + len(failures) + _PRIOR_ATTEMPTS
        )
        return TimeLeft(chance, if_success, if_failure)


def best_feedback_model(attempts: Sequence[Attempt]) -> FeedbackModel | None:
    """Returns a model of the most useful feedback field, or None if none beats the clock."""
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
    """Returns the pinball loss of the earlier model on the later one's successful samples."""
    tested = np.flatnonzero(later.succeeded)
    if not earlier.is_usable or not len(tested):
        return np.inf
    tested = tested[:: len(tested) // _TESTED_SAMPLES + 1]
    expected = [earlier.time_left(later.values[i], 0.5).if_success.quantiles() for i in tested]
    return pinball_loss(later.seconds_left[tested, None] - np.array(expected))


def _slope(rows: Floats) -> float | None:
    """Fits the seconds left per unit of the value, in successes. None if there is too little."""
    values, left, _ = rows[rows[:, 2] > 0].T
    has_enough_data = len(values) >= MIN_ATTEMPTS and values.std() > 0
    return float(np.polyfit(values, left, 1)[0]) if has_enough_data else None


def _has_placeholder(rows: Floats) -> bool:
    """Returns whether the field counts down, and is seldom 0 in a success."""
    successes = rows[rows[:, 2] > 0]
    nonzero = successes[successes[:, 0] != 0]
    return len(nonzero) > (1 - _MAX_ZERO_SHARE) * len(successes) and (_slope(nonzero) or 0.0) > 0


def _periods_at_zero(samples: Sequence[_Sample]) -> Iterator[tuple[float, bool]]:
    """Yields the length of each period in which the field was 0, with the attempt's outcome."""
    runs = [next(run) for _, run in groupby(samples, key=lambda sample: sample[0] == 0)]
    for (value, left, succeeded), (_, left_after, _) in pairwise([*runs, (0.0, 0.0, False)]):
        if value == 0:
            yield max(left - left_after, 0.0), succeeded


def _fields(attempt: Attempt) -> dict[str, Any]:
    fields = attempt.feedback.get("fields")
    return fields if isinstance(fields, dict) else {}


def _samples(attempt: Attempt, field: str | None) -> list[_Sample]:
    times = attempt.feedback.get("elapsed")
    values = times if field is None else _fields(attempt).get(field)
    if not (isinstance(times, list) and isinstance(values, list) and attempt.duration):
        return []  # An imported file may hold any JSON.
    return [
        (value, max(attempt.duration - time, 0.0), attempt.outcome is Outcome.SUCCEEDED)
        for time, value in zip(times, values, strict=False)
        if all(isinstance(number, int | float) and np.isfinite(number) for number in (time, value))
    ]
