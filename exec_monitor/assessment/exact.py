"""Solves a task's chain."""

import numpy as np

from exec_monitor.assessment.chain import Chain, Edge
from exec_monitor.assessment.elimination import Elimination
from exec_monitor.assessment.solution import INTERVAL, Solution
from exec_monitor.assessment.step_probabilities import StepProbabilities
from exec_monitor.assessment.timing import time_to_success
from exec_monitor.models.distribution import Floats


def solve(chain: Chain, odds: StepProbabilities, deadline: float | None) -> Solution:
    """Raises `TooLargeError` if the chain's loops are too tangled."""
    elimination, certain = Elimination(chain), np.ones(odds.columns)

    def chances(edge: Edge) -> Floats:
        chance = edge.report.chance if edge.report else certain
        for way in edge.ways:
            chance = chance * way.chance
        return chance

    with np.errstate(divide="ignore", invalid="ignore"):
        paths = elimination.sum_paths(chances)
    # Under a draw far out in the tails a loop's exit can round to 0; then the best estimate stands.
    ends = {key: np.where(np.isfinite(end), end, end[0]) for key, end in paths.items()}
    means = {key: float(end[odds.draws.start :].mean()) for key, end in ends.items()}
    total = sum(means.values())
    success = sum((end for key, end in ends.items() if key and not key.stop), 0 * certain)
    low, high = np.clip(np.quantile(success[odds.draws.start :], INTERVAL), 0, 1).tolist()
    return Solution(
        endings={ending: mean / total for ending, mean in means.items() if ending},
        endless=means.get(None, 0.0) / total,
        has_loop=elimination.has_loop,
        interval=(low, high),
        timing=time_to_success(elimination, deadline),
        gains={name: float(success[i] - success[0]) for i, name in enumerate(odds.improved, 1)},
        size=len(chain.states),
    )
