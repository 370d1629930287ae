"""The paper's protocol on the simulated Fetch, without ROS, over many seeds."""

import math
from pathlib import Path

import numpy as np

from exec_monitor.assessment import Assessor, Question
from exec_monitor.demo.fetchit import DOMAIN_FILE, PRACTICE_TASKS, TASKS
from exec_monitor.domain import load_domain
from exec_monitor.domain.grounding import ground
from exec_monitor.experience import Attempt, Outcome, Store
from exec_monitor.sim.fetch_world import FetchWorld

SEEDS = 200
PRACTICE_RUNS = 25
ACTUAL_RUNS = 15
DOMAIN = load_domain(DOMAIN_FILE)
_ACTS = {task: ground(task, DOMAIN).acts() for task in (*PRACTICE_TASKS, *TASKS)}


class Robot:
    """Runs tasks in a `FetchWorld`, and keeps the attempts."""

    def __init__(self, seed: int, *, weak_below: float = 0.0) -> None:
        self.attempts: list[Attempt] = []
        self.now = 1.7e9
        self._world = FetchWorld(np.random.default_rng(seed), weak_below=weak_below)

    def practise(self, runs: int = PRACTICE_RUNS) -> list[Attempt]:
        """Fetches each part and assembles a caddy, so many times."""
        for task in PRACTICE_TASKS * runs:
            self.run(task)
        return self.attempts

    def run(self, task: str) -> float | None:
        """The task's seconds, or None if it failed."""
        self._world.reset()
        start = self.now
        for act in _ACTS[task]:
            battery = f"{self._world.battery:.3f}"
            run = self._world.run(act.call.name, act.call.arguments)
            self.attempts.append(
                Attempt(
                    action=act.call.name,
                    arguments=dict(zip(act.action.parameters, act.call.arguments, strict=True)),
                    context={"battery": battery},
                    start=self.now,
                    duration=run.seconds,
                    outcome=Outcome.FAILED if run.fault else Outcome.SUCCEEDED,
                )
            )
            self.now += run.seconds
            if run.fault:
                return None
        return self.now - start


def true_chance(task: str) -> float:
    """From the simulator's own dice."""
    world, chance = FetchWorld(np.random.default_rng(0)), 1.0
    for act in _ACTS[task]:
        chance *= world.odds(act.call.name, act.call.arguments).chance
        world.apply(act.call.name, act.call.arguments)
    return chance


def repeat_protocol(_data: Path, scratch: Path) -> dict[str, float]:
    """Practice, a prediction, and then actual runs."""
    samples: dict[str, list[float]] = {}
    for seed in range(SEEDS):
        robot = Robot(seed)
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
    """KL(actual || expected), between normal distributions fitted to each."""
    ratio = float(np.var(actual, ddof=1) / np.var(expected))
    gap = float((np.mean(actual) - np.mean(expected)) ** 2 / np.var(expected))
    return (ratio + gap - 1 - math.log(ratio)) / 2
