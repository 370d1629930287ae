"""Reads the path that a global planner publishes for a trip."""

import math
import re
import struct
from functools import lru_cache
from itertools import pairwise, starmap
from typing import NamedTuple

from exec_monitor.experience.features.cdr import CdrReader
from exec_monitor.experience.features.position import Position
from exec_monitor.experience.features.source import ActionInfo, FeatureSource, Findings, GoalStart
from exec_monitor.experience.observed_goal import Decoder

# A controller's local path, or the trail that a mapper draws, has the same type and another end.
_TOPIC = re.compile(r"((?!\w*local)\w*planner\w*/)?(plan|global_plan|global_path|planned_path)")
# In ROS 1 the planner is a plugin, and `global_plan` is only the local planner's next stretch.
_ROS1_TOPIC = re.compile(r"move_base\w*/((?!\w*[Ll]ocal)\w+/)?plan")
# How far from the robot a path may begin, and how far short of the destination it may end.
_TOLERANCE = 1.0
_SAME_END = 0.1


class _Path(NamedTuple):
    start: Position
    end: Position
    length: float


class PlannedPath(FeatureSource):
    """Gives whether a trip has a path, its length, and its two ends.

    A path does not name its goal. It may be for the goal before, or for another client that only
    asked the planner, so it must fit what else is known.
    """

    topic_type = "nav_msgs/msg/Path"

    def applies_to(self, action: ActionInfo) -> bool:
        return action.is_trip

    def listens_to(self, action: ActionInfo, topic: str) -> bool:
        pattern = _ROS1_TOPIC if action.is_actionlib else _TOPIC
        return bool(pattern.fullmatch(topic.removeprefix(action.namespace)))

    def read(self, message: bytes, decode: Decoder) -> _Path | None:
        return _read_path(message)

    def describe(self, action: ActionInfo, goal: GoalStart, found: Findings) -> None:
        path = _path_to_destination(goal, found)
        if path and found.destination:
            found.destination = found.destination._replace(frame=path.end.frame)
        elif path := _path_without_destination(goal, found):
            found.destination = path.end
        if path:
            found.has_path, found.path_length = True, path.length
            if not (found.start and found.start.frame == path.start.frame):
                found.start = path.start
        elif goal.has_topic and goal.has_had_time_to_plan and not found.may_have_path:
            found.has_path = bool(found.has_path)

    def note(self, action: ActionInfo, *, has_topic: bool) -> str:
        if has_topic:
            return ""
        if action.is_actionlib:
            return f"Without paths on {action.name}/PLANNER/plan, their lengths are unknown."
        return f"Without paths on {action.namespace}plan, their lengths come only from feedback."


@lru_cache(maxsize=1)  # Several actions hear each message.
def _read_path(message: bytes) -> _Path | None:
    reader = CdrReader(message)
    try:
        frame = reader.header()
        points = reader.stamped_points(reader.numbers("I")[0])
    except struct.error:
        return None
    length = sum(starmap(math.dist, pairwise(points)))
    if not points or not math.isfinite(length + sum(points[0])):
        return None
    first, last = (Position(x, y, frame) for x, y in (points[0], points[-1]))
    return _Path(first, last, length)


def _paths_from_robot(goal: GoalStart, found: Findings) -> list[_Path]:
    paths, robot = (path for elapsed, path in goal.heard if elapsed >= 0), found.start
    return [
        path
        for path in paths
        if not (robot and robot.shares_frame(path.start))
        or robot.distance(path.start) <= _TOLERANCE * (1 + goal.took_over)  # It is under way.
    ]


def _path_to_destination(goal: GoalStart, found: Findings) -> _Path | None:
    """Returns the first path that ends where the goal is known to lead."""
    if not (wanted := found.destination):
        return None
    paths = (path for path in _paths_from_robot(goal, found) if wanted.shares_frame(path.end))
    return next((path for path in paths if wanted.distance(path.end) <= _TOLERANCE), None)


def _path_without_destination(goal: GoalStart, found: Findings) -> _Path | None:
    """Returns the first path that cannot be for the goal before, if it may set the destination."""
    paths = _paths_from_robot(goal, found)
    if found.is_destination_requested or found.has_path is False:
        return None
    if stated := found.destination:
        # Before Jazzy, Nav2 logs a goal in the goal's own frame. The feedback tells which is right.
        followed = math.inf if found.path_length is None else found.path_length
        paths = [
            path
            for path in paths
            if not stated.shares_frame(path.end) or abs(path.length - followed) <= _TOLERANCE
        ]
    old = next((path for elapsed, path in reversed(goal.heard) if elapsed < 0), None)
    new = [path for path in paths if not old or old.end.distance(path.end) > _SAME_END]
    return next(iter(new if goal.took_over else new or paths), None)
