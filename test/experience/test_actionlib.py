"""The goals of ROS 1's actionlib become the right attempts, whichever topics were recorded."""

import itertools

import pytest
from support.bags import EPOCH
from support.ros1_bags import (
    ABORTED,
    ACTIVE,
    GRIPPER,
    LOST,
    PENDING,
    PREEMPTED,
    PREEMPTING,
    RECALLED,
    RECALLING,
    REJECTED,
    SUCCEEDED,
    TRAJECTORY,
    Server,
    message,
    path,
    pose,
    stamp,
    write_ros1,
)

from exec_monitor.domain.sensors import ContextField
from exec_monitor.experience import ExperienceError
from exec_monitor.experience.bags import read_bag
from exec_monitor.experience.rules import Rules


@pytest.fixture
def notes():
    return []


@pytest.fixture
def read(tmp_path, notes):
    numbers = itertools.count()

    def attempts(messages, *, origin=EPOCH, namespace="/", **options):
        bag = write_ros1(tmp_path / f"{next(numbers)}.bag", messages, origin=origin)
        options = {"rules": Rules(), "robot": "", "namespace": namespace} | options
        return sorted(read_bag(bag, note=notes.append, **options), key=lambda each: each.start)

    return attempts


@pytest.fixture
def server():
    server = Server()
    server.list(0)
    return server


def endings(attempts):
    return [(attempt.outcome.value, attempt.duration) for attempt in attempts]


@pytest.mark.parametrize(
    ("codes", "outcome"),
    [
        ([PENDING], "lost"),
        ([ACTIVE], "lost"),
        ([ACTIVE, PREEMPTED], "cancelled"),
        ([PENDING, ACTIVE, SUCCEEDED], "succeeded"),
        ([ACTIVE, ABORTED], "failed"),
        ([PENDING, REJECTED], "failed"),
        ([ACTIVE, PREEMPTING], "lost"),
        ([ACTIVE, PREEMPTING, PREEMPTED], "cancelled"),
        ([ACTIVE, PREEMPTING, SUCCEEDED], "succeeded"),
        ([PENDING, RECALLING], "lost"),
        ([PENDING, RECALLING, RECALLED], "cancelled"),
        ([ACTIVE, LOST], "lost"),
        ([ACTIVE, 200], "lost"),
    ],
)
def test_each_status_code_has_its_meaning_in_ros_1(read, server, codes, outcome):
    server.send(1, "/client-1-1700000001.000")
    for seconds, code in enumerate(codes, start=1):
        server.set(seconds, "/client-1-1700000001.000", code)
    assert endings(read(server.only("status"))) == [(outcome, len(codes) - 1)]


@pytest.mark.parametrize(
    "roles", ["status", "result", "goal result", "feedback result", "status goal feedback result"]
)
def test_any_topics_with_status_or_results_give_the_same_attempts(read, server, roles):
    server.run(1, 11, "naïve goal", SUCCEEDED, "Goal reached.")
    server.start(12, "")  # The server would have made an id up.
    server.feedback(13, "", base_position=pose(0, 0))
    server.set(42, "", ABORTED, "Robot is oscillating.\x1b[2J")
    server.send(50, "third")
    server.set(50, "third", REJECTED, "No map.")
    attempts = read(server.only(*roles.split()))
    assert endings(attempts) == [("succeeded", 10), ("failed", 30), ("failed", 0)]
    assert [attempt.start - EPOCH for attempt in attempts] == [1, 12, 50]
    assert [attempt.error_code for attempt in attempts] == ["", "", "rejected"]
    assert [attempt.error_msg[:8] for attempt in attempts] == ["", "Robot is", "No map."]
    assert "\x1b" not in attempts[1].error_msg
    assert [attempt.id for attempt in attempts] == [attempt.id for attempt in read(server.messages)]


def test_a_result_ends_a_goal_that_the_status_lists_missed(read, server):
    server.run(1, 4, "a", SUCCEEDED)
    assert endings(read([server.messages[0], *server.only("result")])) == [("succeeded", 3)]


