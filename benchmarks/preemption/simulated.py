"""Measures what preemption saves on the simulated UR5e, and how well equation 1 predicts it.

An episode is a series of attempts that ends with the first success.
"""

from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy.stats import kruskal

from benchmarks.size import scaled
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.learning import train
from exec_monitor.preemption.model import PreemptionModel
from exec_monitor.preemption.signals import WRENCH
from exec_monitor.preemption.trials import Trials
from fixtures.ur5_insertion import SimulatedAttempt, run_attempt

TRAINING, EPISODES, MANY_EPISODES = 500, scaled(120), scaled(600)
# Training, the paired episodes and each of the two large sets have seeds of their own.
_TRAINING_SEEDS, _PAIRED_SEEDS, _REACTIVE_SEEDS, _PREEMPTIVE_SEEDS = range(4)

Episode = list[SimulatedAttempt]


def measure(_data: Path, scratch: Path) -> dict[str, float]:
    """Compares paired episodes with and without preemption, and checks the predicted makespan."""
    with _trained(scratch) as pool:
        reactive = _episodes(pool, scratch, _PAIRED_SEEDS, EPISODES, preempt=False)
        preemptive = _episodes(pool, scratch, _PAIRED_SEEDS, EPISODES, preempt=True)
        lengths = [((_PAIRED_SEEDS, n), len(episode)) for n, episode in enumerate(preemptive)]
        finished = list(pool.map(partial(_finish, model_folder=scratch), lengths, reactive))
    before, after = _makespans(reactive), _makespans(preemptive)
    retried = (_makespans([e for e in each if len(e) > 1]) for each in (reactive, preemptive))
    draws = np.random.default_rng(0).integers(EPISODES, size=(1_000, EPISODES))
    errors = [_predict([finished[n] for n in draw]) / after[draw].mean() - 1 for draw in draws]
    return {
        "sim_makespan_reactive": float(before.mean()),
        "sim_makespan_preemptive": float(after.mean()),
        "sim_saving": float(1 - after.mean() / before.mean()),
        "sim_kruskal_p": float(kruskal(before, after).pvalue),
        "sim_kruskal_p_retried": float(kruskal(*retried).pvalue),
        "makespan_predicted": _predict(finished),
        "makespan_measured": float(after.mean()),
        "makespan_error": float(abs(_predict(finished) / after.mean() - 1)),
        "makespan_error_noise": float(np.std(errors)),
    }


def many(_data: Path, scratch: Path) -> dict[str, float]:
    """Compares two large sets of episodes that share no seed."""
    with _trained(scratch) as pool:
        reactive = _episodes(pool, scratch, _REACTIVE_SEEDS, MANY_EPISODES, preempt=False)
        preemptive = _episodes(pool, scratch, _PREEMPTIVE_SEEDS, MANY_EPISODES, preempt=True)
    return {
        "sim_failure_share": 1 - len(reactive) / sum(map(len, reactive)),
        "sim_saving_many": float(1 - _makespans(preemptive).mean() / _makespans(reactive).mean()),
    }


@contextmanager
def _trained(model_folder: Path) -> Iterator[Executor]:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        training = list(pool.map(run_attempt, [(_TRAINING_SEEDS, n) for n in range(TRAINING)]))
        reset = float(np.mean([attempt.reset for attempt in training]))
        train([each.example for each in training], WRENCH, reset=reset).model.save(model_folder)
        yield pool


def _episodes(
    pool: Executor, model_folder: Path, seeds: int, count: int, *, preempt: bool
) -> list[Episode]:
    preempt = preempt and _load_model(model_folder).description.evidence.is_proven
    run = partial(_run_episode, model_folder=model_folder, preempt=preempt)
    return list(pool.map(run, [(seeds, n) for n in range(count)], chunksize=5))


def _finish(shape: tuple[tuple[int, int], int], known: Episode, model_folder: Path) -> Episode:
    """Returns the attempts of a preemptive episode as they go when nothing aborts them."""
    (seed, length), model = shape, _load_model(model_folder)
    return known[:length] + [run_attempt((*seed, n), model) for n in range(len(known), length)]


def _predict(episodes: list[Episode]) -> float:
    """Returns equation 1's makespan with preemption, from attempts that ran to their end."""
    attempts = [attempt for episode in episodes for attempt in episode]
    trials = Trials.of([each.example for each in attempts], [each.decision for each in attempts])
    return trials.makespan(float(np.mean([attempt.reset for attempt in attempts])))


def _run_episode(seed: tuple[int, int], model_folder: Path, preempt: bool) -> Episode:
    episode: Episode = []
    while not episode or episode[-1].example.has_failed:
        model = _load_model(model_folder)
        episode.append(run_attempt((*seed, len(episode)), model, preempt=preempt))
    return episode


def _makespans(episodes: list[Episode]) -> Floats:
    return np.array([sum(a.example.duration + a.reset for a in episode) for episode in episodes])


_load_model = cache(PreemptionModel.load)
