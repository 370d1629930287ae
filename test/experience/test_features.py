"""Features and measurements from made-up bags, and from real Nav2 and a real controller."""

import csv
import math
import random

import pytest
from rcl_interfaces.msg import Log
from rclpy.duration import Duration
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from support.bags import EPOCH, write_mcap
from support.trips import TRIP_FEEDBACK, RecordedAction, begin_line, path, pose, recorded
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from exec_monitor.experience.bags import read_bag
from exec_monitor.experience.protocol import GoalState
from exec_monitor.experience.rules import Rules

RUNS, WINS, ABORTS = GoalState.EXECUTING, GoalState.SUCCEEDED, GoalState.ABORTED
TO_POSE, POSE = "nav2_msgs/action/NavigateToPose", "geometry_msgs/PoseStamped"
FROM_HOME = {"start_x": 1, "start_y": 1}
TO_DESK = {"goal_x": 4, "goal_y": 5}
FOUND = {"path_length": 7, "has_path": 1}
DESK_PATH = (1, 1), (4, 1), (4, 5)


class Robot(RecordedAction):
    def __init__(self, name="/navigate_to_pose", kind=TO_POSE, **sections):
        super().__init__(
            name, kind, **{"goal": f"{POSE} pose", "feedback": TRIP_FEEDBACK} | sections
        )
        self.frame = "map"

    def at(self, seconds, x, y, distance, *, goal=1, recoveries=0, heading=0.0):
        here = pose(x, y, self.frame)
        here.pose.orientation.z = math.sin(heading / 2)
        here.pose.orientation.w = math.cos(heading / 2)
        self.feedback(seconds, goal, here, recoveries, distance)

    def plan(self, seconds, *points, topic="/plan", frame="map"):
        self.messages.append(recorded(seconds, topic, path(*points, frame=frame)))

    def log(self, seconds, *line, **options):
        self.messages.append(recorded(seconds, "/rosout", begin_line(*line, **options)))

    def trip(self, distance=7.0, *, start=0.0, goal=1):
        """Ten seconds from home to near the desk. With no distance, it fails where it stands."""
        self.status(start, goal, RUNS)
        for seconds, left in ((0.01, 0.0), (0.5, distance), (1.5, distance)):
            self.at(start + seconds, 1, 1, left, goal=goal)
        end = (3.9, 4.9) if distance else (1, 1)
        self.at(start + 9.9, *end, 0.1 * bool(distance), goal=goal, recoveries=2)
        self.status(start + 10, goal, WINS if distance else ABORTS)
        return self


@pytest.fixture
def read(tmp_path):
    def attempts(*actions, bag=None):
        messages = sorted((m for each in actions for m in each.messages), key=lambda m: m[0])
        bag = bag or write_mcap(tmp_path / "bag.mcap", messages)
        attempts.notes = []
        options = {"rules": Rules(), "robot": "", "namespace": "/", "note": attempts.notes.append}
        return list(read_bag(bag, **options))

    return attempts


@pytest.fixture
def robot():
    return Robot()


def test_a_trip_has_its_ends_its_path_and_its_recoveries(read, robot):
    robot.trip().plan(0.05, *DESK_PATH)
    robot.plan(0.9, (1, 1), (4, 5))
    (trip,) = read(robot)
    assert trip.features == FROM_HOME | TO_DESK | FOUND
    assert trip.measurements == {"recoveries": 2, "end_x": 3.9, "end_y": 4.9}


def test_feedback_alone_gives_the_length_and_the_notes_say_what_is_missing(read, robot):
    reachable, sealed = read(robot.trip().trip(0.0, start=20, goal=2))
    assert (reachable.features, sealed.features) == (FROM_HOME | FOUND, FROM_HOME | {"has_path": 0})
    for lack in ("paths on /plan", "/rosout", "service introspection"):
        assert any(note.startswith(f"navigate_to_pose: Without {lack}") for note in read.notes)


def test_a_distance_that_is_never_filled_in_does_not_mean_that_there_is_no_path(read, robot):
    assert read(robot.trip(0.0))[0].features == FROM_HOME


