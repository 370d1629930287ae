"""Makes logs of made-up goals, with feedback at 5 Hz stored as the logger stores it."""

from dataclasses import make_dataclass

import numpy as np

from exec_monitor.experience import Attempt, Outcome
from exec_monitor.experience.observed_goal import FeedbackSampler

EPOCH = 1_700_000_000


def goal(number, seconds, succeeded, numbers=None, action="drive", **fields):
    """Returns a log's nth goal. `numbers(elapsed)` gives the fields of a feedback message."""
    sampler, messages = FeedbackSampler(), []
    for time in np.arange(0.05, seconds, 0.2).tolist() if numbers else ():
        sampler.add(time, str(len(messages)).encode())
        messages.append(numbers(time))
    kind = make_dataclass("Feedback", messages[0]) if messages else None
    return Attempt(
        action=action,
        outcome=Outcome.SUCCEEDED if succeeded else Outcome.FAILED,
        start=EPOCH + 200.123 * number,
        duration=seconds,
        feedback=sampler.summary(0.0, lambda raw: kind(**messages[int(raw)])),
        **fields,
    )


def inner(outer, action, began, seconds, succeeded):
    """Returns a goal that began `began` seconds into another."""
    outcome = Outcome.SUCCEEDED if succeeded else Outcome.FAILED
    return Attempt(action=action, outcome=outcome, start=outer.start + began, duration=seconds)


def trip(number, metres, *, stops_at=None, stops_for=0.0, succeeded=True):
    """Returns a trip at 0.5 m/s. If it fails, it does so at the end of its stop."""
    stop = 2 * metres if stops_at is None else stops_at

    def numbers(time):
        driven = (time - np.clip(time - stop, 0, stops_for)) / 2
        return {"time_spent": time, "metres_left": metres - driven}

    return goal(number, stops_for + (2 * metres if succeeded else stop), succeeded, numbers)


def countdowns(action, count):
    """Returns goals that count down for 1 to 3 s. One in four sticks, and fails after 12 s."""
    rng, log = np.random.default_rng(0), []
    for number, seconds in enumerate(rng.uniform(1, 3, count).tolist()):
        works = number % 4 != 3

        def numbers(time, seconds=seconds, works=works):
            return {"progress": seconds - time * works}

        log.append(goal(number, seconds if works else 12.0, works, numbers, action))
    return log


def trips(count, seed=0):
    """Returns trips of which one in five stops for about 6 s, and one in ten for good."""
    rng, log = np.random.default_rng(seed), []
    for number, lot in enumerate(rng.permutation(count)):
        mishap = {}
        if lot % 5 == 2:
            mishap = {"stops_at": rng.uniform(1, 3), "stops_for": rng.uniform(5, 7)}
        elif lot % 10 == 4:
            mishap = {"stops_at": rng.uniform(1, 3), "stops_for": 40.0, "succeeded": False}
        log.append(trip(number, rng.uniform(3, 10), **mishap))
    return log
