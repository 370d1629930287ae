from dataclasses import make_dataclass

import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from exec_monitor.domain import DomainError
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.observed_goal import ObservedGoal, Successor
from exec_monitor.experience.protocol import GoalState
from exec_monitor.experience.rules import ActionName, Rules

SUCCEED, ABORT, CANCEL = GoalState.SUCCEEDED, GoalState.ABORTED, GoalState.CANCELED
NAVIGATE, WAYPOINTS = "nav2_msgs/action/NavigateToPose", "nav2_msgs/action/FollowWaypoints"
DOCK, UNDOCK = "nav2_msgs/action/DockRobot", "nav2_msgs/action/UndockRobot"
MOVE, SEQUENCE = "moveit_msgs/action/MoveGroup", "moveit_msgs/action/MoveGroupSequence"
TRAJECTORY = "control_msgs/action/FollowJointTrajectory"
GRIPPER = "control_msgs/action/GripperCommand"
PREEMPTED = "Current goal preempted by new incoming action."


def record(fields):
    if not isinstance(fields, dict):
        return fields
    return make_dataclass("Result", list(fields))(*map(record, fields.values()))


def classify(rules, type_name, state, result, *, overlapped=False):
    now = Moment.real(1)
    goal = ObservedGoal(b"id", 1, now, now, state=state, result=record(result))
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
        (NAVIGATE, SUCCEED, {"error_code": 703}, False, "succeeded", "703"),
        (UNDOCK, ABORT, {"success": True, "error_code": 0}, False, "succeeded", "0"),
        (UNDOCK, ABORT, {"success": True, "error_code": 0}, True, "replaced", "0"),
        (UNDOCK, ABORT, {"success": False, "error_code": 0}, False, "failed", "0"),
        (UNDOCK, ABORT, {"success": False, "error_code": 905}, False, "failed", "905"),
        (DOCK, ABORT, {"success": True, "error_code": 0}, False, "failed", "0"),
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


def message(definition, **fields):
    """A message as it comes from a bag."""
    types = get_typestore(Stores.EMPTY)
    types.register(get_types_from_msg(definition.replace("; ", "\n"), "made/msg/Up"))
    return types.types["made/msg/Up"](**fields)


@pytest.mark.parametrize(
    ("type_name", "constants", "code", "name"),
    [
        (TRAJECTORY, "int32 SUCCESSFUL=0; int32 INVALID_JOINTS=-2", -2, "INVALID_JOINTS"),
        (NAVIGATE, "int32 NONE=0", 208, "NO_VALID_PATH"),
        (NAVIGATE, "int32 NONE=0; int32 TF_ERROR=9002", 9002, "TF_ERROR"),
        (NAVIGATE, "int32 NONE=0", 0, ""),
        (NAVIGATE, "int32 NONE=0", 12_345, ""),
        ("my/action/Lift", "int32 NONE=0", 208, ""),
        ("my/action/Lift", "int32 MODE_FAST=1; int32 JAMMED=1", 1, "JAMMED"),
        ("my/action/Lift", "int32 MODE_FAST=1; bool FLAG=true", 1, ""),
        ("my/action/Lift", "int32 UP=1; int32 JAMMED=1", 1, ""),
        ("my/action/Lift", "int32 UP=1; int32 ERROR_CODE_JAMMED=1", 1, "ERROR_CODE_JAMMED"),
    ],
)
def test_an_error_code_gets_its_name_only_where_that_is_certain(type_name, constants, code, name):
    result = message(f"{constants}; int32 error_code; int32 mode", error_code=code, mode=1)
    classified = classify(Rules(), type_name, ABORT, result)
    assert (classified.error_code, classified.error_name) == (str(code), name)


def test_a_nested_code_is_named_by_its_own_message():
    code = message("int32 val; int32 SUCCESS=1; int32 CONTROL_FAILED=-4", val=-4)
    assert classify(Rules(), MOVE, ABORT, {"error_code": code}).error_name == "CONTROL_FAILED"
    code.val = 1
    assert classify(Rules(), MOVE, SUCCEED, {"error_code": code}).error_name == ""


def test_a_rule_can_name_codes_that_have_no_constant(tmp_path):
    rules = rules_from(tmp_path, "actions: [{error_code: fault, error_names: {7: JAMMED}}]")
    classified = classify(rules, NAVIGATE, ABORT, {"fault": 7, "error_code": 208})
    assert (classified.error_code, classified.error_name) == ("7", "JAMMED")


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
