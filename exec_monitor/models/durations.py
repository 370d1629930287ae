"""How long an action takes: its recent durations, filled out with the shape that all share.

The work is done in log time, where actions of different lengths vary alike.
"""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exec_monitor.models.distribution import Distribution, Floats, even_shares, normal_scores
from exec_monitor.models.drift import shift_point
from exec_monitor.models.observation import ContextKey

SHORTEST = 1e-4
MEMORY = 0.97
COMMON_WEIGHT = 5.0
BORROWED_WEIGHT = 3.0
BEFORE_SHIFT_WEIGHT = 0.1
MIN_SHIFT = math.log(1.15)
BLUR = 0.1
RECENT = 15
_SHARED_TRAIT_WEIGHT = 20.0
_SHAPE_POINTS = 100
_BLUR_POINTS = 5
_EXPERIENCE_STEPS = (2, 4, 10)
_KEPT_ERRORS = 1_000
# Before a robot has shown its own shape: a logistic distribution in log time, so tails are heavy.
_DEFAULT_SHAPE = 0.15 * np.log(even_shares(8) / (1 - even_shares(8)))


def log_time(seconds: float) -> float:
    """The log of a duration, which may be zero."""
    return math.log(max(seconds, SHORTEST))


class DurationSample(NamedTuple):
    """One attempt's log seconds. If it was cut off, it would have taken longer."""

    log_seconds: float
    traits: ContextKey
    is_cut_off: bool = False


class CommonShape:
    """How far durations fall from their action's recent median, over all actions.

    Kept apart by how many durations that median rested on, since few make for larger errors.
    """

    def __init__(self) -> None:
        self._errors = [
            deque[float](maxlen=_KEPT_ERRORS) for _ in range(len(_EXPERIENCE_STEPS) + 1)
        ]
        self._shapes: dict[int, Floats] = {}

    def learn(self, earlier: Sequence[float], log_seconds: float) -> None:
        """Takes a duration, with those before it that had the same action and traits."""
        if earlier:
            level = bisect_right(_EXPERIENCE_STEPS, len(earlier))
            self._errors[level].append(log_seconds - median(earlier))
            self._shapes.pop(level, None)

    def shape(self, experience: int) -> Floats:
        """Equally likely errors of a median of `experience` durations."""
        level = bisect_right(_EXPERIENCE_STEPS, experience)
        if level not in self._shapes:
            self._shapes[level] = _evenly(self._errors[level])
        return self._shapes[level]

    def overall(self) -> Floats:
        """The same, however many durations the median rested on."""
        return _evenly([error for errors in self._errors for error in errors])


def _evenly(errors: Sequence[float]) -> Floats:
    ordered = np.sort(np.concatenate([errors, _DEFAULT_SHAPE]))
    return np.asarray(np.interp(even_shares(_SHAPE_POINTS), even_shares(len(ordered)), ordered))


def duration_shift(timings: Sequence[DurationSample]) -> tuple[int, float] | None:
    """The index in `timings` from which durations changed, and the log of the factor."""
    indexes = [index for index, timing in enumerate(timings) if not timing.is_cut_off]
    ended = [timings[index] for index in indexes]
    if not ended:
        return None
    centres, overall = _centres(ended), median(timing.log_seconds for timing in ended)
    errors = np.array([t.log_seconds - centres.get(t.traits, overall) for t in ended])
    point = shift_point(errors)
    if point is None:
        return None
    shift = float(np.median(errors[point:]) - np.median(errors[:point]))
    return (indexes[point], shift) if abs(shift) > MIN_SHIFT else None