def test_goals_from_before_the_bag_keep_what_is_known(read):
    server = Server()
    server.run(-90, -80, "ended", ABORTED)
    server.start(-20, "running")
    server.list(0)
    server.feedback(1, "running", base_position=pose(5, 5))
    server.set(3, "running", SUCCEEDED)
    ended, running = attempts = read(server.only("status", "feedback", "result", since=0))
    assert endings(attempts) == [("failed", None), ("succeeded", 23)]
    assert (ended.start, running.start) == (EPOCH - 90, EPOCH - 20)
    assert running.features == {}  # Where it was at 1 s is not where it started.


def test_a_result_dates_an_end_that_the_first_list_showed(read):
    server = Server()
    server.run(-5, 0, "a", SUCCEEDED)
    late = [(0.01, *rest) for _, *rest in server.only("result")]
    assert endings(read(server.only("status", since=0) + late)) == [("succeeded", 5.01)]


@pytest.mark.parametrize("roles", ["status", "result"])
def test_a_goal_that_yields_to_a_newer_one_is_replaced(read, server, roles):
    server.start(1, "replaced")
    server.send(3, "cancelled")
    server.set(3.1, "replaced", PREEMPTED)
    server.set(3.1, "cancelled", ACTIVE)
    server.set(5, "cancelled", PREEMPTING)
    server.set(6, "cancelled", PREEMPTED)
    server.start(6, "failed")
    server.send(9, "queued")
    server.set(9, "failed", ABORTED)
    server.set(10, "queued", RECALLED, "This goal was canceled because another goal was received")
    outcomes = [attempt.outcome.value for attempt in read(server.only(roles))]
    assert outcomes == ["replaced", "cancelled", "failed", "replaced"]


def test_a_cancel_request_for_an_unknown_goal_is_no_attempt(read, server):
    server.run(1, 2, "a", SUCCEEDED)
    server.set(3, "never sent", RECALLING)
    assert endings(read(server.messages)) == [("succeeded", 1)]


def test_a_goal_that_the_server_never_heard_is_lost(read, server):
    server.send(1, "a")
    assert endings(read(server.messages)) == [("lost", None)]


@pytest.mark.parametrize("leaves_out", [(), ("stamp",), ("id", "stamp")])
def test_an_id_that_is_used_again_is_another_goal(read, server, leaves_out):
    for start, x in ((1, 4), (20, 7)):
        server.start(start, "goal", leaves_out=leaves_out, target_pose=pose(x, 0))
        server.set(start + x, "goal", SUCCEEDED)
    attempts = read(server.messages)
    assert endings(attempts) == [("succeeded", 4), ("succeeded", 7)]
    assert [attempt.features["goal_x"] for attempt in attempts] == [4, 7]
    assert len({attempt.id for attempt in attempts}) == 2


def test_an_end_in_a_hole_of_the_recording_has_no_duration(read, server):
    server.start(1, "a")
    server.list(*(1 + step / 5 for step in range(1, 20)))
    server.set(60, "a", SUCCEEDED)
    assert endings(read(server.only("status"))) == [("succeeded", None)]


@pytest.mark.parametrize("roles", ["status", "result", "status goal result"])
@pytest.mark.parametrize("offset", [-300, 1, 300])
def test_a_recorder_whose_clock_is_off_still_gives_durations(read, roles, offset):
    server = Server(origin=EPOCH + offset)
    server.start(-4, "running")
    server.list(0)
    server.set(2, "running", SUCCEEDED)
    server.run(3, 8, "next", SUCCEEDED)
    attempts = read(server.only(*roles.split(), since=0))
    assert [(a.start - EPOCH, a.duration) for a in attempts] == [(-4, 6), (3, 5)]


def test_the_stamps_of_a_client_whose_clock_is_off_date_nothing(read):
    server = Server(client_origin=EPOCH - 300)
    server.start(-4, "running")
    server.list(0)
    server.set(2, "running", SUCCEEDED)
    server.run(3, 8, "next", SUCCEEDED)
    assert endings(read(server.only("status", since=0))) == [("succeeded", None), ("succeeded", 5)]


def clock(seconds, reading):
    return message(seconds, "/clock", "rosgraph_msgs/Clock", clock=stamp(reading))


@pytest.mark.parametrize("has_clock", [False, True])
def test_simulated_time_gives_durations_and_no_date(read, notes, has_clock):
    server = Server(origin=0)
    server.run(100, 112.5, "a", SUCCEEDED)
    ticks = [clock(seconds, seconds) for seconds in range(99, 114)] * has_clock
    (attempt,) = read(server.messages + ticks, origin=0)
    assert (attempt.start, attempt.duration, attempt.wall_start) == (100, 12.5, None)
    assert any("dates of its attempts are unknown" in note for note in notes)


