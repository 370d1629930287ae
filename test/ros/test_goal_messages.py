import math

import pytest
from geometry_msgs.msg import PoseStamped
from test_msgs.msg import Arrays, BasicTypes, BoundedSequences, Strings
from trajectory_msgs.msg import JointTrajectory

from exec_monitor.behaviours import World
from exec_monitor.domain import DomainError
from exec_monitor.domain.conditions import parse_literals
from exec_monitor.domain.goal_template import fill_template
from exec_monitor.ros.action_client.goal_messages import build_message

VALUES = {"kitchen": {"at": {"x": 1, "y": 2.5}}, "home": [0, -1.5]}


def test_a_pose_is_looked_up_by_an_argument():
    template = {"header": {"frame_id": "$map/floor"}, "pose": {"position": "$values.$place.at"}}
    pose = build_message(
        PoseStamped, fill_template(template, {"place": "kitchen", "map": "b1"}, VALUES)
    )
    assert (pose.header.frame_id, pose.pose.position.y, pose.pose.orientation.w) == (
        "b1/floor",
        2.5,
        1,
    )


def test_a_trajectory_takes_text_as_numbers_and_seconds_as_a_duration():
    template = {
        "joint_names": ["a", "b"],
        "points": [{"positions": "$values.$pose", "time_from_start": "$t"}],
    }
    (point,) = build_message(
        JointTrajectory, fill_template(template, {"pose": "home", "t": "2.5"}, VALUES)
    ).points
    assert (list(point.positions), point.time_from_start.nanosec) == ([0, -1.5], 500_000_000)


def test_numbers_and_times_may_be_written_as_in_yaml_and_for_ros2():
    values = {"int32_value": "0x10", "uint8_value": "0b11", "float64_value": "-.inf"}
    numbers = build_message(BasicTypes, values | {"float32_value": ".inf"})
    assert (numbers.int32_value, numbers.uint8_value) == (16, 3)
    assert (numbers.float32_value, numbers.float64_value) == (math.inf, -math.inf)
    for header in ({"stamp": "now"}, "auto"):
        stamp = build_message(PoseStamped, {"header": header}, now=7.5).header.stamp
        assert (stamp.sec, stamp.nanosec) == (7, 500_000_000)


def test_an_argument_stays_text():
    assert fill_template("$a$$", {"a": "$values.$b", "b": "home"}, VALUES) == "$values.$b$"
    with pytest.raises(DomainError, match=r"no 'kichen'. Did you mean 'kitchen'"):
        fill_template("$values.$place", {"place": "kichen"}, VALUES)


@pytest.mark.parametrize(
    ("kind", "values", "message"),
    [
        (PoseStamped, {"pos": {}}, "goal has no field 'pos'. Did you mean 'pose'"),
        (PoseStamped, {"pose": {"position": {"x": "far"}}}, "goal.pose.position.x is a double"),
        (PoseStamped, {"pose": "kitchen"}, "goal.pose needs the fields of a Pose"),
        (BasicTypes, {"uint8_value": 256}, "cannot hold 256"),
        (BasicTypes, {"int32_value": 1.5}, "cannot hold 1.5"),
        (BasicTypes, {"float64_value": "nan"}, "cannot hold 'nan'"),
        (PoseStamped, {"header": {"stamp": ".inf"}}, "is in seconds, and cannot hold '.inf'"),
        (BasicTypes, {"bool_value": "maybe"}, "cannot hold 'maybe'"),
        (Strings, {"bounded_string_value": "x" * 99}, "cannot hold"),
        (Arrays, {"int8_values": [1]}, "has 1 items"),
        (BoundedSequences, {"int8_values": [1] * 4}, "has 4 items"),
    ],
)
def test_a_value_that_does_not_fit_is_refused(kind, values, message):
    with pytest.raises(DomainError, match=message):
        build_message(kind, values)


def test_what_was_seen_during_a_step_outranks_its_declared_effects():
    world = World("at(a)")
    since = world.reports
    world.report("not holding(*)")
    world.assume(parse_literals("holding(cup) and not at(*) and at(b)"), since=since)
    assert set(map(str, world.facts)) == {"at(b)"}
