"""Estimates a task's solution from many runs of Algorithm 1."""

import math
from collections import Counter
from itertools import cycle, islice

import numpy as np

from exec_monitor.assessment.simulation import SampledRun, Simulator
from exec_monitor.assessment.solution import INTERVAL, PERCENTS, RunEnding, Solution, TimeToSuccess
from exec_monitor.assessment.step_probabilities import DRAWS, StepProbabilities
from exec_monitor.common.errors import AssessmentError
from exec_monitor.domain.task import Alternatives, Block, Jump, Task, walk
from exec_monitor.models.distribution import Floats
from exec_monitor.models.rates import Rate

# Sampling stops early once it has made this many moves for each run asked for.
MOVES_A_RUN = 60
_MIN_MOVES = 30_000
_MIN_SURVIVORS = 20


def simulator_for(task: Task, odds: StepProbabilities, seed: int) -> Simulator:
    """A simulator that gives a run up as endless long after any task without loops would end."""
    return Simulator(task, odds, seed, max_moves=_MIN_MOVES if _has_loop(task) else 10**9)


def sample(
    task: Task,
    odds: StepProbabilities,
    deadline: float | None,
    *,
    runs: int,
    seed: int,
    elapsed: float = 0.0,
) -> Solution:
    """Each run takes the next draw of the rates. Only runs that outlast `elapsed` count."""
    simulator, budget = simulator_for(task, odds, seed), max(runs * MOVES_A_RUN, 10 * _MIN_MOVES)
    endings: Counter[RunEnding | None] = Counter()
    successes: list[SampledRun] = []
    worked: list[bool] = []
    for column in islice(cycle(odds.draws), runs):
        if budget <= 0:
            break
        run = simulator.run(column)
        budget -= run.moves
        if elapsed and run.ending and not run.seconds > elapsed:
            continue
        endings[run.ending] += 1
        worked.append(run.ending is not None and run.ending.stop is None)
        if worked[-1]:
            successes.append(run)

    count = len(worked)
    if elapsed and count < _MIN_SURVIVORS:
        raise AssessmentError(
            f"Hardly any run of the task is known to last {elapsed:g} s, so it is overdue or has "
            "untimed steps. Name the running step, and give the time spent in that."
        )
    return Solution(
        endings={ending: number / count for ending, number in endings.items() if ending},
        endless=endings[None] / count,
        has_loop=_has_loop(task),
        interval=_interval(np.array(worked, dtype=float), seed),
        timing=_timing(np.array([run.seconds for run in successes]) - elapsed, deadline),
        gains={
            name: float(sum(run.odds_ratios.get(column, 1.0) - 1 for run in successes)) / count
            for column, name in enumerate(odds.improved, start=1)
        },
        size=count,
    )


def _has_loop(task: Task) -> bool:
    nodes = list(walk(task.root))
    order = {node: index for index, node in enumerate(nodes)}
    blocks = {node.key: node.nodes for node in nodes if isinstance(node, Block)}
    jumps = [(node, blocks[node.key][node.index :][:1]) for node in nodes if isinstance(node, Jump)]
    return any(isinstance(node, Alternatives) and node.repeats for node in nodes) or any(
        order[target] <= order[jump] for jump, targets in jumps for target in targets
    )


def _interval(worked: Floats, seed: int) -> tuple[float, float]:
    """Covers both the doubt about the rates and the noise of sampling."""
    mean = (worked.sum() + 0.5) / (len(worked) + 1)
    variance = mean * (1 - mean) / len(worked)
    if (repeats := len(worked) // DRAWS) > 1:
        by_draw = worked[: repeats * DRAWS].reshape(repeats, DRAWS)
        noise = by_draw.var(axis=0, ddof=1).mean() / repeats
        variance += max(by_draw.mean(axis=0).var(ddof=1) - noise, 0.0)
    rate = Rate.from_moments(mean, variance)
    draws = np.random.default_rng(seed).beta(mean * rate.weight, (1 - mean) * rate.weight, 4_000)
    low, high = np.quantile(draws, INTERVAL).tolist()
    return low, high


def _timing(seconds: Floats, deadline: float | None) -> TimeToSuccess | None:
    if not len(seconds) or math.isnan(mean := float(seconds.mean())):
        return None
    in_time = None if deadline is None else float(np.mean(seconds <= deadline * (1 + 1e-9)))
    return TimeToSuccess(mean, np.quantile(seconds, PERCENTS), in_time)
