"""Reads the parts of actionlib's messages that are the same for every action type.

They are read from CDR with no schema. Each reader raises `struct.error` if a message is cut short.
"""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from exec_monitor.experience.features.cdr import CdrReader

STATUS_TYPE = "actionlib_msgs/msg/GoalStatusArray"
# How the type of each of an action's topics ends, by the last part of the topic's name.
TYPE_SUFFIXES = {
    "status": STATUS_TYPE,
    "goal": "ActionGoal",
    "feedback": "ActionFeedback",
    "result": "ActionResult",
}

_STAMP = slice(4, 12)  # The bytes of the header's stamp.


class Code(IntEnum):
    """The states of `actionlib_msgs/GoalStatus`."""

    PENDING = 0
    ACTIVE = 1
    PREEMPTED = 2
    SUCCEEDED = 3
    ABORTED = 4
    REJECTED = 5
    PREEMPTING = 6
    RECALLING = 7
    RECALLED = 8
    LOST = 9


class GoalId(NamedTuple):
    """A goal's id, and when its client sent it. The server fills in either if it was left out."""

    text: str
    stamp_ns: int


class Status(NamedTuple):
    """What a server says of one goal."""

    goal: GoalId
    code: int
    text: str


def read_status_list(message: bytes) -> tuple[float, tuple[Status, ...]]:
    """Returns the time on the server's clock, and the entries of a `GoalStatusArray`."""
    unstamped = message[: _STAMP.start] + bytes(8) + message[_STAMP.stop :]
    return _past_header(message)[1], _statuses(unstamped)


def read_status(message: bytes) -> tuple[float, Status]:
    """Returns the time on the server's clock, and the status in a feedback or result message."""
    reader, sent = _past_header(message)
    return sent, _status(reader)


def read_goal_id(message: bytes) -> GoalId:
    """Returns the id in a goal message."""
    return _goal_id(_past_header(message)[0])


@lru_cache(maxsize=64)  # Most lists repeat the one before.
def _statuses(message: bytes) -> tuple[Status, ...]:
    reader, _ = _past_header(message)
    return tuple(_status(reader) for _ in range(reader.numbers("I")[0]))


def _past_header(message: bytes) -> tuple[CdrReader, float]:
    reader = CdrReader(message)
    sent = _nanoseconds(reader) / 1e9
    reader.text()
    return reader, sent


def _status(reader: CdrReader) -> Status:
    return Status(_goal_id(reader), reader.numbers("B")[0], reader.text())


def _goal_id(reader: CdrReader) -> GoalId:
    stamp_ns = _nanoseconds(reader)
    return GoalId(reader.text(), stamp_ns)


def _nanoseconds(reader: CdrReader) -> int:
    seconds, nanoseconds = reader.numbers("I", 2)
    return int(seconds * 10**9 + nanoseconds)
