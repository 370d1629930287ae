"""Trains the goal network, and holds it against the counting predictor."""

import hashlib
import random
from collections.abc import Callable, Sequence

from scipy.stats import binomtest

from exec_monitor.common.extras import require_extra
from exec_monitor.common.model_files import ModelError
from exec_monitor.experience.events import GoalRun
from exec_monitor.recovery.library import PlanLibrary
from exec_monitor.recovery.prediction.counting import CountingPredictor
from exec_monitor.recovery.prediction.encoding import Vocabulary
from exec_monitor.recovery.prediction.examples import GoalExample, grown, logged, rehearsed
from exec_monitor.recovery.prediction.trained import (
    NetworkDescription,
    NetworkPredictor,
    PredictorComparison,
)

PAIRS = 20_000  # As in the paper.
_PAIRS_A_STATE, _FEWEST_PAIRS = 300, 3_000  # A small library needs fewer.
MAX_ORDERS = 60
HELD_OUT = 0.3
# A logged goal counts for this many of the library's, so that experience soon prevails.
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
    """From the library and the earlier tasks in `runs`. The latest 30% are kept for the contest."""
    require_extra("network")
    require_extra("onnx")
    chance, orders = random.Random(seed), library.orders()
    rehearsals: list[GoalExample] = []
    for order in chance.sample(orders, min(len(orders), MAX_ORDERS)):
        progress(f"Planning: {order.sentence}")
        rehearsals += rehearsed(library, order)
    if not rehearsals:
        raise ModelError(
            f"No goal of the domain's tasks has a plan from its initial facts. {library.problem}"
        )
    pairs = min(pairs, max(_PAIRS_A_STATE * len(rehearsals), _FEWEST_PAIRS))
    tasks = list(dict.fromkeys(run.task_id for run in runs))
    latest = {*tasks[len(tasks) - int(HELD_OUT * len(tasks)) :]}
    known = logged(library, (run for run in runs if run.task_id not in latest))
    held = logged(library, (run for run in runs if run.task_id in latest))
    repeated = chance.choices(known, k=min(_LOGGED_WEIGHT * len(known), pairs)) if known else []
    network = fitted(
        library, [*library_pairs(rehearsals, pairs, chance), *repeated], seed, progress
    )
    contest = _contest(network, CountingPredictor(known), held) if held else None
    network.description = network.description.model_copy(update={"contest": contest})
    return network


def library_pairs(
    rehearsals: Sequence[GoalExample], count: int, chance: random.Random
) -> list[GoalExample]:
    """The rehearsed states, grown with each other's facts."""
    facts = sorted({fact for example in rehearsals for fact in example.facts})
    return grown(rehearsals, count, chance, facts)


def fitted(
    library: PlanLibrary, examples: Sequence[GoalExample], seed: int, progress: Progress
) -> NetworkPredictor:
    """A network that has not been in a contest."""
    from exec_monitor.recovery.prediction.network import fit

    vocabulary = Vocabulary.of(library)
    onnx = fit(vocabulary, examples, seed, progress)
    sha256 = hashlib.sha256(onnx).hexdigest()
    return NetworkPredictor(
        NetworkDescription(sha256=sha256, vocabulary=vocabulary, contest=None), onnx
    )


def _contest(
    network: NetworkPredictor, counting: CountingPredictor, held: list[GoalExample]
) -> PredictorComparison:
    """The network wins by a sign test at 95%, on the goals that only one of them gets right."""
    ours, theirs = (
        [predictor.rank(e.order, e.facts, e.order.goals)[0][0] == e.goal for e in held]
        for predictor in (network, counting)
    )
    wins = [own for own, other in zip(ours, theirs, strict=True) if own != other]
    doubt = binomtest(sum(wins), len(wins), alternative="greater").pvalue if wins else 1.0
    return PredictorComparison(
        goals=len(held),
        network=sum(ours) / len(held),
        counting=sum(theirs) / len(held),
        network_wins=bool(doubt <= 0.05),
    )
