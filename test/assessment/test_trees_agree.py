"""Generated trees hold our answers to BehaviorTree.CPP itself."""

import math

import pytest

from exec_monitor.assessment import Assessor, Question
from exec_monitor.domain import load_domain
from fixtures.generated_trees import TREE, small_tree

RUNS = 2_000


@pytest.mark.parametrize("seed", range(60))
def test_the_answer_is_what_the_engine_does(store, tmp_path, seed):
    tree, runs = small_tree(seed)
    assert sum(run.chance for run in runs) == pytest.approx(1)
    successes = [run for run in runs if run.succeeded]
    chance = min(sum(run.chance for run in successes), 1)
    assessor = Assessor(store, load_domain(tree.write(tmp_path)))

    for method in dict.fromkeys(["sampling", "sampling" if "<Parallel" in tree.xml else "exact"]):
        answer = assessor.assess(Question(TREE, method=method, runs=RUNS))
        errors = 4.5 if method == "sampling" else 0
        assert not [note for note in answer.notes if "is taken to" in note]
        error = math.sqrt(chance * (1 - chance) / RUNS)
        assert abs(answer.success_probability - chance) <= errors * error + 1e-9, tree.xml
        if chance > 0.05:
            mean = sum(run.chance * run.seconds for run in successes) / chance
            variance = sum(run.chance * (run.seconds - mean) ** 2 for run in successes) / chance
            error = math.sqrt(variance / (chance * RUNS))
            assert abs(answer.duration.mean - mean) <= errors * error + 1e-6, tree.xml
