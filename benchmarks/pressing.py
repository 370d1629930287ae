"""Made-up signals that are easy to judge, for measuring and testing all but the judging."""

import numpy as np

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.signals import WRENCH, Example, Signal

CONTACT = 0.4


def pressing(times: Floats, has_failed: bool, random: np.random.Generator) -> Floats:
    """A push from contact on, and a push sideways too if the attempt is to fail."""
    load = np.clip((times - CONTACT) * 10, 0, 1)[:, None]
    wrench = np.array([6.0 * has_failed, 0, 10, 0, 0.5 * has_failed, 0])
    return np.asarray(load * wrench + random.normal(0, [0.1] * 3 + [0.01] * 3, (len(times), 6)))


def examples(count: int, seconds: float, rate: float, seed: int = 0) -> list[Example]:
    """Two in five fail, and all take as long."""
    random, times = np.random.default_rng(seed), np.arange(round(seconds * rate) + 1) / rate
    labels = [number % 5 in (1, 3) for number in range(count)]
    return [
        Example(f"{n}.csv", Signal(times, pressing(times, label, random), WRENCH), seconds, label)
        for n, label in enumerate(labels)
    ]
