"""Measures the saving on real nut insertions, with models that never saw the scored attempts."""

import sys
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from exec_monitor.preemption.learning import train
from exec_monitor.preemption.learning.training import FOLDS, assign_folds
from exec_monitor.preemption.policy import AbortDecision
from exec_monitor.preemption.reading.examples import TrainingSet, read_examples, training_set
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.replay import replay_attempt
from exec_monitor.preemption.signals import LabelledSignal
from exec_monitor.preemption.trials import Trials

SEED = 0


def default_method(data: Path, _scratch: Path) -> dict[str, float]:
    """Scores the default training by nested cross-validation: all of it runs inside each fold."""
    examples, channels, _ = _attempts(data)

    def decide(
        training: Sequence[LabelledSignal], scored: Sequence[LabelledSignal]
    ) -> list[AbortDecision]:
        model = train(training, channels, seed=SEED).model
        return [replay_attempt(model, each.signal).decision for each in scored]

    folds, started = assign_folds(examples, SEED), time.monotonic()
    scored, decisions = list[LabelledSignal](), list[AbortDecision]()
    for fold in range(FOLDS):
        held_out = [e for e, own in zip(examples, folds, strict=True) if own == fold]
        decisions += decide([e for e in examples if e not in held_out], held_out)
        scored += held_out
    seconds = (time.monotonic() - started) / FOLDS
    trials, split = Trials.of(scored, decisions), len(examples) * 2 // 3
    later = Trials.of(examples[split:], decide(examples[:split], examples[split:]))
    low, high = trials.saving_bounds(0.0, 0.025)
    shares = trials.shares()
    return {
        "real_saving": trials.saving(0.0),
        "real_saving_low": low,
        "real_saving_high": high,
        "real_failures_caught": shares.tn,
        "real_successes_lost": shares.fn,
        "real_abort_seconds": shares.mtn,
        "real_saving_later": later.saving(0.0),
        "train_seconds": seconds,
    }


def network(data: Path, _scratch: Path) -> dict[str, float]:
    """Scores the network and the time limit on the same folds.

    No method is chosen here, so the cross-validation inside `train` is enough.
    """
    examples, channels, _ = _attempts(data)
    training = train(examples, channels, methods=("paper", "network", "time_limit"), seed=SEED)
    return {f"real_saving_{c.method}": c.evidence.saving for c in training.candidates}


@cache
def _attempts(data: Path) -> TrainingSet:
    manifest = data / "nut-insertion" / "attempts.csv"
    if not manifest.is_file():
        sys.exit(f"{manifest} is missing. Set EXEC_MONITOR_DATA to the folder that holds it.")
    return training_set(list(read_examples([manifest], SignalOptions())))
