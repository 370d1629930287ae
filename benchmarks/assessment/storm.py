"""Compares the exact solver with the Storm model checker, on generated scripts."""

import time
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from statistics import median
from typing import Any

from exec_monitor.assessment import Assessor, Question
from exec_monitor.domain import load_domain
from exec_monitor.experience import Store
from fixtures.generated_scripts import generate_domain, write_domain
from fixtures.storm import storm_probability

SCRIPTS = 200


def uncertain_domains(scratch: Path) -> Iterator[tuple[dict[str, Any], float]]:
    """Yields generated domains whose chance of success, by Storm, is neither 0 nor 1."""
    for seed in count():
        content = generate_domain(seed)
        if 0 < (chance := storm_probability(content, scratch, rational=True)) < 1:
            yield content, chance


def compare(_data: Path, scratch: Path) -> dict[str, float]:
    """Measures error and time, from file to answer. Ours includes durations, causes and states."""
    errors, ours, theirs, loops = [], [], [], 0
    with Store(scratch / "empty.db", create=True) as store:
        for _, (content, chance) in zip(range(SCRIPTS), uncertain_domains(scratch), strict=False):
            path = write_domain(content, scratch / "domain.yaml")
            start = time.perf_counter()
            answer = Assessor(store, load_domain(path)).assess(Question("main", method="exact"))
            middle = time.perf_counter()
            storm_probability(content, scratch, rational=False)
            ours.append(middle - start)
            theirs.append(time.perf_counter() - middle)
            errors.append(abs(answer.success_probability - chance))
            loops += any("loop" in note for note in answer.notes)
    return {
        "storm_error": max(errors),
        "storm_scripts": len(errors),
        "storm_scripts_with_loops": loops,
        "time_over_storm": median(a / b for a, b in zip(ours, theirs, strict=True)),
        "total_time_over_storm": sum(ours) / sum(theirs),
        "storm_ms": median(theirs) * 1e3,
    }
