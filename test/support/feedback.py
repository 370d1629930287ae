"""Attempts with feedback."""

import numpy as np

from support.records import attempts


def with_feedback(action, seconds, field, value):
    """One success, in a list. `value` gives the field from the time spent and the duration."""
    times = np.linspace(0, seconds, 12).tolist()
    fields = {field: [float(value(time, seconds)) for time in times]}
    return attempts(action, "s", seconds, feedback={"elapsed": times, "fields": fields})
