"""Tests how a tree's reports begin and end attempts, and which samples an attempt gets."""

import math
import random
from dataclasses import replace

import pytest
from geometry_msgs.msg import WrenchStamped
from rclpy.serialization import serialize_message

from exec_monitor.preemption import tracker as tracker_module
from exec_monitor.preemption.buffers import TopicBuffer
from exec_monitor.preemption.reading.examples import read_examples
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.supervisor import Supervisor
from exec_monitor.preemption.tracker import AttemptReport, AttemptTracker
from exec_monitor.preemption.wrench import WrenchBuffer

# The attempt is first reported at second 10.0, half a second after it began.
RUNNING = AttemptReport(
    id="a",
    action="/insert",
    state="running",
    elapsed=0.5,
    wall_elapsed=0.5,
    may_preempt=True,
    goal_id=b"g" * 16,
)


def sample(number):
    """Sample n arrives at n / 10 seconds, and its force along x is n."""
    message = WrenchStamped()
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(number * 10**8, 10**9)
    message.wrench.force.x = float(number)
    return serialize_message(message), number / 10


@pytest.fixture
def supervisor(tmp_path):
    return Supervisor(tmp_path, mode="auto", spared_share=0.1, quota=1e6, rng=random.Random(0))


@pytest.fixture
def tracker(supervisor):
    samples = WrenchBuffer(capacity=20)
    samples.extend(map(sample, range(1, 106)))
    return AttemptTracker(supervisor, samples, lambda start: lambda: start, TopicBuffer(20))


def recording(supervisor, root):
    supervisor.close()
    (example,) = read_examples([root / "insert"], SignalOptions())
    return example


def test_an_attempt_gets_the_samples_from_its_start_to_its_end(tracker, supervisor, tmp_path):
    tracker.on_report(RUNNING, received=10.0)
    (stamped,) = tracker.update(10.0)
    assert (stamped.verdict.action, stamped.goal_id) == ("insert", RUNNING.goal_id)
    tracker.on_report(replace(RUNNING, state="failed", elapsed=0.7), received=10.2)
    example = recording(supervisor, tmp_path)
    assert (example.has_failed, example.duration) == (True, 0.7)
    assert example.signal.values[:, 0].tolist() == list(range(96, 103))


def test_the_attempt_of_a_tree_that_died_has_no_outcome(tracker, supervisor, tmp_path, monkeypatch):
    tracker.on_report(RUNNING, received=10.0)
    monkeypatch.setattr(tracker_module, "REPORT_TIMEOUT_SECONDS", -1.0)
    assert list(tracker.update(10.5)) == []
    assert recording(supervisor, tmp_path).has_failed is None


def test_an_impossible_time_begins_nothing_and_gives_no_outcome(tracker, supervisor, tmp_path):
    tracker.on_report(replace(RUNNING, wall_elapsed=-1.0), received=10.0)
    assert not supervisor.running
    tracker.on_report(RUNNING, received=10.0)
    tracker.on_report(replace(RUNNING, state="succeeded", elapsed=math.nan), received=10.2)
    assert recording(supervisor, tmp_path).has_failed is None
