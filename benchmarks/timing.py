"""Times alternatives in turn, so that a noisy machine slows each alike."""

import time
from collections.abc import Callable
from statistics import median


def median_seconds(*calls: Callable[[], object], repeats: int) -> list[float]:
    """Runs each call `repeats` times, and returns the median seconds of each."""
    seconds: list[list[float]] = [[] for _ in calls]
    for _ in range(repeats):
        for times, call in zip(seconds, calls, strict=True):
            start = time.perf_counter()
            call()
            times.append(time.perf_counter() - start)
    return [median(times) for times in seconds]
