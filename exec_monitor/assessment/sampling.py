"""Estimates a task's solution from many runs of Algorithm 1."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import cycle, islice
from statistics import fmean

import numpy as np

from exec_monitor.assessment.answer import Trace
from exec_monitor.assessment.simulation import NodeListener, SampledRun, Simulator
from exec_monitor.assessment.solution import INTERVAL, PERCENTS, RunEnding, Solution, TimeToSuccess
from exec_monitor.assessment.step_probabilities import StepProbabilities
from exec_monitor.common.errors import AssessmentError
from exec_monitor.domain.task import Alternatives, Block, Control, Jump, Node, Task, Timeout, walk
from exec_monitor.models.distribution import Floats, Rate

# Sampling stops early once it has made this many moves for each run asked for.
_MOVES_PER_RUN = 60
_MIN_MOVES, _MAX_MOVES = 30_000, 1_000_000
_MIN_SURVIVORS = 20
_MAX_RATIO = 20.0
_MAX_NOISE_SHARE = 0.9
MAX_TRACE_STEPS = 1_000


def sample(
    task: Task,
    probabilities: StepProbabilities,
    deadline: float | None,
    *,
    runs: int,
    seed: int,
    elapsed: float = 0.0,
) -> Solution:
    """Solves a task by sampling runs, each with the next draw of the rates.

    Only runs that last longer than `elapsed` count.
    """
    simulator = make_simulator(task, probabilities, seed)
    endings: Counter[RunEnding | None] = Counter()
    successes: list[SampledRun] = []
    failures: list[SampledRun] = []
    for run in runs_of(simulator, probabilities.draws, runs):
        if not has_lasted(run, elapsed):
            continue
        endings[run.ending] += 1
        (successes if run.ending and not run.ending.stop else failures).append(run)

    count = len(successes) + len(failures)
    if elapsed and count < _MIN_SURVIVORS:
        raise AssessmentError(
            f"Hardly any run of the task is known to last {elapsed:g} s, so it is overdue or has "
            "untimed steps. Name the running step, and give the time spent in that."
        )
    return Solution(
        endings={ending: number / count for ending, number in endings.items() if ending},
        endless=endings[None] / count,
        has_loop=_has_loop(task),
        interval=_interval(successes, failures, probabilities.draws, seed),
        timing=_timing(np.array([run.seconds for run in successes]) - elapsed, deadline),
        gains=_gains(successes, failures, simulator, probabilities.improved),
        size=count,
    )


def runs_of(simulator: Simulator, columns: range, count: int) -> Iterator[SampledRun]:
    """Yields up to `count` runs, each with the next column, until their moves are used up."""
    budget = max(count * _MOVES_PER_RUN, 10 * _MIN_MOVES)
    for column in islice(cycle(columns), count):
        if budget <= 0:
            return
        run = simulator.run(column)
        budget -= run.moves
        yield run


def has_lasted(run: SampledRun, elapsed: float) -> bool:
    """Returns whether a run is known to be still going after so many seconds."""
    return not (elapsed and run.ending) or run.seconds > elapsed


def traces(
    task: Task, probabilities: StepProbabilities, count: int, seed: int
) -> tuple[Trace, ...]:
    """Returns the first runs that `sample` makes with this seed, step by step."""
    if not count:
        return ()
    simulator, found = make_simulator(task, probabilities, seed), []
    for column in islice(cycle(probabilities.draws), count):
        run = simulator.run(column, traced=True)
        succeeded = run.ending is not None and run.ending.stop is None
        found.append(Trace(succeeded=succeeded, steps=tuple(run.trace[:MAX_TRACE_STEPS])))
        if run.ending is None:
            break
    return tuple(found)


def make_simulator(
    task: Task, probabilities: StepProbabilities, seed: int, on_end: NodeListener | None = None
) -> Simulator:
    """Returns a simulator that soon abandons a run as endless if the task has a loop."""
    max_moves = _MIN_MOVES if _has_loop(task) else _MAX_MOVES
    return Simulator(task, probabilities, seed, max_moves, on_end)


def _has_loop(task: Task) -> bool:
    """Returns whether the task has a loop that neither a count nor a timeout limits."""
    timed = {x for node in walk(task.root) if isinstance(node, Timeout) for x in walk(node)}
    nodes = list(walk(task.root))
    order = {node: index for index, node in enumerate(nodes)}
    blocks = {node.key: node.nodes for node in nodes if isinstance(node, Block)}

    def loops(node: Node) -> bool:
        if isinstance(node, Jump):
            return any(order[x] <= order[node] for x in blocks[node.key][node.index :][:1])
        if isinstance(node, Control):  # One that grounding added ends with its pipeline.
            return node.rule.is_endless and bool(node.site.kind)
        return isinstance(node, Alternatives) and node.repeats

    return any(loops(node) for node in nodes if node not in timed)


def _gains(
    successes: list[SampledRun], failures: list[SampledRun], simulator: Simulator, names: list[str]
) -> dict[str, float]:
    """Returns what each improved action adds to the chance of success.

    It reweights the runs with the rarer ending. A success against long odds has so large a weight
    that the result would be noise, and for such an action new runs are made.
    """
    count, gains, noisy = len(successes) + len(failures), {}, {}
    sign, runs = (1, successes) if len(successes) < len(failures) else (-1, failures)
    for column, name in enumerate(names, start=1):
        ratios = [run.likelihood_ratios.get(column, 1.0) for run in runs]
        gains[name] = float(sign * (sum(ratios) - len(ratios))) / count
        if max(ratios, default=1.0) > _MAX_RATIO:
            noisy[name] = column
    for name, column in noisy.items():
        endings = (simulator.run(column).ending for _ in range(1 + count // (1 + len(noisy))))
        gains[name] = fmean(bool(end and not end.stop) for end in endings) - len(successes) / count
    return gains


def _interval(
    successes: list[SampledRun], failures: list[SampledRun], columns: range, seed: int
) -> tuple[float, float]:
    """Returns an interval that covers the uncertainty of the rates and the noise of sampling."""
    count = len(successes) + len(failures)
    mean = (len(successes) + 0.5) / (count + 1)
    variance = mean * (1 - mean) / count
    if len(columns) > 1:
        variance += _variance_over_draws(successes, failures, columns, mean)
    rate = Rate.from_moments(mean, variance)
    draws = np.random.default_rng(seed).beta(mean * rate.weight, (1 - mean) * rate.weight, 4_000)
    low, high = np.quantile(draws, INTERVAL).tolist()
    return low, high


def _variance_over_draws(
    successes: list[SampledRun], failures: list[SampledRun], columns: range, mean: float
) -> float:
    """Returns how much the chance of success varies between the draws of the rates.

    A draw has only a few runs of its own. So every run counts for every draw, by how likely it is
    under that draw.
    """
    logs: dict[int, Floats | None] = {}
    totals, squares = np.zeros((2, len(columns))), np.zeros(len(columns))
    for total, runs in zip(totals, (successes, failures), strict=True):
        for run in runs:
            log_likelihood = np.zeros(len(columns))
            arrays = {id(chances): chances for chances in run.chances}
            for key, times in Counter(map(id, run.chances)).items():
                if key not in logs:
                    drawn = np.maximum(arrays[key][columns.start :], 1e-300)
                    logs[key] = np.log(drawn) if np.ptp(drawn) else None
                if (log := logs[key]) is not None:
                    log_likelihood += times * log
            weights = np.exp(log_likelihood - log_likelihood.max())
            weights /= weights.sum()
            total += weights
            squares += weights**2
    weights = totals.sum(axis=0)
    seen = weights > 1e-100
    by_draw, weights = totals[0][seen] / weights[seen], weights[seen]
    variance = float(np.average((by_draw - mean) ** 2, weights=weights))
    # Where few runs speak for a draw, their own noise is part of that variance.
    noise = min(float(np.average(squares[seen] / weights**2, weights=weights)), _MAX_NOISE_SHARE)
    return max((variance - mean * (1 - mean) * noise) / (1 - noise), 0.0)


def _timing(seconds: Floats, deadline: float | None) -> TimeToSuccess | None:
    if not len(seconds) or math.isnan(mean := float(seconds.mean())):
        return None
    in_time = None if deadline is None else float(np.mean(seconds <= deadline * (1 + 1e-9)))
    return TimeToSuccess(mean, np.quantile(seconds, PERCENTS), in_time)
