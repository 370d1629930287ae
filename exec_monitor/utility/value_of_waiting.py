"""What it is worth to give the running step a little longer.

A plan's utility assumes that it is followed to its end. But a robot that stays can still switch
later, or when the step fails, so switching at the first sign of a better plan is often too early.
"""

import numpy as np

from exec_monitor.models.distribution import Floats, even_shares
from exec_monitor.utility.learned import Curve, MidStep

_POINTS = 50


def value_of_waiting(
    running: MidStep,
    value: float,
    seconds_left: float,
    *,
    other: Curve,
    other_value: float,
    other_seconds_left: float,
    switch_cost: float,
) -> float:
    """The utility of going on for the best time, and switching if the step has not succeeded."""

    def switching(after: Floats) -> Floats:
        return other_value * other.chances_within(other_seconds_left - after) - switch_cost

    step, shares = running.step, even_shares(_POINTS)
    successes, failures = step.if_success.quantiles(shares), step.if_failure.quantiles(shares)
    on_success = value * running.after_success.chances_within(seconds_left - successes)
    on_failure = value * running.after_failure.chances_within(seconds_left - failures)
    on_failure = np.maximum(on_failure, switching(failures))

    # One row for each length of wait. It pays to stop waiting only just after a success might come.
    waits = successes[:, None]
    if_success = np.where(successes <= waits, on_success, switching(waits)).mean(axis=1)
    if_failure = np.where(failures <= waits, on_failure, switching(waits)).mean(axis=1)
    return float((step.chance * if_success + (1 - step.chance) * if_failure).max())
