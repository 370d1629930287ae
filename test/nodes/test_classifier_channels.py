"""Tests the classifier node as a process, on joint states and other numeric topics."""

import math
import subprocess
import sys
import time

import numpy as np
import pytest
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float32, Float64MultiArray, UInt8MultiArray
from support.sensor import Classifier, Sensor

from exec_monitor.msg import Verdict
from exec_monitor.preemption.learning import train
from exec_monitor.preemption.model import PreemptionModel
from fixtures import gripping


class Arm:
    """Two publishers each send some joints, in a changing order. A third sends a plain number."""

    def __init__(self, graph):
        self.muted, self.is_nan, self._began, self._is_doomed = set(), False, math.inf, False
        self._random, node = np.random.default_rng(2), graph.node
        arm = node.create_publisher(JointState, "joint_states", 10)
        gripper = node.create_publisher(JointState, "joint_states", qos_profile_sensor_data)
        motor = node.create_publisher(Float32, "motor/current", 10)
        sources = {
            "arm": (0.02, lambda: arm.publish(self._joints("Shoulder", "elbow"))),
            "gripper": (0.05, lambda: gripper.publish(self._joints("finger"))),
            "motor": (0.2, lambda: motor.publish(Float32(data=self._values()[3]))),
        }
        for name, (period, send) in sources.items():
            node.create_timer(period, lambda n=name, s=send: n in self.muted or s())
        self._publishers = arm, gripper, motor

    def is_heard(self):
        return all(each.get_subscription_count() for each in self._publishers)

    def grip(self, *, is_doomed):
        self._began, self._is_doomed = time.monotonic(), is_doomed

    def release(self):
        self._began = math.inf

    def _values(self):
        seconds = np.array([max(time.monotonic() - self._began, 0)])
        values = gripping.gripping(seconds, self._is_doomed, self._random)[0].tolist()
        return [*values[:3], math.nan if self.is_nan else values[3]]

    def _joints(self, *names):
        efforts = dict(zip(["Shoulder", "elbow", "finger"], self._values(), strict=False))
        names = self._random.permutation(names).tolist()
        return JointState(name=names, effort=[efforts[name] for name in names])


@pytest.fixture(scope="module")
def model():
    """On a slow computer a grip begins late, so the model has seen late ones."""
    return train(gripping.examples(30, 12.0, delay=3.0), gripping.CHANNELS, methods=["light"]).model


@pytest.fixture
def rig(graph, model):
    arm, classifier = Arm(graph), Classifier(graph, model)
    graph.until(lambda: arm.is_heard() and classifier.health["other samples"] != "0")
    return arm, classifier


def is_sure(verdict):
    return verdict.has_contact and verdict.verdict != Verdict.UNKNOWN


def refusal(classifier, text):
    verdict = classifier.verdict(lambda verdict: text in verdict.reason)
    assert (verdict.verdict, verdict.preempt) == (Verdict.UNKNOWN, False)
    assert math.isnan(verdict.failure_probability)
    return verdict.reason


def test_a_model_of_joints_and_a_current_aborts_only_the_doomed_attempt(graph, rig):
    arm, classifier = rig
    for is_doomed in (False, True):
        classifier.begin()
        arm.grip(is_doomed=is_doomed)
        verdict = classifier.verdict(
            lambda v, d=is_doomed: v.preempt if d else is_sure(v) and v.elapsed > 2
        )
        assert verdict.preempt == is_doomed
        arm.release()
        classifier.report("PREEMPTED" if is_doomed else "SUCCEEDED", elapsed=verdict.elapsed)
        classifier.recorded(1 + is_doomed)
    # A recording gives the decision that the node made.
    stored = PreemptionModel.load(classifier.folder / "model")
    first, second = (stored.replay(each.signal)[1] for each in classifier.recorded(2))
    assert first.abort_time == math.inf
    assert second.abort_time <= verdict.elapsed + 0.1
    assert "Wrench" not in classifier.health["message"]


def test_a_channel_that_is_silent_or_nan_is_named_and_nothing_is_guessed(graph, rig):
    arm, classifier = rig
    classifier.begin()
    arm.grip(is_doomed=False)
    classifier.verdict(is_sure)
    arm.muted = {"gripper"}
    assert refusal(classifier, "finger") == "Missing, silent or NaN: joint_states:effort.finger."
    arm.muted, arm.is_nan = set(), True
    refusal(classifier, "NaN: motor/current:data.")
    arm.muted = {"arm", "gripper", "motor"}
    refusal(classifier, "is silent")
    assert classifier.warns(f"{graph.namespace}/motor/current is silent")
    classifier.report("CANCELLED")

    arm.muted, arm.is_nan = {"gripper"}, False
    arm.release()
    classifier.begin()
    arm.grip(is_doomed=True)
    refusal(classifier, "finger")
    arm.muted = set()  # Too late: its value at rest is not known.
    assert not classifier.verdict(lambda verdict: verdict.elapsed > 2.5).preempt
    refusal(classifier, "finger")


def test_a_topic_that_nobody_publishes_is_named(graph, model):
    classifier = Classifier(graph, model)
    assert classifier.warns(f"Nothing publishes {graph.namespace}/joint_states")
    classifier.begin()
    refusal(classifier, "joint_states:effort.Shoulder")
    classifier.report("FAILED")
    assert len(classifier.recorded(1)[0].signal.times) == 0


def test_channels_are_recorded_while_a_wrench_model_goes_on_working(graph, pressing_model):
    arm, sensor = Arm(graph), Sensor(graph)
    cells = graph.node.create_publisher(Float64MultiArray, "cells", 10)
    image = graph.node.create_publisher(UInt8MultiArray, "image", 10)
    graph.node.create_timer(0.1, lambda: cells.publish(Float64MultiArray(data=[4.0, 5.0])))
    graph.node.create_timer(0.1, lambda: image.publish(UInt8MultiArray(data=bytes(20_000))))
    channels = "joint_states:effort, motor/current, cells:data.1, image"
    classifier = Classifier(graph, pressing_model, sensor, channels=channels)
    graph.until(lambda: arm.is_heard() and cells.get_subscription_count())
    assert classifier.warns("image has messages of over 16,384 bytes")
    classifier.begin()
    sensor.press(is_doomed=True)
    classifier.verdict(lambda verdict: verdict.preempt and verdict.elapsed > 1)
    classifier.report("FAILED")
    signal = classifier.recorded(1)[0].signal
    assert set(signal.channels) == {*gripping.CHANNELS, "cells:data.1"}
    means = np.nanmean(signal.columns([*gripping.CHANNELS, "cells:data.1"]), axis=0)
    assert means == pytest.approx([3, -2, 0, 1, 5], abs=0.3)


@pytest.mark.parametrize("channels", ["joint states", "fx"])
def test_a_bad_channel_stops_the_node_with_the_reason(graph, channels):
    command = [sys.executable, "-m", "exec_monitor.nodes.ft_classifier", "--ros-args"]
    command += ["-p", f"db:={graph.db}", "-p", f"channels:={channels}"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert result.returncode != 0
    assert f"'channels' has {channels!r}" in result.stderr
