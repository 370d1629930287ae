"""Assesses long tasks on generated logs, where the true chance of success is known."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from scipy.stats import sem

from exec_monitor.assessment import Assessor, Question
from exec_monitor.experience import Store
from fixtures.generated_logs import FailureProcess, GeneratedRobot, task_of

ATTEMPTS = 10_000
ACTIONS = (20, 4_000)
# The steps of each task, and how many actions it cycles through.
TASKS = {"20": (20, 20), "60": (60, 20), "200": (200, 20), "200_of_one": (200, 1)}
SEEDS = range(1_000, 1_020)


KINDS = {
    "independent": FailureProcess(0.01),
    "varied": FailureProcess(0.01, spread=1.0),
    "robot_bursts": FailureProcess(0.005, onset=0.005),
    "action_bursts": FailureProcess(0.005, onset=0.005, is_per_action=True),
}


def mean_errors(_data: Path, scratch: Path) -> dict[str, float]:
    """Measures the answer's error and its interval's coverage, long after the log's end."""
    figures: dict[str, float] = {}
    for (kind, process), actions in product(KINDS.items(), ACTIONS):
        samples: dict[str, list[float]] = defaultdict(list)
        for seed in SEEDS:
            for name, value in _errors(GeneratedRobot(process, actions, seed), scratch / "log.db"):
                samples[name].append(value)
        means = {name: np.mean(values) for name, values in samples.items()}
        means |= {
            f"{name}_noise": sem(samples[name]) for name in ("error_60", "error_60_less_luck")
        }
        figures |= {f"long_{kind}_{actions}_{name}": float(mean) for name, mean in means.items()}
    return figures


def _errors(robot: GeneratedRobot, path: Path) -> Iterator[tuple[str, float]]:
    """Yields the errors of the default model and of the paper's model on one log."""
    log = robot.log(ATTEMPTS)
    with Store(path, create=True) as store:
        store.add(log)
        assessor = Assessor(store)
        for shape, (steps, actions) in TASKS.items():
            task = task_of(log, steps, actions)
            truth = robot.true_chance(task)
            answer, paper = (
                assessor.assess(Question("; ".join(task), model=model), now=log[-1].start + 1e7)
                for model in ("learned", "paper")
            )
            low, high = answer.success_interval
            error = answer.success_probability - truth
            yield f"error_{shape}", error
            # A control variate: the same mean, with less noise.
            yield f"error_{shape}_less_luck", error - truth * steps * robot.mean_residual()
            yield f"error_{shape}_paper", paper.success_probability - truth
            yield "interval_holds", float(low <= truth <= high)
    path.unlink()
