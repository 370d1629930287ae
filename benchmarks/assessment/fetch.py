"""Repeats the paper's experiment on the simulated Fetch, without ROS, over many seeds."""

import math
from pathlib import Path

import numpy as np

from exec_monitor.assessment import Assessor, Question
from exec_monitor.demo.fetchit import TASKS
from exec_monitor.experience import Store
from fixtures.fetch_robot import DOMAIN, FetchRobot, true_chance

SEEDS = 200
ACTUAL_RUNS = 15


def repeat_protocol(_data: Path, scratch: Path) -> dict[str, float]:
    """Lets the robot practise, predicts each task, and compares that with actual runs."""
    samples: dict[str, list[float]] = {}
    for seed in range(SEEDS):
        robot = FetchRobot(seed)
        with Store(scratch / f"{seed}.db", create=True) as store:
            store.add(robot.practise())
            assessor = Assessor(store, DOMAIN)
            answers = {task: assessor.assess(Question(task), now=robot.now) for task in TASKS}
        for task, answer in answers.items():
            actual = [seconds for _ in range(ACTUAL_RUNS) if (seconds := robot.run(task))]
            low, high = answer.success_interval
            figures = {
                "predicted": [answer.success_probability],
                "actual": [len(actual) / ACTUAL_RUNS],
                "interval_holds": [float(low <= true_chance(task) <= high)],
            }
            if expected := answer.duration:
                figures["duration_coverage"] = [
                    float(expected.q05 <= s <= expected.q95) for s in actual
                ]
                figures["kl"] = (
                    [_divergence(actual, expected.percentiles)] if len(actual) > 2 else []
                )
            for name, values in figures.items():
                samples.setdefault(f"{task.partition('(')[0]}_{name}", []).extend(values)
    return {
        name: float(np.median(values) if name.endswith("_kl") else np.mean(values))
        for name, values in samples.items()
    }


def _divergence(actual: list[float], expected: tuple[float, ...]) -> float:
    """Returns KL(actual || expected), between normal distributions fitted to each."""
    ratio = float(np.var(actual, ddof=1) / np.var(expected))
    gap = float((np.mean(actual) - np.mean(expected)) ** 2 / np.var(expected))
    return (ratio + gap - 1 - math.log(ratio)) / 2
