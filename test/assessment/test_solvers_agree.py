"""Generated scripts hold the exact solver, Algorithm 1 and Storm to each other."""

import math
import random
from collections import Counter

import pytest
from support.records import attempts

from exec_monitor.assessment import Assessor, Question
from exec_monitor.domain import load_domain
from fixtures.generated_scripts import generate_domain, write_domain
from fixtures.storm import storm_probability

RUNS = 1_500


def shares(answer):
    found = Counter({"success": answer.success_probability, "endless": answer.endless_probability})
    for risk in answer.failures:
        for cause in risk.causes:
            found[risk.position, cause.position, cause.reason] = cause.probability
    for end in answer.end_states if len(answer.end_states) < 50 else ():
        found[end.facts, end.succeeded] = end.probability
    return found


@pytest.mark.parametrize("is_learned", [False, True])
@pytest.mark.parametrize("seed", range(35))
def test_sampling_agrees_with_the_exact_solver(store, tmp_path, seed, is_learned):
    content = generate_domain(seed + 100 * is_learned, is_timed=seed >= 25)
    if is_learned:
        content["actions"]["act_a"]["prior"] = {}
        store.add(
            attempts("act_a", "".join(random.Random(0).choices(["sss", "ff", "s", "f"], k=200)))
        )
    assessor = Assessor(store, load_domain(write_domain(content, tmp_path / "domain.yaml")))
    exact = assessor.assess("main", now=0)
    sampled = assessor.assess(Question("main", method="sampling", runs=RUNS, seed=seed), now=0)
    runs = int(next(n for n in sampled.notes if "sampled run" in n).split()[4].replace(",", ""))

    stopped = sum(risk.probability for risk in exact.failures)
    assert exact.success_probability + stopped + exact.endless_probability == pytest.approx(1)
    expected, found = shares(exact), shares(sampled)
    for key in expected.keys() | found.keys():
        chance = min(expected[key], 1)
        standard_error = math.sqrt(chance * (1 - chance) * (1 / runs + 1 / 2_000))
        assert abs(found[key] - chance) <= 4.5 * standard_error + 4 / runs, key
    if (successes := sampled.success_probability * runs) > 200:
        spread = exact.duration.percentiles[-1] - exact.duration.percentiles[0]
        assert (
            abs(sampled.duration.mean - exact.duration.mean) <= 2 * spread / successes**0.5 + 1e-9
        )
        assert exact.duration.percentiles[34] * 0.98 <= sampled.duration.q50
        assert sampled.duration.q50 <= exact.duration.percentiles[64] * 1.02


@pytest.mark.parametrize("seed", range(25, 50))
def test_storm_agrees_with_the_exact_solver(store, tmp_path, seed):
    pytest.importorskip("stormpy", reason="the bench extra is not installed")
    content = generate_domain(seed)
    assessor = Assessor(store, load_domain(write_domain(content, tmp_path / "domain.yaml")))
    ours = assessor.assess(Question("main", method="exact")).success_probability
    assert ours == pytest.approx(storm_probability(content, tmp_path, rational=True), abs=1e-9)
