"""Episodes of the simulated UR5e, with no ROS between the physics and the live node's judge."""

import math
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import kruskal

from exec_monitor.preemption.learning import train
from exec_monitor.preemption.model import Model
from exec_monitor.preemption.online_classifier import OnlineClassifier
from exec_monitor.preemption.rules import Decision
from exec_monitor.preemption.signals import WRENCH, LabelledSignal, Signal
from exec_monitor.preemption.trials import Trials
from exec_monitor.preemption.wrench import Wrenches
from exec_monitor.sim.ur5_world import CONTROL_STEPS, SEATED, STEP, Ur5World

TRAINING, EPISODES, MANY_EPISODES = 500, 120, 600
TRIES, ANGLE = 6, 0.25
# Periods of the controller, of 20 ms: between the judge's turns, and from a verdict to the stop.
POLL_TICKS, CANCEL_TICKS = 2, 3
_PERIOD = STEP * CONTROL_STEPS
_TRAINING_SEEDS, _PAIRED_SEEDS, _REACTIVE_SEEDS, _PREEMPTIVE_SEEDS = range(4)


class Run(NamedTuple):
    """`decision` is what the model decided, whether or not it was obeyed."""

    example: LabelledSignal
    reset: float
    decision: Decision


def measure(_data: Path, scratch: Path) -> dict[str, float]:
    """Training, the paired episodes and the two large sets each have seeds of their own."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        runs = list(pool.map(attempt, [(_TRAINING_SEEDS, n) for n in range(TRAINING)]))
        reset = float(np.mean([run.reset for run in runs]))
        model = train([run.example for run in runs], WRENCH, reset=reset).model
        model.save(scratch)

        def episodes(seeds: int, number: int, *, obeys: bool) -> list[list[Run]]:
            play = partial(
                _episode, model=scratch, obeys=obeys and model.description.evidence.is_proven
            )
            return list(pool.map(play, [(seeds, n) for n in range(number)], chunksize=5))

        reactive, preemptive = (episodes(_PAIRED_SEEDS, EPISODES, obeys=o) for o in (False, True))
        observed = episodes(_REACTIVE_SEEDS, MANY_EPISODES, obeys=False)
        measured = _makespans(episodes(_PREEMPTIVE_SEEDS, MANY_EPISODES, obeys=True))
    seen = [run for episode in observed for run in episode]
    shares = Trials.of([run.example for run in seen], [run.decision for run in seen]).shares()
    predicted = shares.makespan(float(np.mean([run.reset for run in seen])))
    before, after = _makespans(reactive), _makespans(preemptive)
    retried = (_makespans([e for e in each if len(e) > 1]) for each in (reactive, preemptive))
    return {
        "sim_failure_share": float(np.mean([bool(run.example.has_failed) for run in seen])),
        "sim_makespan_reactive": float(before.mean()),
        "sim_makespan_preemptive": float(after.mean()),
        "sim_saving": float(1 - after.mean() / before.mean()),
        "sim_kruskal_p": float(kruskal(before, after).pvalue),
        "sim_kruskal_p_retried": float(kruskal(*retried).pvalue),
        "sim_saving_many": float(1 - measured.mean() / _makespans(observed).mean()),
        "makespan_predicted": predicted,
        "makespan_measured": float(measured.mean()),
        "makespan_error": float(abs(predicted / measured.mean() - 1)),
        # Of the difference, if the prediction is as uncertain as the measurement.
        "makespan_error_noise": float(
            measured.std() / measured.mean() * (2 / len(measured)) ** 0.5
        ),
    }


def attempt(seed: tuple[int, ...], model: Path | None = None, *, obeys: bool = False) -> Run:
    """One twist insertion and its retreat. The signal is kept only where there is no model."""
    world = _world()
    world.reset(seed)
    judge = OnlineClassifier(_load(model) if model else None, 0.0, STEP)
    readings, ticks, stop_at = [], 0, math.inf
    for ticks, _ in enumerate(_twist_insertion(world), start=1):
        readings.append(world.tick())
        if ticks % POLL_TICKS == 0:
            times = np.arange(-POLL_TICKS * CONTROL_STEPS, 0, dtype=float) * STEP + ticks * _PERIOD
            stamps = np.round((1 + times) * 1e9).astype(np.int64)
            judge.feed(Wrenches(stamps, np.vstack(readings[-POLL_TICKS:]), ""), times)
            if judge.opinion(times[-1], times[-1]).is_doomed and obeys:
                stop_at = min(stop_at, ticks + CANCEL_TICKS)
        if ticks >= stop_at:
            break
    has_failed = bool(world.depth <= SEATED)
    reset = _PERIOD * len([world.tick() for _ in world.retreat()])
    signal = Signal() if model else judge.signal(math.inf)
    return Run(
        LabelledSignal(str(seed), signal, ticks * _PERIOD, has_failed), reset, judge.decision
    )


def _twist_insertion(world: Ur5World) -> Iterator[None]:
    yield from world.approach()
    for number in range(TRIES):
        yield from world.twist(ANGLE * (-1) ** number)
        yield from world.lift()
        yield from world.push()
        if world.depth > SEATED:
            return


def _episode(seed: tuple[int, int], model: Path, obeys: bool) -> list[Run]:
    runs = []
    for number in count():
        runs.append(attempt((*seed, number), model, obeys=obeys))
        if not runs[-1].example.has_failed:
            break
    return runs


def _makespans(episodes: list[list[Run]]) -> Any:
    return np.array([sum(r.example.duration + r.reset for r in episode) for episode in episodes])


_world, _load = cache(Ur5World), cache(Model.load)
