"""How long an action takes when it succeeds."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from exec_monitor.models.outcomes import MEMORY

SHORTEST = 1e-4


def sample_durations(
    seconds: Sequence[float], count: int, random: np.random.Generator
) -> NDArray[np.float64]:
    """Draws from past durations, recent ones more often, blurred a little in log time."""
    logs = np.log(np.maximum(seconds, SHORTEST))
    weights = MEMORY ** np.arange(len(logs))[::-1]
    low, high = np.quantile(logs, [0.25, 0.75])
    blur = 0.6 * (high - low) * len(logs) ** -0.2 + 0.2 / len(logs)
    drawn = random.choice(logs, count, p=weights / weights.sum())
    return np.asarray(np.exp(drawn + blur * random.standard_normal(count)))
