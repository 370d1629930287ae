"""Tests training, the stopping rules, and the files of a model."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from exec_monitor.common.model_files import ModelError
from exec_monitor.preemption import PreemptionError
from exec_monitor.preemption.learning import train
from exec_monitor.preemption.learning.stopping import (
    abort_threshold,
    fit_thresholds,
    fit_time_limit,
)
from exec_monitor.preemption.model import PreemptionModel
from exec_monitor.preemption.policy import FailureCurve
from exec_monitor.preemption.signals import WRENCH, LabelledSignal, Signal
from fixtures.pressing import CONTACT, examples, pressing


def timed(*rows):
    return [LabelledSignal("", Signal(), s, has_failed, *weight) for s, has_failed, *weight in rows]


def test_it_aborts_new_failures_just_after_contact_and_no_success(pressing_model):
    assert pressing_model.description.method == "light"
    assert pressing_model.description.evidence.is_proven
    for example in examples(10, 4.0, 333.0, seed=1):
        abort_time = pressing_model.replay(example.signal)[1].abort_time
        assert CONTACT < abort_time < CONTACT + 0.3 if example.has_failed else abort_time > 4


@pytest.mark.parametrize("seed", range(3))
def test_labels_that_are_noise_prove_nothing_though_each_attempt_can_be_told_apart(seed):
    """Splitting by window would let the trees recognise an attempt by its own load."""
    random, times = np.random.default_rng(seed), np.arange(100) / 25
    noise = [
        LabelledSignal(
            str(number),
            Signal(times, pressing(times, True, random) * random.uniform(0.5, 2, 6), WRENCH),
            4.0,
            bool(random.random() < 0.4),
        )
        for number in range(60)
    ]
    assert not train(noise, WRENCH, seed=seed).model.description.evidence.is_proven


@pytest.mark.parametrize(
    ("seconds", "rate", "channels"), [(4.7, 3.2, 1), (0.9, 2000, 3), (900, 5, 9)]
)
def test_other_lengths_rates_and_channels_train(seconds, rate, channels):
    names = tuple(f"load{number}" for number in range(channels))
    random, times = np.random.default_rng(0), np.arange(round(seconds * rate)) / rate

    def example(has_failed):
        load = (times > seconds / 5)[:, None] * (1 + has_failed)
        signal = Signal(times, load + random.normal(0, 0.02, (len(times), channels)), names)
        return LabelledSignal("", signal, times[-1], has_failed)

    training = train([example(number % 2 == 0) for number in range(30)], names)
    assert training.model.description.evidence.saving > 0.3


def test_a_time_limit_needs_no_sensor():
    random = np.random.default_rng(0)
    rows = [(random.uniform(8, 10), False) for _ in range(40)] + [(60.0, True)] * 20
    training = train(timed(*rows), ())
    assert training.model.description.evidence.is_proven
    assert 9.8 < training.model.replay(Signal())[1].abort_time < 10.3
    assert "no signal" in training.notes[0]


def test_a_costly_reset_makes_it_wait_for_slow_successes():
    attempts = timed(*[(5, False)] * 10, *[(40, False)] * 10, *[(60, True)] * 5)
    assert fit_time_limit(attempts, reset=0).time_limit == pytest.approx(5.1)
    assert fit_time_limit(attempts, reset=100).time_limit == pytest.approx(40.8)
    assert fit_time_limit(timed((30, False), (30, True)), reset=0).time_limit is None


def test_at_the_threshold_continuing_and_aborting_cost_the_same():
    makespan, to_success, to_failure = 40.0, np.array([16.0]), np.array([36.0])
    p = abort_threshold(makespan, to_success, to_failure, value_of_waiting=1)
    assert (1 - p) * to_success + p * (to_failure + makespan) == pytest.approx(makespan)
    assert abort_threshold(makespan, to_success, to_failure, 2) == pytest.approx(4 / 7)


def test_the_rule_aborts_well_under_090_when_that_pays_and_not_when_a_reset_is_costly():
    attempts = timed(*[(30, False)] * 50, *[(30, False)] * 20, *[(30, True)] * 30)
    curves = [FailureCurve(np.array([2.0]), np.array([p])) for p in [0.01] * 50 + [0.6] * 50]
    cheap, costly = (fit_thresholds(curves, attempts, reset) for reset in (0, 300))
    assert [cheap.decide(b).abort_time for b in (curves[0], curves[-1])] == [np.inf, 2]
    assert costly.decide(curves[-1]).abort_time == np.inf


def test_a_held_out_attempt_has_the_weight_of_those_that_were_preempted():
    plain = [(10, False)] * 20 + [(25, False)] * 4
    assert fit_time_limit(timed(*plain, (30, True)), 5).time_limit > 25
    assert fit_time_limit(timed(*plain, *[(30, True)] * 20), 5).time_limit < 11
    assert fit_time_limit(timed(*plain, (30, True, 20)), 5).time_limit < 11


def test_too_few_failures_are_refused():
    with pytest.raises(PreemptionError, match=r"Of 22 attempts that ran to the end, 2 failed"):
        train(timed(*[(5, False)] * 20, *[(5, True)] * 2, *[(5, None)] * 9), ())


def test_the_papers_network_classifies_from_7_s_after_contact_and_runs_as_onnx(monkeypatch):
    from exec_monitor.preemption.learning import network

    layers = network.DilatedNetwork(np.ones(6)).layers
    shapes = [(c.out_channels, c.kernel_size, c.dilation) for c in (layers[0], layers[2])]
    assert shapes == [(16, (4,), (4,)), (16, (4,), (8,))]
    assert (layers[5].out_features, network.EPOCHS) == (50, 250)

    monkeypatch.setattr(network, "EPOCHS", 12)
    model = train(examples(15, 9.0, 50.0), WRENCH, methods=["paper"]).model
    success, failure = (model.replay(e.signal)[1] for e in examples(2, 9.0, 125.0, seed=1))
    assert success.predicts_success
    assert failure.abort_time == pytest.approx(CONTACT + 7.05, abs=0.05)
    with pytest.raises(PreemptionError, match="7 s of signal after contact"):
        train(examples(15, 4.0, 50.0), WRENCH, methods=["paper"])


def test_a_saved_model_runs_with_no_training_library(pressing_model, tmp_path):
    pressing_model.save(tmp_path)
    program = f"""