def test_two_runs_of_a_simulation_may_give_a_goal_the_same_id(read):
    runs = Server(origin=0), Server(origin=0)
    runs[0].run(5, 12, "/client-1-5.000", SUCCEEDED)
    runs[1].run(5, 14, "/client-1-5.000", SUCCEEDED)
    assert len({read(run.messages, origin=0)[0].id for run in runs}) == 2


def test_move_base_shows_where_a_trip_starts_and_ends(read, server):
    server.start(1, "a", target_pose=pose(3, 4))
    for seconds, spot in ((1.1, (0, 0)), (4, (3, 0)), (8, (3, 3.9))):
        server.feedback(seconds, "a", base_position=pose(*spot))
    server.set(8, "a", SUCCEEDED)
    server.start(9, "b", target_pose=pose(50, 50, "/map"))
    server.feedback(9.1, "b", base_position=pose(3, 3.9))
    server.set(20, "b", ABORTED)
    paths = [
        path(1.2, "/move_base/DWAPlannerROS/global_plan", (0, 0), (3, 4)),
        path(1.3, "/move_base/NavfnROS/plan", (0, 0), (3, 0), (3, 4)),
        path(9.2, "/move_base/NavfnROS/plan"),
    ]
    arrived, blocked = read(server.messages + paths)
    ends = {"start_x": 0, "start_y": 0, "goal_x": 3, "goal_y": 4}
    assert arrived.features == ends | {"has_path": 1, "path_length": 7}
    assert arrived.measurements == {"end_x": 3, "end_y": 3.9}
    assert (blocked.features["goal_x"], blocked.features["has_path"]) == (50, 0)


def test_a_goal_relative_to_the_robot_is_no_place(read, server):
    server.start(1, "a", target_pose=pose(1, 0, "base_link"))
    server.feedback(1.1, "a", base_position=pose(7, 7))
    assert read(server.messages)[0].features == {"start_x": 7, "start_y": 7}


def test_the_built_in_rules_read_the_results_of_a_fetch(read):
    arm = Server("/fetch/arm_controller/follow_joint_trajectory", TRAJECTORY)
    arm.start(1, "a", trajectory={"points": [{"time_from_start": stamp(2.5)}]})
    arm.feedback(2, "a", error={"positions": [0.01, -0.25]})
    arm.set(4, "a", SUCCEEDED, error_code=-5, error_string="Too far")
    gripper = Server("/fetch/gripper_controller/gripper_action", GRIPPER)
    gripper.run(5, 6, "b", ABORTED, stalled=True)
    moved, gripped = read(arm.messages + gripper.messages, namespace="/fetch")
    assert (moved.action, moved.outcome) == ("arm_controller/follow_joint_trajectory", "failed")
    assert (moved.error_name, moved.error_msg) == ("GOAL_TOLERANCE_VIOLATED", "Too far")
    assert (moved.features, moved.measurements) == ({"span": 2.5}, {"tracking_error": 0.25})
    assert gripped.outcome == "succeeded"


def test_context_comes_from_topics_named_with_no_slash(read):
    server = Server("move_base")
    server.run(1, 2, "a", SUCCEEDED)
    battery = message(0, "battery", "std_msgs/Float32", data=0.5)
    context = [ContextField("charge", "battery", "data", None)]
    (attempt,) = read([battery, *server.messages], context=context)
    assert (attempt.action, attempt.context) == ("move_base", {"charge": "0.5"})


def test_goals_alone_are_refused_with_advice_for_ros_1(read, server):
    server.run(1, 2, "a", SUCCEEDED)
    with pytest.raises(ExperienceError, match=r"no actionlib status or result.*rosbag record"):
        read(server.only("goal"))


def test_what_is_left_out_is_named(read, server, notes):
    server.run(1, 2, "a", SUCCEEDED)
    *head, data = server.messages[-1]
    other = Server("/grip", GRIPPER)
    other.send(1, "b")
    assert len(read([*server.messages, (*head, data[:-3]), *other.messages])) == 1
    assert "move_base: Left out 1 unreadable message." in notes
    assert "grip: Left out, because the bag has neither its status nor its results." in notes
