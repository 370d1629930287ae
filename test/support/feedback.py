"""Builds attempts that have feedback."""

import numpy as np

from support.records import attempts


def with_feedback(action, seconds, field, value):
    """Returns a list of one success. `value(elapsed, duration)` gives the feedback field."""
    times = np.linspace(0, seconds, 12).tolist()
    fields = {field: [float(value(time, seconds)) for time in times]}
    return attempts(action, "s", seconds, feedback={"elapsed": times, "fields": fields})
