"""Reads the parts of the ROS 2 action protocol that are the same for every action type.

They are read straight from CDR bytes. That needs no installed type and no schema in a bag, and a
status list of thousands takes a millisecond.
"""

import struct
from enum import IntEnum

from exec_monitor.experience.errors import ExperienceError

STATUS_SUFFIX = "/_action/status"
FEEDBACK_SUFFIX = "/_action/feedback"
RESULT_SUFFIX = "/_action/get_result"
# Where a service's introspection is on, its requests and replies are published.
GOAL_EVENTS_SUFFIX = "/_action/send_goal/_service_event"
RESULT_EVENTS_SUFFIX = RESULT_SUFFIX + "/_service_event"
GOAL_EVENT_TYPE_SUFFIX = "_SendGoal_Event"
RESULT_EVENT_TYPE_SUFFIX = "_GetResult_Event"
FEEDBACK_TYPE_SUFFIX = "_FeedbackMessage"

# Goal id, seconds and nanoseconds of its acceptance, and state.
StatusEntry = tuple[bytes, int, int, int]

_HEADER = 4


class GoalState(IntEnum):
    """The states of `action_msgs/GoalStatus`."""

    UNKNOWN = 0
    ACCEPTED = 1
    EXECUTING = 2
    CANCELING = 3
    SUCCEEDED = 4
    CANCELED = 5
    ABORTED = 6


ENDED_STATES = frozenset({GoalState.SUCCEEDED, GoalState.CANCELED, GoalState.ABORTED})


def action_type(type_name: str) -> str:
    """Returns an action's type, from that of one of its topics. Any other type is left as it is."""
    for suffix in (FEEDBACK_TYPE_SUFFIX, GOAL_EVENT_TYPE_SUFFIX, RESULT_EVENT_TYPE_SUFFIX):
        type_name = type_name.removesuffix(suffix)
    return type_name


def read_status_list(message: bytes) -> list[StatusEntry]:
    """Returns the entries of an `action_msgs/GoalStatusArray`."""
    try:
        order = _byte_order(message)
        (count,) = struct.unpack_from(order + "I", message, _HEADER)
        if not count:
            return []
        # Only the first entry starts aligned; in the others, padding follows the id.
        first, other = struct.Struct(order + "16siIb"), struct.Struct(order + "16s3xiIb")
        offset = _HEADER + 4 + first.size
        rest = message[offset : offset + (count - 1) * other.size]
        entries = [first.unpack_from(message, _HEADER + 4), *other.iter_unpack(rest)]
        if len(entries) == count:
            return entries
    except struct.error:
        pass
    raise ExperienceError("A goal status message is cut short.")


def read_feedback_goal(message: bytes) -> bytes:
    """Returns the id of the goal that a feedback message is about."""
    return message[_HEADER : _HEADER + 16]


def read_clock(message: bytes) -> float:
    """Returns the seconds in a `rosgraph_msgs/Clock`."""
    try:
        seconds, nanoseconds = struct.unpack_from(_byte_order(message) + "iI", message, _HEADER)
    except struct.error:
        raise ExperienceError("A clock message is cut short.") from None
    return float(seconds + nanoseconds * 1e-9)


def _byte_order(message: bytes) -> str:
    return "<" if message[1:2] == b"\x01" else ">"