@pytest.mark.parametrize(
    "words", ["(1.00, 1.00) to (4.00, 5.00)", "to (4,00, 5,00)", "through 3 poses to (4.00, 5.00)"]
)
def test_the_log_line_gives_the_destination_that_has_no_path(read, robot, words):
    line = Log(name="bt_navigator", msg=f"Begin navigating from current location {words}")
    robot.trip(0.0).messages.append(recorded(0.005, "/rosout", line))
    robot.plan(30, *DESK_PATH)
    (trip,) = read(robot)
    assert trip.features == FROM_HOME | TO_DESK | {"has_path": 0}
    assert "stall_seconds" not in trip.measurements


def test_a_path_that_ends_short_leaves_the_destination_as_it_was_asked_for(read, robot):
    robot.trip().log(0.005, (1, 1), (4, 5.4))
    robot.plan(0.05, *DESK_PATH)
    assert read(robot)[0].features == FROM_HOME | FOUND | {"goal_x": 4, "goal_y": 5.4}


def test_a_goal_that_is_logged_in_its_own_frame_yields_to_the_path_that_is_followed(read, robot):
    robot.trip().log(0.005, (1, 1), (3, 0))
    robot.plan(0.05, *DESK_PATH)
    assert read(robot)[0].features == FROM_HOME | TO_DESK | FOUND


def test_a_path_that_another_client_asked_for_is_not_the_goals(read, robot):
    robot.trip(0.0).log(0.005, (1, 1), (9, 9))
    robot.plan(0.05, *DESK_PATH)
    robot.plan(0.06, (20, 20), (9, 9))
    assert read(robot)[0].features == FROM_HOME | {"goal_x": 9, "goal_y": 9, "has_path": 0}


@pytest.mark.parametrize("replans", [True, False])
def test_a_goal_that_takes_over_does_not_get_the_old_goals_path(read, robot, replans):
    robot.status(0, 1, RUNS)
    robot.plan(0.05, (1, 1), (21, 1))
    robot.at(0.1, 1, 1, 20.0)
    robot.status(0.3, 2, RUNS)
    robot.status(0.31, 1, ABORTS)
    robot.plan(0.32, (1, 1), (21, 1))
    robot.at(0.35, 1, 1, 20.0, goal=2)
    if replans:
        robot.plan(0.8, *DESK_PATH)
    robot.at(1.25, 1.1, 1, 19.9, goal=2)
    robot.status(5, 2, WINS)
    old, new = read(robot)
    assert (old.features["goal_x"], old.features["path_length"]) == (21, 20)
    assert new.features == FROM_HOME | (TO_DESK | FOUND if replans else {})


@pytest.mark.parametrize(("distance", "found"), [(0.1, {"has_path": 0}), (7.0, FOUND)])
def test_a_first_distance_is_new_only_if_the_last_goal_ended_on_another(
    read, robot, distance, found
):
    robot.trip().plan(0.05, *DESK_PATH)
    robot.status(20, 2, RUNS)
    robot.at(20.01, 3.9, 4.9, distance, goal=2)
    robot.status(25, 2, ABORTS)
    assert read(robot)[1].features == {"start_x": 3.9, "start_y": 4.9} | found


def test_features_hold_nothing_from_after_the_first_second_or_after_the_end(read, robot):
    robot.status(0, 1, RUNS)
    robot.at(0.01, 1, 1, 0.0)
    robot.status(0.2, 1, ABORTS)
    robot.log(0.3, (1, 1), (4, 5))
    robot.plan(0.4, *DESK_PATH)
    robot.trip(0.0, start=10, goal=2).plan(11.1, *DESK_PATH)
    assert [each.features for each in read(robot)] == [FROM_HOME, FROM_HOME | {"has_path": 0}]


def test_a_goal_that_began_before_the_recording_has_only_measurements(read, robot):
    robot.trip(start=-5).plan(0.05, *DESK_PATH)
    robot.messages = [(0, *robot.messages[0][1:]), *(m for m in robot.messages if m[0] > 0)]
    (trip,) = read(robot)
    assert (trip.features, trip.measurements["end_x"]) == ({}, 3.9)


def test_the_first_second_is_on_the_simulators_clock(read, robot):
    robot.trip(0.0).plan(3, *DESK_PATH)
    for tick in range(-1, 11):
        clock = Clock(clock=Time(seconds=EPOCH + tick / 5).to_msg())
        robot.messages.append(recorded(tick - 0.001, "/clock", clock))
    robot.messages = [m for m in robot.messages if not m[1].endswith("feedback")]
    assert read(robot)[0].features == FROM_HOME | TO_DESK | FOUND


