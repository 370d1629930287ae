"""Stored feedback is dense enough to show a stall, bounded, and blind to how the goal ends."""

from dataclasses import make_dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from exec_monitor.experience.observed_goal import MAX_FEEDBACK_FIELDS, FeedbackSampler

Point = make_dataclass("Point", ["positions", "velocities", "accelerations", "effort"])
Trajectory = make_dataclass("Trajectory", ["joint_names", "desired", "actual", "error"])


def sampled(times):
    sampler = FeedbackSampler()
    for number, time in enumerate(times):
        sampler.add(time, str(number).encode())
    return sampler


def kept_times(times):
    return [time for time, _ in sampled(times).messages()]


@given(st.lists(st.none() | st.floats(0, 86_400), min_size=1, max_size=600))
def test_the_first_and_the_latest_message_are_kept_whatever_the_clock_does(times):
    sampler = sampled(times)
    numbers = [int(message) for _, message in sampler.messages()]
    assert numbers == sorted(set(numbers))
    assert (numbers[0], numbers[-1]) == (0, len(times) - 1)
    assert sampler.summary(0.0, None)["count"] == len(times)


@pytest.mark.parametrize(("seconds", "most"), [(60, 97), (3_600, 226), (86_400, 328)])
def test_the_size_is_bounded(seconds, most):
    assert len(kept_times(np.linspace(0, seconds, 20_000).tolist())) <= most


def test_what_is_kept_of_the_first_seconds_does_not_show_how_long_the_goal_lasted():
    short, long = (kept_times(np.arange(0, end, 0.01).tolist()) for end in (21, 300))
    assert [t for t in short if t < 20] == [t for t in long if t < 20]
    assert np.diff(short).max() < 0.8


def test_the_last_of_a_burst_is_kept_since_it_holds_until_the_next():
    assert kept_times([0.0, 10.0, 10.01, 10.02, 50.0]) == [0.0, 10.02, 50.0]


def test_a_trajectory_stores_the_fields_that_vary():
    def decode(message):
        share, none = int(message) / 10, np.empty(0)
        moving = Point(np.array([share, 0.0]), np.array([0.1, 0.0]), none, none)
        error = Point(np.array([0.001, -0.01 * (1 + share)]), np.zeros(2), none, none)
        return Trajectory(["shoulder", "elbow"], moving, moving, error)

    summary = sampled([0.0, 0.5, 1.0]).summary(0.0, decode)
    assert summary["fields"] == {
        "desired.positions.max_abs": [0.0, 0.1, 0.2],
        "actual.positions.max_abs": [0.0, 0.1, 0.2],
        "error.positions.max_abs": [0.01, 0.011, 0.012],
    }
    assert summary["constant"]["joint_names"] == 2
    assert all(summary["constant"].values())


def test_a_small_message_is_stored_whole_and_a_huge_one_is_cut():
    def stored(count, value):
        kind = make_dataclass("Feedback", [f"f{number}" for number in range(count)])
        return sampled([0.0, 1.0]).summary(0.0, lambda raw: kind(*[value(raw)] * count))["fields"]

    assert stored(2, lambda raw: 0.0) == {"f0": [0.0, 0.0], "f1": [0.0, 0.0]}
    assert len(stored(500, float)) == MAX_FEEDBACK_FIELDS
