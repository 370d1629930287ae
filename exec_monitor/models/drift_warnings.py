"""Says when an action has lately changed."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from exec_monitor.experience import Outcome
from exec_monitor.models.drift import rate_change_point
from exec_monitor.models.durations import DurationSample, duration_shift, log_time
from exec_monitor.models.observation import ContextKey, Observation

# After this many attempts a change is the new normal.
NEWS_FOR = 60
# Below this, durations are mostly the middleware and the load on the computer.
_JITTER = math.log(0.1)


def drift_warnings(action: str, decided: Sequence[Observation]) -> Iterator[str]:
    """From an action's latest successes and failures, oldest first."""
    timings = [
        DurationSample(log_time(seen.duration), seen.traits)
        for seen in decided
        if seen.outcome is Outcome.SUCCEEDED and seen.duration is not None
    ]
    is_slow_enough = any(timing.log_seconds > _JITTER for timing in timings[-NEWS_FOR:])
    if (
        is_slow_enough
        and (shift := duration_shift(timings))
        and (since := len(timings) - shift[0]) <= NEWS_FOR
    ):
        yield (
            f"{action} has drifted: its last {since} successes took {math.exp(shift[1]):.2g} times "
            "as long as those before."
        )
    # Apart, or a change of arguments would pass for a change of the robot.
    by_traits: dict[ContextKey, list[bool]] = defaultdict(list)
    for seen in decided:
        by_traits[seen.traits].append(seen.outcome is Outcome.SUCCEEDED)
    for traits in dict.fromkeys(seen.traits for seen in decided[: -NEWS_FOR - 1 : -1]):
        outcomes = np.array(by_traits[traits], dtype=float)
        point = rate_change_point(outcomes)
        if point is not None and (since := len(outcomes) - point) <= NEWS_FOR:
            yield (
                f"{action} has drifted: {outcomes[point:].mean():.0%} of its last {since} "
                f"{'like ' * bool(traits)}attempts succeeded, against "
                f"{outcomes[:point].mean():.0%} before."
            )
            return
