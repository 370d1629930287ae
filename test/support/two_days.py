"""Signals whose outcomes were recorded apart."""

import numpy as np

from exec_monitor.preemption.signals import WRENCH, LabelledSignal, Signal

TIMES = np.arange(200) / 50


def two_days(on_second_day=lambda values, noise: values + 2 * noise):
    """25 successes and then 25 failures of the same push, which touches after 2 s."""
    random, push = np.random.default_rng(0), np.outer(TIMES > 2, [0, 0, 8, 0, 0, 0])

    def example(number):
        noise, has_failed = random.normal(0, 0.05, push.shape), number >= 25
        values = on_second_day(push + noise, noise) if has_failed else push + noise
        return LabelledSignal(f"{number}.csv", Signal(TIMES, values, WRENCH), 4.0, has_failed)

    return [example(number) for number in range(50)]