def test_each_robot_gets_only_its_own_paths_and_lines(read):
    first, second = Robot("/a/navigate_to_pose").trip(0.0), Robot("/a/b/navigate_to_pose").trip()
    first.log(0.02, (1, 1), (9, 9), logger="a.bt_navigator")
    second.log(0.01, (1, 1), (4, 5), logger="a.b.bt_navigator")
    second.plan(0.05, *DESK_PATH, topic="/a/b/plan")
    assert [each.features for each in read(first, second)] == [
        FROM_HOME | {"goal_x": 9, "goal_y": 9},
        FROM_HOME | TO_DESK | FOUND,
    ]


@pytest.mark.parametrize(
    ("topic", "is_used"),
    [
        *((name, True) for name in ("/global_plan", "/planner_server/plan")),
        *((name, False) for name in ("/local_plan", "/local_planner/global_plan", "/path")),
    ],
)
def test_only_a_global_planners_path_gives_the_destination(read, robot, topic, is_used):
    robot.trip().plan(0.05, *DESK_PATH, topic=topic)
    assert ("goal_x" in read(robot)[0].features) == is_used


def test_positions_in_the_odometry_frame_are_left_out(read, robot):
    robot.frame = "r1/odom"
    robot.trip().log(0.005, (1, 1), (4, 5))
    robot.plan(0.05, *DESK_PATH, frame="r1/odom")
    (trip,) = read(robot)
    assert (trip.features, trip.measurements) == (FOUND, {"recoveries": 2})
    assert any("'r1/odom' are left out" in note for note in read.notes)


def test_a_path_on_the_map_places_a_trip_whose_feedback_is_not(read, robot):
    robot.frame = "odom"
    robot.trip().log(0.005, (1, 1), (4, 5))
    robot.plan(0.05, (11, 1), (14, 1), (14, 5))
    assert read(robot)[0].features == FOUND | {"start_x": 11, "start_y": 1} | TO_DESK | {
        "goal_x": 14
    }


def test_a_trip_is_known_by_its_feedback_and_an_inner_goal_is_no_trip(read):
    outer = Robot("/drive", "acme/action/Drive").trip()
    outer.plan(0.05, *DESK_PATH)
    inner = RecordedAction("/follow_path", "acme/action/Follow", feedback=f"{POSE} current_pose")
    inner.status(0.02, 7, RUNS)
    inner.feedback(0.1, 7, pose(1, 1))
    inner.status(9, 7, WINS)
    trip, step = read(outer, inner)
    assert trip.features == FROM_HOME | TO_DESK | FOUND
    assert (step.features, step.measurements) == ({}, {})


def test_move_base_reports_its_pose_under_another_name(read):
    base = Robot("/move_base", "move_base_msgs/action/MoveBase", feedback=f"{POSE} base_position")
    base.status(0, 1, RUNS)
    base.feedback(0.1, 1, pose(1, 1, "/map"))
    base.status(0.5, 1, WINS)
    assert read(base)[0].features == FROM_HOME


@pytest.mark.parametrize(("frame", "found"), [("map", TO_DESK), ("base_link", {})])
def test_an_introspected_request_gives_the_last_of_its_poses(read, frame, found):
    kind = "nav2_msgs/action/NavigateThroughPoses"
    robot = Robot("/navigate_through_poses", kind, goal=f"{POSE}[] poses").trip()
    robot.request(-0.01, 1, [pose(4, 1, frame), pose(4, 5, frame)])
    robot.request(-0.005, 2, [pose(9, 9)])
    assert read(robot)[0].features == FROM_HOME | FOUND | found


def test_standing_still_is_a_stall_and_turning_on_the_spot_is_not(read, robot):
    for goal, turn_rate in enumerate((0.0, 0.5)):
        start = 20 * goal
        robot.status(start, goal, RUNS)
        for second in range(12):
            x = min(second, 3) + max(second - 9, 0)
            robot.at(start + second, x, 2, 9.0 - x, goal=goal, heading=turn_rate * second)
        robot.status(start + 12, goal, WINS)
    stuck, turning = (each.measurements for each in read(robot))
    assert stuck == turning | {"stall_x": 3, "stall_y": 2, "stall_seconds": 6}
    assert "stall_seconds" not in turning


