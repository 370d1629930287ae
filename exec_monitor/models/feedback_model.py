"""Time left from feedback, such as the distance to go, where the past shows that this helps."""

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
# A field is used if its pinball loss on later attempts is under this share of the clock's alone.
MAX_LOSS_RATIO = 0.85
_WINDOW = 100
_TESTED_SAMPLES = 60
_NEIGHBOURS = 30
_PRIOR_ATTEMPTS = 5.0
_MAX_ZERO_SHARE = 1 / 3
_BLUR = np.exp(0.1 * normal_scores(7))

# A field's value, the seconds then left, and whether the attempt succeeded.
_Sample = tuple[float, float, bool]


class FeedbackModel:
    """Past samples of one field, each with the time then left and how the attempt ended."""

    def __init__(self, field: str | None, attempts: Sequence[Attempt]) -> None:
        """The field None is the time spent."""
        self.field = field
        series = [_samples(attempt, field) for attempt in attempts]
        rows = np.array([row for samples in series for row in samples], dtype=float).reshape(-1, 3)
        self._has_placeholder = _has_placeholder(rows)
        if self._has_placeholder:
            rows = rows[rows[:, 0] != 0]
        self.values, self.left, worked = rows.T
        self.worked = worked > 0
        slope = _slope(rows)
        self.is_usable, self._slope = slope is not None, slope or 0.0
        spells = [spell for samples in series for spell in _spells_at_zero(samples)]
        self._zero_spells = np.array(spells, dtype=float).reshape(-1, 2)

    def is_placeholder(self, value: float) -> bool:
        """Whether it is the 0 of a field that counts down, which may mean "unknown".

        Nav2's distance is 0 until it has a path, and again when it loses it.
        """
        return self._has_placeholder and value == 0

    def time_at_zero(self, chance: float) -> TimeLeft:
        """How long a placeholder lasts: as in the past, or as the last moments before an end."""
        seconds, worked = self._zero_spells.T
        ending = self.time_left(0.0, chance).if_success.quantiles()
        if_success = Distribution.of(np.append(np.outer(seconds[worked > 0], _BLUR), ending))
        return TimeLeft(
            chance, if_success, Distribution.of(np.append(seconds[worked == 0], ending))
        )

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


def _slope(rows: Floats) -> float | None:
    """Seconds left for each unit of the value, in successes. None if they cannot show it."""
    values, left, _ = rows[rows[:, 2] > 0].T
    is_shown = len(values) >= MIN_ATTEMPTS and values.std() > 0
    return float(np.polyfit(values, left, 1)[0]) if is_shown else None


def _has_placeholder(rows: Floats) -> bool:
    """Whether the field counts down, and is seldom 0 in a success."""
    successes = rows[rows[:, 2] > 0]
    nonzero = successes[successes[:, 0] != 0]
    return len(nonzero) > (1 - _MAX_ZERO_SHARE) * len(successes) and (_slope(nonzero) or 0.0) > 0


def _spells_at_zero(samples: Sequence[_Sample]) -> Iterator[tuple[float, bool]]:
    """The seconds from each fall to 0 until the next other value or the end, with the outcome."""
    runs = [next(run) for _, run in groupby(samples, key=lambda sample: sample[0] == 0)]
    for (value, left, worked), (_, left_after, _) in pairwise([*runs, (0.0, 0.0, False)]):
        if value == 0:
            yield max(left - left_after, 0.0), worked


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
