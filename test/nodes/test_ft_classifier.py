"""Tests the classifier node as a process. Docstrings name the upstream reports."""

import math

import numpy as np
import pytest
from rclpy.qos import ReliabilityPolicy
from support.graph import Skill
from support.sensor import Classifier, Sensor

from exec_monitor.msg import Verdict
from exec_monitor.preemption.model_store import MODEL_FOLDER


def is_classified(verdict):
    return verdict.verdict != Verdict.UNKNOWN


def says(text):
    return lambda verdict: text in verdict.reason


@pytest.fixture
def rig(graph, pressing_model):
    sensor = Sensor(graph)
    return sensor, Classifier(graph, pressing_model, sensor)


@pytest.mark.parametrize("reliability", [ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT])
def test_both_kinds_of_publisher_are_heard_and_silence_names_the_topic(
    graph, pressing_model, reliability
):
    """rosbridge_suite 551."""
    sensor = Sensor(graph, reliability)
    classifier = Classifier(graph, pressing_model, sensor)
    classifier.begin()
    sensor.press(is_doomed=False)
    assert classifier.verdict(is_classified).verdict == Verdict.CONTINUE
    sensor.timer.cancel()
    stale = classifier.verdict(says("silent"))
    assert (stale.verdict, math.isnan(stale.failure_probability)) == (Verdict.UNKNOWN, True)
    assert classifier.warns(f"{graph.namespace}/wrench is silent")


def test_an_offset_that_drifts_raises_no_alarm_and_hides_no_failure(rig):
    """UR driver 447."""
    sensor, classifier = rig
    for offset, is_doomed in ((6.0, False), (9.0, False), (-6.0, True)):
        sensor.release()
        sensor.offset = np.array([offset, 2, -4, 0.1, offset / 12, 0])
        classifier.catch_up()
        classifier.begin()
        sensor.press(is_doomed=is_doomed)
        # The node may judge the start of a press before the rest has reached it.
        classifier.verdict(
            lambda v, d=is_doomed: v.preempt if d else v.has_contact and is_classified(v)
        )
        # The deciding verdict has the chance at the threshold, which may be under a half.
        verdict = classifier.verdict(lambda v: v.has_contact and is_classified(v))
        assert (verdict.preempt, verdict.failure_probability > 0.5) == (is_doomed, is_doomed)
        classifier.report("CANCELLED")
    assert "a fresh attempt should succeed sooner" in verdict.reason


def test_another_frame_is_not_classified_and_another_rate_is_reported(rig):
    """UR driver 1652."""
    sensor, classifier = rig
    sensor.frame = "base"
    classifier.begin()
    sensor.press(is_doomed=True)
    assert classifier.warns("frame is 'base', and the model was trained in 'tool'")
    assert not is_classified(classifier.verdict())
    classifier.report("CANCELLED")

    sensor.release()
    sensor.frame, sensor.rate = "tool", 1000
    classifier.begin()
    sensor.press(is_doomed=True)
    assert classifier.verdict(lambda verdict: verdict.preempt)
    assert classifier.warns("rate is above the 100 Hz that the model was trained at")


def test_a_nan_axis_gives_unknown_and_never_fine(rig):
    """ros2_control's broadcaster fills the axes that are not configured with NaN."""
    sensor, classifier = rig
    classifier.begin()
    sensor.press(is_doomed=False)
    classifier.verdict(is_classified)
    sensor.offset[1] = math.nan
    verdict = classifier.verdict(says("gives no fy"))
    assert (verdict.verdict, math.isnan(verdict.failure_probability)) == (Verdict.UNKNOWN, True)
    assert classifier.warns("gives no fy")


def test_stamps_that_jump_back_stand_still_or_are_zero(rig):
    """rclpy 1490."""
    sensor, classifier = rig
    classifier.begin()
    sensor.press(is_doomed=False)
    sensor.seconds -= 500
    assert not is_classified(classifier.verdict(says("jumped back")))
    classifier.report("FAILED", elapsed=3.0)
    (unusable,) = classifier.recorded(1)
    assert (unusable.duration, len(unusable.signal.times)) == (3.0, 0)

    sensor.release()
    sensor.rate = math.inf
    classifier.begin()
    assert not is_classified(classifier.verdict(says("stand still")))
    classifier.report("CANCELLED")

    sensor.is_stamped = False
    classifier.begin()
    assert classifier.warns("stamps are zero, so times of arrival are used")


def test_an_unmodified_robots_goals_are_recorded_and_a_new_model_needs_no_restart(
    graph, pressing_model
):
    sensor, skill = Sensor(graph), Skill(graph, "insert")
    classifier = Classifier(graph, None, sensor, actions="insert")
    graph.until(lambda: classifier.health["actions"])
    listed = classifier.health["heard"]
    graph.until(lambda: classifier.health["heard"] > listed)

    goal = skill.begin()
    assert classifier.verdict().reason == "There is no model."
    sensor.press(is_doomed=False)
    classifier.catch_up()  # A recording keeps only the samples that arrive before its goal ends.
    skill.end(goal)
    (first,) = classifier.recorded(1)
    assert (first.has_failed, first.signal.frame) == (False, "tool")
    assert first.signal.values[[0, -1], 2] == pytest.approx([0, 10], abs=0.5)

    pressing_model.save(classifier.folder / MODEL_FOLDER)
    sensor.release()
    goal = skill.begin()
    classifier.verdict()
    sensor.press(is_doomed=True)
    verdict = classifier.verdict(lambda verdict: verdict.verdict == Verdict.DOOMED)
    assert (verdict.preempt, verdict.goal_id) == (False, goal.goal_id)
    skill.end(goal, "abort")
    assert classifier.recorded(2)[1].has_failed
