"""Measures what preemption saves on the simulated UR5e, and how well equation 1 predicts it.

An episode is a series of attempts that ends with the first success.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy.stats import kruskal

from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.learning import train
from exec_monitor.preemption.model import PreemptionModel
from exec_monitor.preemption.signals import WRENCH
from exec_monitor.preemption.trials import Trials
from fixtures.ur5_insertion import SimulatedAttempt, run_attempt

TRAINING, EPISODES, MANY_EPISODES = 500, 120, 600
# Training, the paired episodes and each of the two large sets have seeds of their own.
_TRAINING_SEEDS, _PAIRED_SEEDS, _REACTIVE_SEEDS, _PREEMPTIVE_SEEDS = range(4)

Episode = list[SimulatedAttempt]


def measure(_data: Path, scratch: Path) -> dict[str, float]:
    """Trains a model, and compares episodes with and without preemption."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        training = list(pool.map(run_attempt, [(_TRAINING_SEEDS, n) for n in range(TRAINING)]))
        reset = float(np.mean([attempt.reset for attempt in training]))
        model = train([attempt.example for attempt in training], WRENCH, reset=reset).model
        model.save(scratch)

        def episodes(seeds: int, count: int, *, preempt: bool) -> list[Episode]:
            preempt = preempt and model.description.evidence.is_proven
            run = partial(_run_episode, model_folder=scratch, preempt=preempt)
            return list(pool.map(run, [(seeds, n) for n in range(count)], chunksize=5))

        reactive = episodes(_PAIRED_SEEDS, EPISODES, preempt=False)
        preemptive = episodes(_PAIRED_SEEDS, EPISODES, preempt=True)
        observed = episodes(_REACTIVE_SEEDS, MANY_EPISODES, preempt=False)
        measured = _makespans(episodes(_PREEMPTIVE_SEEDS, MANY_EPISODES, preempt=True))
    attempts = [attempt for episode in observed for attempt in episode]
    trials = Trials.of([each.example for each in attempts], [each.decision for each in attempts])
    predicted = trials.makespan(float(np.mean([attempt.reset for attempt in attempts])))
    before, after = _makespans(reactive), _makespans(preemptive)
    retried = (_makespans([e for e in each if len(e) > 1]) for each in (reactive, preemptive))
    return {
        "sim_failure_share": float(trials.has_failed.mean()),
        "sim_makespan_reactive": float(before.mean()),
        "sim_makespan_preemptive": float(after.mean()),
        "sim_saving": float(1 - after.mean() / before.mean()),
        "sim_kruskal_p": float(kruskal(before, after).pvalue),
        "sim_kruskal_p_retried": float(kruskal(*retried).pvalue),
        "sim_saving_many": float(1 - measured.mean() / _makespans(observed).mean()),
        "makespan_predicted": predicted,
        "makespan_measured": float(measured.mean()),
        "makespan_error": float(abs(predicted / measured.mean() - 1)),
        # The standard error of that, if the prediction is as uncertain as the measurement.
        "makespan_error_noise": float(
            measured.std() / measured.mean() * (2 / len(measured)) ** 0.5
        ),
    }


def _run_episode(seed: tuple[int, int], model_folder: Path, preempt: bool) -> Episode:
    episode: Episode = []
    while not episode or episode[-1].example.has_failed:
        model = _load_model(model_folder)
        episode.append(run_attempt((*seed, len(episode)), model, preempt=preempt))
    return episode


def _makespans(episodes: list[Episode]) -> Floats:
    return np.array([sum(a.example.duration + a.reset for a in episode) for episode in episodes])


_load_model = cache(PreemptionModel.load)
