"""Tests the warnings that a classifier may have learned the day of recording."""

from dataclasses import replace

import numpy as np
import pytest
from support.two_days import TIMES, two_days

from exec_monitor.preemption.learning import train
from exec_monitor.preemption.learning.confounding import confounding_warnings
from exec_monitor.preemption.model import PreemptionModel
from exec_monitor.preemption.model_store import first_activation
from exec_monitor.preemption.resampling import choose_grid, resample
from exec_monitor.preemption.signals import WRENCH
from fixtures.pressing import examples

CHANGES = {
    "more noise": lambda values, noise: values + 2 * noise,
    "a little more noise": lambda values, noise: values + 0.3 * noise,
    "one noisy axis": lambda values, noise: values + noise * [0, 0, 0, 1, 0, 0],
    "hum": lambda values, noise: values + 0.1 * np.sin(60 * TIMES)[:, None],
    "drift": lambda values, noise: values + 0.1 * TIMES[:, None],
}


def warnings_for(attempts):
    grid = choose_grid([attempt.signal for attempt in attempts], WRENCH, None)
    return confounding_warnings(attempts, [resample(each.signal, grid) for each in attempts], 0)


def shuffled(attempts, seed=0):
    return [attempts[index] for index in np.random.default_rng(seed).permutation(len(attempts))]


def renamed(attempts):
    return [replace(attempt, name=f"{number}.csv") for number, attempt in enumerate(attempts)]


def test_the_stored_model_keeps_the_warnings_and_starts_with_no_credit_from_training(tmp_path):
    train(two_days(), WRENCH).model.save(tmp_path)
    model = PreemptionModel.load(tmp_path)
    evidence = model.description.evidence
    assert evidence.saving_low > 0.1
    assert (evidence.is_proven, len(evidence.warnings)) == (False, 2)
    assert set(first_activation(model).wealth) == {1}


@pytest.mark.parametrize("change", CHANGES)
def test_a_difference_before_contact_is_found_in_any_order(change):
    (warning,) = warnings_for(renamed(shuffled(two_days(CHANGES[change]))))
    assert "before contact" in warning


def test_outcomes_in_blocks_are_found_in_the_list_or_in_the_names():
    ordered = renamed(sorted(examples(60, 4.0, 50.0), key=lambda example: example.has_failed))
    blocks = renamed([*ordered[:18], *ordered[36:48], *ordered[18:36], *ordered[48:]])
    assert "as listed, the outcome changes only 3 times" in warnings_for(blocks)[0]
    assert "numbers, the outcome changes only 1 time" in warnings_for(shuffled(ordered))[0]


@pytest.mark.parametrize("seed", range(5))
def test_mixed_outcomes_that_show_only_after_contact_get_no_warning(seed):
    attempts = shuffled(examples(40, 4.0, 50.0, seed), seed)
    in_folders = [replace(each, name=f"{each.has_failed}/{each.name}") for each in attempts]
    assert warnings_for(in_folders) == ()


def test_a_proven_time_limit_is_preferred_to_a_classifier_under_suspicion():
    slow_failures = [replace(e, duration=40.0) if e.has_failed else e for e in two_days()]
    training = train(slow_failures, WRENCH)
    assert training.model.description.method == "time_limit"
    assert training.model.description.evidence.is_proven
    assert "day of recording" in training.notes[0]
