"""Measures goal prediction on pairs of a task and an object that were not trained on."""

import random
from collections import defaultdict
from pathlib import Path

import numpy as np

from exec_monitor.demo.warehouse import DOMAIN
from exec_monitor.domain import load_domain
from exec_monitor.recovery.library import PlanLibrary
from exec_monitor.recovery.prediction import CountingPredictor
from exec_monitor.recovery.prediction.examples import (
    GoalExample,
    accuracy,
    augment,
    examples_from_library,
)
from exec_monitor.recovery.prediction.training import PAIRS, fit_predictor

FOLDS, SCORED = 3, 2_000


def measure(_data: Path, _scratch: Path) -> dict[str, float]:
    """Returns each predictor's accuracy by cross-validation, with all goals as candidates."""
    library, rng = PlanLibrary(load_domain(DOMAIN)), random.Random(0)
    folds: list[list[GoalExample]] = [[] for _ in range(FOLDS)]
    for shift, task in enumerate(library.domain.tasks):
        for number, command in enumerate(task.orders()):
            folds[(number + shift) % FOLDS] += examples_from_library(library, command)
    scores, goals = defaultdict(list), library.goals()
    for held_out in folds:
        known = augment([e for fold in folds if fold is not held_out for e in fold], PAIRS, rng)
        scored = augment(held_out, SCORED, rng)
        network = fit_predictor(library, known, 0, lambda _: None)
        scores[""].append(accuracy(network, scored, goals))
        scores["_counting"].append(accuracy(CountingPredictor(known), scored, goals))
        scores["_untrained"].append(accuracy(CountingPredictor(), scored, goals))
        for name, sizes in (("_to_6_atoms", range(7)), ("_from_14_atoms", range(14, 20))):
            scores[name].append(
                accuracy(network, [e for e in scored if len(e.facts) in sizes], goals)
            )
    return {"goal_candidates": len(goals)} | {
        f"goal_top{place}{name}": float(share)
        for name, each in scores.items()
        for place, share in zip((1, 3), np.mean(each, axis=0), strict=True)
    }
