from dataclasses import make_dataclass

import pytest

from exec_monitor.domain import DomainError
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.observed_goal import ObservedGoal, Successor
from exec_monitor.experience.protocol import GoalState
from exec_monitor.experience.rules import ActionName, Rules

SUCCEED, ABORT, CANCEL = GoalState.SUCCEEDED, GoalState.ABORTED, GoalState.CANCELED
NAVIGATE, WAYPOINTS = "nav2_msgs/action/NavigateToPose", "nav2_msgs/action/FollowWaypoints"
MOVE, SEQUENCE = "moveit_msgs/action/MoveGroup", "moveit_msgs/action/MoveGroupSequence"
TRAJECTORY = "control_msgs/action/FollowJointTrajectory"
GRIPPER = "control_msgs/action/GripperCommand"
PREEMPTED = "Current goal preempted by new incoming action."


def record(fields):
    if not isinstance(fields, dict):
        return fields
    return make_dataclass("Result", list(fields))(*map(record, fields.values()))


def classify(rules, type_name, state, result, *, overlapped=False):
    goal = ObservedGoal(
        b"id", 1, Moment.real(1), Moment.real(1), state=state, result=record(result)
    )
    goal.successor = Successor.RUNNING if overlapped else Successor.NONE
    return rules.classify(goal, ActionName("/move"), type_name)


@pytest.mark.parametrize(
    ("type_name", "state", "result", "overlapped", "outcome", "code"),
    [
        (NAVIGATE, SUCCEED, {"error_code": 0}, False, "succeeded", "0"),
        (NAVIGATE, ABORT, {"error_code": 0}, True, "replaced", "0"),
        (NAVIGATE, ABORT, {"error_code": 0}, False, "failed", "0"),
        (NAVIGATE, ABORT, {"error_code": 105}, True, "failed", "105"),
        (NAVIGATE, ABORT, {"result": {}}, True, "replaced", ""),
        (NAVIGATE, CANCEL, {"error_code": 105}, False, "cancelled", "105"),
        (NAVIGATE, SUCCEED, None, False, "succeeded", ""),
        (WAYPOINTS, SUCCEED, {"missed_waypoints": [3]}, False, "failed", ""),
        (WAYPOINTS, SUCCEED, {"missed_waypoints": []}, False, "succeeded", ""),
        (MOVE, SUCCEED, {"error_code": {"val": 1}}, False, "succeeded", "1"),
        (MOVE, SUCCEED, {"error_code": {"val": -4}}, False, "failed", "-4"),
        (MOVE, ABORT, {"error_code": {"val": -7}}, False, "cancelled", "-7"),
        (SEQUENCE, SUCCEED, {"response": {"error_code": {"val": -1}}}, False, "failed", "-1"),
        (TRAJECTORY, SUCCEED, {"error_code": -5}, False, "failed", "-5"),
        (TRAJECTORY, ABORT, {"error_code": -1, "error_string": PREEMPTED}, False, "replaced", "-1"),
        (TRAJECTORY, ABORT, {"error_code": -1, "error_string": ""}, True, "replaced", "-1"),
        (TRAJECTORY, ABORT, {"error_code": -1, "error_string": ""}, False, "failed", "-1"),
        (TRAJECTORY, ABORT, {"error_code": -4}, True, "failed", "-4"),
        (GRIPPER, ABORT, {"stalled": True}, False, "succeeded", ""),
        (GRIPPER, ABORT, {"stalled": False}, False, "failed", ""),
    ],
)
def test_built_in_rules(type_name, state, result, overlapped, outcome, code):
    classified = classify(Rules(), type_name, state, result, overlapped=overlapped)
    assert (classified.outcome.value, classified.error_code) == (outcome, code)


def rules_from(tmp_path, text):
    (tmp_path / "rules.yaml").write_text(text)
    return Rules(tmp_path / "rules.yaml")


@pytest.mark.parametrize(
    "text",
    ["built_in: false", "actions: [{outcomes: [{result: {stalled: true}, outcome: failed}]}]"],
)
def test_the_users_rules_come_first(tmp_path, text):
    classified = classify(rules_from(tmp_path, text), GRIPPER, ABORT, {"stalled": True})
    assert classified.outcome.value == "failed"


def test_patterns_are_relative_to_the_namespace_unless_they_start_with_a_slash(tmp_path):
    rules = rules_from(tmp_path, "include: ['arm/*', /lift/*]\nexclude: '*/home'")
    names = ["/r1/arm/move", "/r1/arm/home", "/r1/dock", "/r10/arm/move", "/lift/call"]
    watched = [ActionName(name, "/r1") for name in names if rules.watches(ActionName(name, "/r1"))]
    assert [name.logged for name in watched] == ["arm/move", "/lift/call"]


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("{outcome: fine}", "'outcome' is wrong: Input should be 'succeeded', 'failed'"),
        ("{status: crashed, outcome: failed}", "'status' is wrong"),
        ("{result: {code: {abve: 1}}, outcome: failed}", "Did you mean 'above'"),
        ("{result: {code: }, outcome: failed}", "give a value"),
    ],
)
def test_a_bad_rule_is_refused_with_its_line(tmp_path, rule, cause):
    with pytest.raises(DomainError, match=f"rules.yaml:3: .*{cause}"):
        rules_from(tmp_path, f"actions:\n  - outcomes:\n      - {rule}\n")