def predict_duration(
    timings: Sequence[DurationSample],
    traits: ContextKey,
    common: CommonShape,
    *,
    chance: float = 1.0,
) -> Distribution | None:
    """The next attempt's seconds, or None if no attempt was timed to its end.

    `chance` is how likely a cut-off attempt was to end in the way that the other timings did.
    """
    is_cut_off = np.array([timing.is_cut_off for timing in timings])
    if is_cut_off.all():
        return None
    logs = np.array([timing.log_seconds for timing in timings])
    is_own = np.array([not traits or timing.traits == traits for timing in timings])
    weights = np.empty(len(logs))
    for group in (is_own, ~is_own):
        later = np.cumsum((group & ~is_cut_off)[::-1])[::-1]
        weights[group] = MEMORY ** later[group]
    if shift := duration_shift(timings):
        index, amount = shift
        logs[:index] += amount
        weights[:index] *= BEFORE_SHIFT_WEIGHT
    if not is_own.all():
        _borrow(timings, traits, logs, weights, is_own, ~is_cut_off)

    values, masses = _smoothed(logs[~is_cut_off], weights[~is_cut_off], common)
    if is_cut_off.any():
        values, masses = _with_lower_bounds(
            values, masses, logs[is_cut_off], chance * weights[is_cut_off]
        )
    return Distribution.of(np.exp(values), masses)


def _centres(timings: Sequence[DurationSample]) -> dict[ContextKey, float]:
    """The median for each set of traits that has enough timings for one."""
    groups: dict[ContextKey, list[float]] = {}
    for timing in timings:
        groups.setdefault(timing.traits, []).append(timing.log_seconds)
    return {traits: median(logs) for traits, logs in groups.items() if len(logs) >= 3}


def _borrow(
    timings: Sequence[DurationSample],
    traits: ContextKey,
    logs: Floats,
    weights: Floats,
    is_own: NDArray[np.bool_],
    has_ended: NDArray[np.bool_],
) -> None:
    """Lets attempts with other traits stand in for a few with these, in place."""
    others = ~is_own
    own_logs = logs[is_own & has_ended]
    if len(own_logs):
        # They lend their spread around their own centres, where they have one.
        ended = (
            timings[i]._replace(log_seconds=logs[i]) for i in np.flatnonzero(has_ended).tolist()
        )
        centres, own_centre = _centres(list(ended)), float(np.median(own_logs))
        for index in np.flatnonzero(others).tolist():
            logs[index] += own_centre - centres.get(timings[index].traits, own_centre)
    else:
        # Those that share more of the traits say more.
        weights *= [
            _SHARED_TRAIT_WEIGHT ** min(len({*traits} & {*timing.traits}), 10) for timing in timings
        ]
    lenders = others & has_ended
    if lenders.any():
        worth = min(BORROWED_WEIGHT if len(own_logs) else 1 / (1 - MEMORY), lenders.sum())
        weights[others] *= worth / weights[lenders].sum()


def _smoothed(logs: Floats, weights: Floats, common: CommonShape) -> tuple[Floats, Floats]:
    low, centre, high = Distribution.of(logs, weights).quantiles([0.25, 0.5, 0.75])
    blur = BLUR * (high - low) * weights.sum() ** -0.2 * normal_scores(_BLUR_POINTS)
    shape = common.shape(len(logs))
    # One duration gives a centre, and says nothing of the spread around it.
    weights = weights * (1 - 1 / len(logs))
    return (
        np.concatenate([(logs[:, None] + blur).ravel(), centre + shape]),
        np.concatenate(
            [
                np.repeat(weights / _BLUR_POINTS, _BLUR_POINTS),
                np.full(len(shape), COMMON_WEIGHT / len(shape)),
            ]
        ),
    )


def _with_lower_bounds(
    values: Floats, masses: Floats, bounds: Floats, bound_masses: Floats
) -> tuple[Floats, Floats]:
    """Kaplan and Meier's estimate: each bound hands its weight on to the values above it."""
    # What outlasts every known value gets an exponential tail in log time.
    top = max(values.max(), bounds.max())
    tail = top - 0.3 * np.log(1 - even_shares(10))
    values = np.concatenate([values, tail, bounds])
    masses = np.concatenate([masses, np.full(len(tail), 1e-6), bound_masses])
    is_value = np.arange(len(values)) < len(values) - len(bounds)
    order = np.argsort(values, kind="stable")
    values, masses, is_value = values[order], masses[order], is_value[order]
    hazards = masses * is_value / np.cumsum(masses[::-1])[::-1]
    surviving = np.concatenate([[1.0], np.cumprod(1 - hazards)[:-1]])
    return values[is_value], (surviving * hazards)[is_value]