import sys, pathlib
sys.modules.update(torch=None, sklearn=None, skl2onnx=None, onnx=None)
from exec_monitor.preemption.model import PreemptionModel
print(PreemptionModel.load(pathlib.Path({str(tmp_path)!r})).id)"""
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, timeout=60
    )
    assert done.stdout.strip() == pressing_model.id


def test_saving_replaces_the_old_model_and_nothing_else(pressing_model, tmp_path):
    (tmp_path / "mine.onnx").write_text("mine")
    pressing_model.save(tmp_path)
    limit = train(timed(*[(5, False), (50, True)] * 20), ()).model
    limit.save(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"mine.onnx", "model.json"}
    assert PreemptionModel.load(tmp_path).id == limit.id


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.update(version=2), "reads version 1 of the format, and not 2"),
        (lambda d: d.update(version="1"), "version: It should be a whole number"),
        (lambda d: d.pop("rule"), "rule: Field required"),
        (lambda d: d["classifier"].update(sha256="../../x"), "classifier.sha256"),
        (lambda d: d["classifier"]["grid"].update(period=0), "grid.period"),
        (lambda d: d["classifier"].update(kind="network"), "does not run"),
    ],
)
def test_a_damaged_description_is_refused(pressing_model, tmp_path, damage, message):
    pressing_model.save(tmp_path)
    content = json.loads((tmp_path / "model.json").read_text())
    damage(content)
    (tmp_path / "model.json").write_text(json.dumps(content))
    with pytest.raises(ModelError, match=message):
        PreemptionModel.load(tmp_path)


def test_a_cut_off_classifier_is_refused(pressing_model, tmp_path):
    pressing_model.save(tmp_path)
    next(tmp_path.glob("*.onnx")).write_bytes(pressing_model.onnx[:-9])
    with pytest.raises(ModelError, match=r"\.onnx: The file is damaged"):
        PreemptionModel.load(tmp_path)


def test_an_attempt_with_a_dead_sensor_runs_on(pressing_model):
    signal = examples(2, 4.0, 100.0)[1].signal
    dead = replace(signal, values=signal.values * [np.nan, 1, 1, 1, 1, 1])
    assert pressing_model.replay(dead)[1].abort_time == np.inf
