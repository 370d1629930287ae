"""Tests how the robot turns preemption on and off, and its recordings."""

import random

import numpy as np
import pytest

from exec_monitor.models.activation import ActivationTest
from exec_monitor.preemption import PreemptionError
from exec_monitor.preemption.model import PreemptionModel
from exec_monitor.preemption.model_store import MODEL_FOLDER, action_folder
from exec_monitor.preemption.online_classifier import OnlineClassifier
from exec_monitor.preemption.reading.examples import read_examples
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.recordings import Recorder, RecordingHeader, recordings_in
from exec_monitor.preemption.signals import Samples
from exec_monitor.preemption.supervisor import DOOMED, Supervisor
from fixtures.pressing import examples, pressing


class Cell:
    """Runs attempts of 4 s past a supervisor, and obeys it."""

    def __init__(self, root, mode="auto", quota=0):
        self.supervisor = Supervisor(
            root, mode=mode, spared_share=0.1, quota=quota, rng=random.Random(0)
        )
        self._random = np.random.default_rng(0)

    @property
    def is_on(self):
        return self.supervisor.is_on("insert")

    def attempt(self, *, looks_bad, fails, may_preempt=True):
        supervisor, times = self.supervisor, np.arange(100) / 100
        supervisor.begin(
            "id", "insert", began=0, period=0.01, may_preempt=may_preempt, elapsed=lambda: 1.0
        )
        values = pressing(times, looks_bad, self._random)
        supervisor.feed("id", Samples(np.arange(1, 101) * 10**7, values, "tool"), times)
        (verdict,) = supervisor.verdicts(1.0)
        outcome = "preempted" if verdict.preempt else "failed" if fails else "succeeded"
        supervisor.end("id", outcome, duration=1.0 if verdict.preempt else 4.0, ended=9)
        return verdict

    def run_until_on(self):
        for number in range(1, 30):
            self.attempt(looks_bad=False, fails=False)
            verdict = self.attempt(looks_bad=True, fails=True)
            assert (verdict.verdict, verdict.preempt) == (DOOMED, False)
            if self.is_on:
                return number
        raise AssertionError("preemption never turned on")


@pytest.fixture
def root(tmp_path, pressing_model):
    pressing_model.save(tmp_path / "insert" / MODEL_FOLDER)
    return tmp_path


def test_it_starts_in_shadow_mode_turns_on_and_remembers_that(root):
    cell = Cell(root)
    assert 2 < cell.run_until_on() < 6
    cell.supervisor.close()
    restarted = Cell(root)
    assert not restarted.attempt(looks_bad=False, fails=False).preempt
    assert restarted.is_on


@pytest.mark.parametrize("speed", [1, 5])
def test_the_classifier_knows_when_its_next_sample_should_arrive(pressing_model, speed):
    times = np.arange(200) / 100
    values, arrivals = pressing(times, False, np.random.default_rng(0)), 50 + times / speed
    classifier, errors = OnlineClassifier(pressing_model, 50.0, 0.01 / speed), []
    for n in range(len(times)):
        expected, had_contact = classifier.next_prediction_time, classifier.has_contact
        sample = Samples(np.array([n + 1]) * 10**7, values[n : n + 1], "tool")
        if classifier.feed(sample, arrivals[n : n + 1]) and had_contact:
            errors.append((arrivals[n] - expected) * speed)
    assert len(errors) > 5
    assert all(0 <= error < 0.011 for error in errors)


def test_a_tenth_of_predicted_failures_finish_and_are_weighted_for_it(root):
    cell = Cell(root, "active", quota=1e9)
    held_out = sum(not cell.attempt(looks_bad=True, fails=True).preempt for _ in range(150))
    assert not cell.attempt(looks_bad=True, fails=True, may_preempt=False).preempt
    cell.supervisor.close()
    recorded = list(read_examples([root / "insert"], SignalOptions()))
    assert 7 < held_out < 25
    assert [e.weight for e in recorded if e.has_failed] == [10] * held_out + [1]
    assert sum(e.has_failed is None for e in recorded) == 150 - held_out


def test_it_turns_off_when_its_verdicts_stop_being_right(root):
    cell = Cell(root)
    cell.run_until_on()
    lost = [cell.attempt(looks_bad=True, fails=False).preempt for _ in range(80)]
    assert lost[: max(np.flatnonzero(lost))].count(False) < 5
    assert not cell.is_on
    assert not any(lost[-10:])


def test_it_is_mostly_on_while_a_fifth_of_its_verdicts_are_wrong_and_that_still_pays():
    rng, activation = (
        random.Random(0),
        ActivationTest(model="", seconds=900, successes=20, is_on=True),
    )
    was_on = 0
    for _ in range(2_000):
        for is_failure in (False, False, True):
            activation = activation.after_attempt(
                seconds=30, has_failed=is_failure, weight=1, seconds_left=None
            )
        activation = activation.after_attempt(
            seconds=30, has_failed=rng.random() < 0.8, weight=1, seconds_left=27
        )
        was_on += activation.is_on
    assert was_on > 1_600


