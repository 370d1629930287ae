"""Detects that an action's duration or rate of success has recently changed."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from exec_monitor.models.distribution import Floats
from exec_monitor.models.learning.durations import (
    MIN_SEGMENT,
    DurationSample,
    duration_shift,
    log_time,
)
from exec_monitor.models.observation import ContextKey, Observation

# A change is reported for this many attempts, after which it is the new normal.
DRIFT_WINDOW = 60
# Below this, durations are mostly those of the middleware and of the load on the computer.
_MIN_LOG_SECONDS = math.log(0.1)
# About one series in a hundred with no change exceeds this log-likelihood ratio.
_RATIO_THRESHOLD = 8.0


def drift_warnings(action: str, decided: Sequence[Observation]) -> Iterator[str]:
    """Yields a sentence for each recent change. `decided` are its latest attempts, oldest first."""
    samples = [
        DurationSample(log_time(observation.duration), observation.context_key)
        for observation in decided
        if observation.succeeded and observation.duration is not None
    ]
    is_slow_enough = any(each.log_seconds > _MIN_LOG_SECONDS for each in samples[-DRIFT_WINDOW:])
    if (
        is_slow_enough
        and (shift := duration_shift(samples))
        and (since := len(samples) - shift[0]) <= DRIFT_WINDOW
    ):
        yield (
            f"{action} has drifted: its last {since} successes took {math.exp(shift[1]):.2g} times "
            "as long as those before."
        )
    # Each key is tested alone, or a change of arguments would look like a change of the robot.
    by_key: dict[ContextKey, list[bool]] = defaultdict(list)
    for observation in decided:
        by_key[observation.context_key].append(observation.succeeded)
    for key in dict.fromkeys(each.context_key for each in decided[: -DRIFT_WINDOW - 1 : -1]):
        outcomes = np.array(by_key[key], dtype=float)
        point = rate_change_point(outcomes)
        if point is not None and (since := len(outcomes) - point) <= DRIFT_WINDOW:
            yield (
                f"{action} has drifted: {outcomes[point:].mean():.0%} of its last {since} "
                f"attempts{' with the same arguments' * bool(key)} succeeded, against "
                f"{outcomes[:point].mean():.0%} before."
            )
            return


def rate_change_point(successes: Floats) -> int | None:
    """Returns the index from which ones and zeros have a new rate, by a likelihood-ratio test."""
    count = len(successes)
    if count < 3 * MIN_SEGMENT:
        return None
    before = np.arange(MIN_SEGMENT, count - MIN_SEGMENT + 1)
    early, total = np.cumsum(successes)[before - 1], successes.sum()
    split = _max_log_likelihood(early, before) + _max_log_likelihood(total - early, count - before)
    best = int(split.argmax())
    whole = _max_log_likelihood(np.array([total]), np.array([count]))[0]
    return int(before[best]) if split[best] - whole > _RATIO_THRESHOLD else None


def _max_log_likelihood(successes: Floats, attempts: NDArray[np.int_]) -> Floats:
    """Returns s * log(p) + (n - s) * log(1 - p) at its maximum, where p = s / n."""
    rates = np.clip(successes / attempts, 1e-12, 1 - 1e-12)
    return np.asarray(successes * np.log(rates) + (attempts - successes) * np.log(1 - rates))
