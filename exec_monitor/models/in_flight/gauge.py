"""Finds the feedback field that measures progress, and converts it to seconds of work left."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exec_monitor.models.distribution import Floats

# A gauge must have at most this share of the error of a constant.
_MAX_ERROR_SHARE = 0.6
# A line that uses the predicted duration must have at most this share of the plain line's error.
_MAX_SCALED_ERROR_SHARE = 0.85
_MIN_READ_SHARE = 0.5
_MAX_CLOCK_CORRELATION = 0.9995
_FIELDS_TRIED = 4
_ITERATIONS = 12


class Gauge(NamedTuple):
    """Reads the seconds of work left from a field: a + b * value + (c + d * value) * duration.

    `duration` is the one predicted at the goal's start. A distance needs only a and b, and a share
    that is done needs c and d.
    """

    field: str
    coefficients: tuple[float, ...]

    def work_left(self, value: float, duration: float) -> float | None:
        """Returns None for exactly 0, which a field holds when its server has not set it."""
        a, b, c, d = self.coefficients
        return a + b * value + (c + d * value) * duration if value else None


def fit_gauge(
    fields: Sequence[str], values: Floats, elapsed: Floats, left: Floats, durations: Floats
) -> Gauge | None:
    """Returns the best gauge, or None if no field measures progress.

    Each row of the arrays is a moment of a success. `values` has a column for each of `fields`.
    """
    candidates = []
    for field, column in zip(fields, values.T, strict=True):
        is_read = column != 0
        if is_read.mean() < _MIN_READ_SHARE or _is_clock(column[is_read], elapsed[is_read]):
            continue
        value, duration = column[is_read], durations[is_read]
        terms = np.column_stack([np.ones(len(value)), value, duration, value * duration])
        if (gain := _gain(terms, left[is_read])) > 0:
            candidates.append((gain, field, terms, left[is_read]))

    best, least = None, _MAX_ERROR_SHARE
    for _, field, terms, seconds in sorted(candidates, key=lambda c: -c[0])[:_FIELDS_TRIED]:
        (plain, error), scaled = _median_fit(terms[:, :2], seconds), _median_fit(terms, seconds)
        line = np.append(plain, [0.0, 0.0])
        if scaled[1] < _MAX_SCALED_ERROR_SHARE * error - 1e-6:
            line, error = scaled
        share = error / _median_fit(terms[:, ::2], seconds)[1]
        if share < least:
            best, least = Gauge(field, tuple(line.tolist())), share
    return best


def _is_clock(values: Floats, elapsed: Floats) -> bool:
    """Tells whether a field is constant or counts the time, which goes on during a stall."""
    if not (np.ptp(values) and np.ptp(elapsed)):
        return True
    return bool(np.corrcoef(values, elapsed)[0, 1] > _MAX_CLOCK_CORRELATION)


def _gain(terms: Floats, seconds: Floats) -> float:
    """Returns the share of squared error that the field removes. It is a quick first test."""
    with_field, without = (
        float(np.var(seconds - each @ np.linalg.lstsq(each, seconds, rcond=None)[0]))
        for each in (terms, terms[:, ::2])
    )
    return 1 - with_field / without if without > 1e-9 else 0.0


def _median_fit(terms: Floats, seconds: Floats) -> tuple[Floats, float]:
    """Fits by least absolute error, which a few stalls do not sway. Returns that error too."""
    weights, floor = np.ones(len(seconds)), 1e-3 * seconds.mean() + 1e-9
    for _ in range(_ITERATIONS):
        line = np.linalg.lstsq(terms * weights[:, None], seconds * weights, rcond=None)[0]
        errors = np.abs(seconds - terms @ line)
        weights = np.maximum(errors, floor) ** -0.5
    return np.asarray(line, dtype=float), float(errors.mean())