def test_a_goal_whose_end_was_not_recorded_has_no_end(read, robot):
    robot.trip().messages.pop()
    assert read(robot)[0].measurements == {"recoveries": 2}


def test_damaged_or_wild_messages_cost_only_themselves(read, robot):
    chance = random.Random(1)
    robot.trip().log(0.005, (1, 1), (4, 5))
    robot.plan(0.05, *DESK_PATH)
    for *head, data in robot.messages[-2:]:
        robot.messages += [(0.002, *head[1:], data[:length]) for length in range(40)]
        robot.messages += [(0.002, *head[1:], chance.randbytes(90)) for _ in range(40)]
    robot.plan(0.01)
    robot.plan(0.02, (1, 1), (math.nan, 0), (4, 5))
    robot.at(9.95, 1e300, 1, math.inf)
    (trip,) = read(robot)
    assert (trip.features, trip.measurements) == (FROM_HOME | TO_DESK | FOUND, {"recoveries": 0})


def point(seconds, *positions):
    return JointTrajectoryPoint(
        positions=positions, time_from_start=Duration(seconds=seconds).to_msg()
    )


def trajectory(until, ending):
    """One joint is to move by 1 rad in 2 s. It lags by a tenth, and the other is not measured."""
    kind = "trajectory_msgs/JointTrajectoryPoint"
    arm = RecordedAction(
        "/arm/follow_joint_trajectory",
        "control_msgs/action/FollowJointTrajectory",
        goal="trajectory_msgs/JointTrajectory trajectory",
        feedback=f"{kind} desired\n{kind} error",
    )
    arm.status(0, 1, RUNS)
    for seconds in (step / 4 for step in range(4 * until + 1)):
        angle = min(seconds / 2, 1.0)
        arm.feedback(seconds, 1, point(seconds, angle, 0.0), point(0, -angle / 10, math.nan))
    arm.status(until, 1, ending)
    return arm


@pytest.mark.parametrize(("until", "ending"), [(2, WINS), (3, ABORTS)])
def test_a_trajectory_has_its_span_and_its_tracking_error(read, until, ending):
    (move,) = read(trajectory(until, ending))
    assert move.measurements == {"span": 2, "joint_travel": 1, "tracking_error": 0.1}
    assert move.features == {}


def test_the_span_of_a_trajectory_that_was_cut_off_is_known_only_from_its_request(read):
    arm = trajectory(1, ABORTS)
    arm.request(-0.01, 1, JointTrajectory(points=[point(1), point(2)]))
    (move,) = read(arm)
    assert (move.features, move.measurements) == ({"span": 2}, {"tracking_error": 0.05})


@pytest.mark.parametrize("site", ["office", "clinic"])
def test_real_trips_agree_with_what_their_client_saw(read, real_data, site):
    trips = [each for each in read(bag=real_data / "nav2" / site) if each.features]
    with (real_data / f"nav2/{site}.csv").open() as file:
        rows = list(csv.DictReader(file))
    for trip, row in zip(trips, rows, strict=True):
        seen = trip.features | trip.measurements
        for name in (f"{end}_{axis}" for end in ("start", "goal", "end") for axis in "xy"):
            assert seen[name] == pytest.approx(float(row[name]), abs=0.2)
        assert seen.get("has_path") or row["status"] == "ABORTED"
        assert "stall_x" not in seen or "stuck" in row["scenario"]
        assert "stall_x" in seen or "stuck_for_good" not in row["scenario"]


def test_real_trajectories_agree_with_what_their_client_sent(read, real_data):
    moves = [each for each in read(bag=real_data / "arm/ros2_control") if "traj" in each.action]
    with (real_data / "arm/ros2_control.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if "traj" in row["action"] and row["duration"]]
    for move, row in zip(moves[: len(rows)], rows, strict=True):
        assert (move.measurements["tracking_error"] > 0.05) == row["scenario"].startswith("jam")
        if row["status"] == "SUCCEEDED":
            assert move.measurements["span"] == pytest.approx(float(row["goal"][:-1]), abs=0.25)
