"""Trains the goal network, and compares it with the counting predictor."""

import hashlib
import random
from collections.abc import Callable, Sequence

from scipy.stats import binomtest

from exec_monitor.common.extras import require_extra
from exec_monitor.common.model_files import ModelError
from exec_monitor.experience.events import GoalRun
from exec_monitor.recovery.library import PlanLibrary
from exec_monitor.recovery.prediction.counting import CountingPredictor
from exec_monitor.recovery.prediction.examples import (
    GoalExample,
    augment,
    examples_from_library,
    examples_from_runs,
)
from exec_monitor.recovery.prediction.trained import (
    NetworkDescription,
    NetworkPredictor,
    PredictorComparison,
    Vocabulary,
)

PAIRS = 20_000  # As in the paper.
_PAIRS_PER_STATE, _MIN_PAIRS = 300, 3_000  # A small library needs fewer.
MAX_COMMANDS = 60
HELD_OUT = 0.3
# A logged example is repeated this often, so that experience soon outweighs the library.
_LOGGED_WEIGHT = 100

Progress = Callable[[str], None]


def train(
    library: PlanLibrary,
    runs: Sequence[GoalRun],
    *,
    pairs: int = PAIRS,
    seed: int = 0,
    progress: Progress = lambda _: None,
) -> NetworkPredictor:
    """Trains a network on the plan library and on the earlier tasks in `runs`.

    The latest 30% of the tasks are held out, to compare it with the counting predictor.
    """
    require_extra("network")
    require_extra("onnx")
    rng, commands = random.Random(seed), library.commands()
    simulated: list[GoalExample] = []
    for command in rng.sample(commands, min(len(commands), MAX_COMMANDS)):
        progress(f"Planning: {command.sentence}")
        simulated += examples_from_library(library, command)
    if not simulated:
        raise ModelError(
            f"No goal of the domain's tasks has a plan from its initial facts. {library.last_error}"
        )
    pairs = min(pairs, max(_PAIRS_PER_STATE * len(simulated), _MIN_PAIRS))
    tasks = list(dict.fromkeys(run.task_id for run in runs))
    latest = {*tasks[len(tasks) - int(HELD_OUT * len(tasks)) :]}
    logged = examples_from_runs(library, (run for run in runs if run.task_id not in latest))
    held_out = examples_from_runs(library, (run for run in runs if run.task_id in latest))
    repeated = rng.choices(logged, k=min(_LOGGED_WEIGHT * len(logged), pairs)) if logged else []
    network = fit_predictor(library, [*augment(simulated, pairs, rng), *repeated], seed, progress)
    comparison = _compare(network, CountingPredictor(logged), held_out) if held_out else None
    network.description = network.description.model_copy(update={"contest": comparison})
    return network


def fit_predictor(
    library: PlanLibrary, examples: Sequence[GoalExample], seed: int, progress: Progress
) -> NetworkPredictor:
    """Trains a network on these examples, without comparing it with counting."""
    from exec_monitor.recovery.prediction.network import fit

    vocabulary = Vocabulary.of(library)
    onnx = fit(vocabulary, examples, seed, progress)
    sha256 = hashlib.sha256(onnx).hexdigest()
    return NetworkPredictor(
        NetworkDescription(sha256=sha256, vocabulary=vocabulary, contest=None), onnx
    )


def _compare(
    network: NetworkPredictor, counting: CountingPredictor, held_out: list[GoalExample]
) -> PredictorComparison:
    """Compares the two by a sign test at 95%, on the goals that only one of them gets right."""
    network_hits, counting_hits = (
        [predictor.rank(e.command, e.facts, e.command.goals)[0][0] == e.goal for e in held_out]
        for predictor in (network, counting)
    )
    wins = [own for own, other in zip(network_hits, counting_hits, strict=True) if own != other]
    p_value = binomtest(sum(wins), len(wins), alternative="greater").pvalue if wins else 1.0
    return PredictorComparison(
        goals=len(held_out),
        network=sum(network_hits) / len(held_out),
        counting=sum(counting_hits) / len(held_out),
        network_wins=bool(p_value <= 0.05),
    )