def test_shadow_mode_can_be_kept(root):
    cell = Cell(root, "shadow")
    verdicts = [cell.attempt(looks_bad=n % 2, fails=n % 2 == 1) for n in range(60)]
    assert cell.supervisor.store("insert").gate.is_on
    assert not any(verdict.preempt for verdict in verdicts)


def test_a_new_model_starts_in_shadow_mode_and_a_damaged_one_leaves_the_old(root, pressing_model):
    cell = Cell(root)
    cell.run_until_on()
    (root / "insert" / MODEL_FOLDER / "model.json").write_text("{")
    store = cell.supervisor.store("insert")
    assert (cell.is_on, store.model.id) == (True, pressing_model.id)
    assert "not JSON" in store.problem

    newer = PreemptionModel(
        pressing_model.description.model_copy(update={"reset": 1.0}), pressing_model.onnx
    )
    newer.save(root / "insert" / MODEL_FOLDER)
    assert not cell.attempt(looks_bad=True, fails=True).preempt
    assert (cell.is_on, store.model.id, store.problem) == (False, newer.id, "")


@pytest.mark.parametrize(("abort_time", "most"), [(3.0, 0), (0.0, 5)])
def test_on_noise_it_stays_off_however_often_it_looks(abort_time, most):
    """An abort at time zero costs nothing on average, which is the hardest case."""
    rng, turned_on = random.Random(0), 0
    for _ in range(100):
        activation, was_on = ActivationTest(model="", seconds=1000, successes=20), False
        for _ in range(300):
            left = 30 - abort_time if rng.random() < 0.3 else None
            has_failed = rng.random() < 0.4
            activation = activation.after_attempt(
                seconds=30, has_failed=has_failed, weight=1, seconds_left=left
            )
            was_on |= activation.is_on
        turned_on += was_on
    assert turned_on <= most


def test_an_attempt_that_the_plan_monitor_gave_up_teaches_the_first_model_a_failure(tmp_path):
    supervisor, times = Cell(tmp_path, quota=1e9).supervisor, np.arange(100) / 100
    supervisor.begin("id", "insert", began=0, period=0.01, may_preempt=True, elapsed=lambda: 1.0)
    values = pressing(times, True, np.random.default_rng(0))
    supervisor.feed("id", Samples(np.arange(1, 101) * 10**7, values, "tool"), times)
    supervisor.end("id", "preempted", duration=1.0, ended=1.0)
    supervisor.close()
    (recorded,) = read_examples([action_folder(tmp_path, "insert")], SignalOptions())
    assert recorded.has_failed


def test_recordings_keep_to_the_quota_across_actions_and_restarts(tmp_path):
    signal = examples(1, 4.0, 100.0)[0].signal
    (tmp_path / "a/attempts").mkdir(parents=True)
    (tmp_path / "a/attempts/mine.csv.gz").write_text("mine")
    for number in range(1, 9):
        header = RecordingHeader(action="x", outcome="failed", duration=number, frame="tool")
        Recorder(tmp_path, 50_000).add(tmp_path / "ab"[number % 2], header, signal)
    recorded = list(read_examples([tmp_path / "a", tmp_path / "b"], SignalOptions()))
    assert sorted(example.duration for example in recorded) == [6, 7, 8]
    assert sum(f.stat().st_size for name in "ab" for f in recordings_in(tmp_path / name)) < 50_000
    assert recorded[0].signal.values == pytest.approx(signal.values, rel=1e-6)
    assert (recorded[0].signal.frame, (tmp_path / "a/attempts/mine.csv.gz").exists()) == (
        "tool",
        True,
    )
    with pytest.raises(PreemptionError, match="larger than the whole quota"):
        Recorder(tmp_path, 100).add(tmp_path / "a", header, signal)
    assert recordings_in(tmp_path / "a")


def test_a_folder_that_cannot_be_written_is_reported_and_stops_no_verdict(root):
    (root / "insert/attempts").write_text("a file")
    cell = Cell(root, quota=1e9)
    assert cell.attempt(looks_bad=True, fails=True).verdict == DOOMED
    cell.supervisor.close()
    assert "Cannot write" in cell.supervisor.write_error


@pytest.mark.parametrize("name", ["..", "../up", "/a/b", ".", "x" * 999, "é" * 200, "\0", "/"])
def test_an_actions_name_never_leaves_the_folder(tmp_path, name):
    folder = action_folder(tmp_path, name)
    folder.mkdir()
    assert folder.resolve().parent == tmp_path.resolve()
