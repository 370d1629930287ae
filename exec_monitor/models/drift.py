"""Detects recent changes of an action's duration or rate that its keys do not explain."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from exec_monitor.experience.attempt import has_date
from exec_monitor.models.distribution import Floats
from exec_monitor.models.learning.durations import MIN_SEGMENT
from exec_monitor.models.learning.history import ActionHistory
from exec_monitor.models.learning.learner import Learner
from exec_monitor.models.observation import ContextKey, Observation, call_key, feature_names

# A change is reported for this many attempts, after which it is the new normal.
DRIFT_WINDOW = 60
# Below this, durations are mostly those of the middleware and of the load on the computer.
_MIN_SECONDS = 0.1
# About one series in a hundred with no change exceeds this log-likelihood ratio.
_RATIO_THRESHOLD = 8.0
_LOG_ODDS = np.linspace(-12.0, 12.0, 121)
# Goals that find no path are the change itself, and do not explain it.
_SYMPTOMS = {"has_path"}
_IF_IN_ORDER = ", if its attempts with no date are in their true order"


def drift_warnings(action: str, history: ActionHistory) -> Iterator[str]:
    """Yields a sentence for each recent change."""
    is_dated = not history.decided or has_date(history.decided[0].start)
    opening = f"{action} has drifted{'' if is_dated else _IF_IN_ORDER}"
    decided = list(history.decided)
    seconds = [each.duration or 0.0 for each in decided if each.succeeded][-DRIFT_WINDOW:]
    shift = history.successes.shift() if max(seconds, default=0.0) > _MIN_SECONDS else None
    if shift and shift.attempts <= DRIFT_WINDOW:
        yield (
            f"{opening}: its last {shift.attempts} successes took "
            f"{math.exp(shift.amount):.2g} times as long as those before."
        )
    # Each call is tested alone, or a change of arguments would look like a change of the robot.
    by_call: dict[ContextKey, list[Observation]] = defaultdict(list)
    for observation in decided:
        by_call[call_key(observation.context_key)].append(observation)
    latest = (call_key(each.context_key) for each in decided[: -DRIFT_WINDOW - 1 : -1])
    for call in dict.fromkeys(latest):
        outcomes = np.array([each.succeeded for each in by_call[call]], dtype=float)
        point = rate_change_point(outcomes)
        if point is not None and history.features:
            point = rate_change_point(outcomes, _feature_effects(by_call[call], history))
        if point is not None and (since := len(outcomes) - point) <= DRIFT_WINDOW:
            yield (
                f"{opening}: {outcomes[point:].mean():.0%} of its last {since} "
                f"attempts{' with the same arguments' * bool(call)} succeeded, against "
                f"{outcomes[:point].mean():.0%} before."
            )
            return


def drift_in(action: str, decided: Sequence[Observation]) -> Iterator[str]:
    """Yields the warnings for an action's latest successes and failures, oldest first."""
    return drift_warnings(action, Learner().separate_history(decided))


def rate_change_point(successes: Floats, effects: Floats | float = 0.0) -> int | None:
    """Returns the index from which ones and zeros have a new rate, by a likelihood-ratio test.

    `effects` are what each attempt's features add to its log odds.
    """
    count = len(successes)
    if count < 3 * MIN_SEGMENT:
        return None
    log_odds = _LOG_ODDS[:, None] + effects
    # For each rate, the log-likelihood of the outcomes up to each index.
    sums = np.cumsum(successes * log_odds - np.logaddexp(0, log_odds), axis=1)
    before = np.arange(MIN_SEGMENT, count - MIN_SEGMENT + 1)
    early, total = sums[:, before - 1], sums[:, -1:]
    split = early.max(axis=0) + (total - early).max(axis=0)
    best = int(split.argmax())
    return int(before[best]) if split[best] - total.max() > _RATIO_THRESHOLD else None


def _feature_effects(attempts: Sequence[Observation], history: ActionHistory) -> Floats:
    names = {name for each in attempts for name in feature_names(each.context_key)} - _SYMPTOMS
    return np.array([history.features.effect(each, names) for each in attempts])
