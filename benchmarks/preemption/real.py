"""Measures the saving on real nut insertions, with models that never saw the scored attempts."""

import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.preemption.threshold import fit_threshold
from exec_monitor.preemption.learning import train
from exec_monitor.preemption.learning.training import FOLDS, assign_folds, train_for_resets
from exec_monitor.preemption.policy import AbortDecision
from exec_monitor.preemption.reading.examples import TrainingSet, read_examples, training_set
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.replay import replay_attempt
from exec_monitor.preemption.signals import LabelledSignal
from exec_monitor.preemption.trials import Trials

SEED = 0
RESETS = {"": 0.0, "_reset_4": 4.0, "_reset_10": 10.0}  # The figures' suffixes, and seconds.

# For each reset, the decisions of our model and those of the threshold.
Decisions = dict[str, tuple[list[AbortDecision], list[AbortDecision]]]


def default_method(data: Path, _scratch: Path) -> dict[str, float]:
    """Scores the default training by nested cross-validation: all of it runs inside each fold."""
    examples, channels, _ = _attempts(data)
    folds, seconds = assign_folds(examples, SEED), list[float]()
    scored: list[LabelledSignal] = []
    decisions: Decisions = {suffix: ([], []) for suffix in RESETS}

    def decide(training: Sequence[LabelledSignal], held_out: Sequence[LabelledSignal]) -> Decisions:
        started = time.process_time()
        trainings = train_for_resets(training, channels, list(RESETS.values()), seed=SEED)
        seconds.append(time.process_time() - started)
        return {
            suffix: (
                [replay_attempt(trained.model, each.signal).decision for each in held_out],
                list(map(fit_threshold(training, reset).decide, held_out)),
            )
            for (suffix, reset), trained in zip(RESETS.items(), trainings, strict=True)
        }

    for fold in range(FOLDS):
        held_out = [e for e, own in zip(examples, folds, strict=True) if own == fold]
        for suffix, pair in decide([e for e in examples if e not in held_out], held_out).items():
            for so_far, new in zip(decisions[suffix], pair, strict=True):
                so_far += new
        scored += held_out
    figures, split = {"train_seconds": float(np.mean(seconds))}, len(examples) * 2 // 3
    later = decide(examples[:split], examples[split:])
    for suffix, reset in RESETS.items():
        ours, rival = (Trials.of(scored, each) for each in decisions[suffix])
        ours_later, rival_later = (Trials.of(examples[split:], each) for each in later[suffix])
        low, high = ours.saving_bounds(reset, 0.025)
        lead_low, lead_high = _lead_bounds(ours, rival, reset)
        shares = ours.shares()
        named = {
            "real_saving": ours.saving(reset),
            "real_saving_low": low,
            "real_saving_high": high,
            "real_saving_threshold": rival.saving(reset),
            "real_lead_low": lead_low,
            "real_lead_high": lead_high,
            "real_failures_caught": shares.tn,
            "real_successes_lost": shares.fn,
            "real_abort_seconds": shares.mtn,
            "real_saving_later": ours_later.saving(reset),
            "real_saving_later_threshold": rival_later.saving(reset),
        }
        figures |= {name + suffix: value for name, value in named.items()}
    return figures


def _lead_bounds(ours: Trials, rival: Trials, reset: float) -> list[float]:
    """Returns the 95% interval of the difference in saving, by a paired Bayesian bootstrap."""
    leads = [
        replace(ours, weights=weights).saving(reset) - replace(rival, weights=weights).saving(reset)
        for weights in np.random.default_rng(SEED).exponential(size=(2_000, len(ours.weights)))
    ]
    return [float(bound) for bound in np.quantile(leads, [0.025, 0.975])]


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
