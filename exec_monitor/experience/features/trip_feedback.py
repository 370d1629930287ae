"""Reads the feedback of a trip: where the robot is, how far it has to go, and its recoveries."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from exec_monitor.experience.features.position import Position, named, read_position
from exec_monitor.experience.features.source import (
    POSE_FIELDS,
    ActionInfo,
    FeatureSource,
    Findings,
    GoalRun,
    GoalStart,
    Timed,
)
from exec_monitor.experience.fields import read_field

_RECOVERY_FIELDS = ("number_of_recoveries", "num_retries")
# The distance to go belongs to a new path if it changes by this much more than the robot moved.
_NEW_PATH = 0.5
# A robot stalls if it has a path, stays within this radius, and does not turn, for this long.
_STALL_RADIUS, _STALL_TURN_RATE, _SHORTEST_STALL = 0.1, 0.05, 3.0
# Feedback that stopped longer before the end than this does not say where the goal ended.
_LONGEST_SILENCE = 2.0


class _Report(NamedTuple):
    elapsed: float
    position: Position
    heading: float
    distance: float | None


class TripFeedback(FeatureSource):
    """Gives a trip's start and its path's length, and measures its end, stalls and recoveries."""

    def __init__(self) -> None:
        # Until a server has reported a distance, its 0 may be a field that it never fills in.
        self._has_seen_distance = False
        self._moving_frame = ""

    def applies_to(self, action: ActionInfo) -> bool:
        return action.is_trip or any(hasattr(action.feedback, name) for name in _RECOVERY_FIELDS)

    def describe(self, action: ActionInfo, goal: GoalStart, found: Findings) -> None:
        reports = self._reports(action, goal.feedback)
        if not reports:
            return
        found.start = reports[0].position
        # Nav2 reports the distance along the last goal's path until it has planned again.
        previous = _report(Timed(0.0, goal.previous_feedback))
        if previous and previous.position.distance(found.start) <= _NEW_PATH:
            reports.insert(0, previous)
        else:
            found.may_have_path = bool(reports[-1].distance)
        for old, new in pairwise(reports):
            if old.distance is None or not new.distance:
                continue
            change = abs(new.distance - old.distance) - old.position.distance(new.position)
            if not old.distance or change > _NEW_PATH:
                found.has_path, found.path_length = True, new.distance
                return
        if goal.has_had_time_to_plan and reports[-1].distance == 0 and self._has_seen_distance:
            found.has_path = False

    def measure(self, action: ActionInfo, goal: GoalRun) -> dict[str, float]:
        last = goal.feedback[-1].value if goal.feedback else None
        counts = (read_field(last, name) for name in _RECOVERY_FIELDS)
        count = next((each for each in counts if each is not None), None)
        measurements = {} if count is None else {"recoveries": count}
        if reports := self._reports(action, goal.feedback):
            if goal.duration is not None and goal.duration - reports[-1].elapsed < _LONGEST_SILENCE:
                measurements |= named("end", reports[-1].position)
            seconds, spot = _longest_stall(reports)
            if seconds >= _SHORTEST_STALL:
                measurements |= named("stall", spot) | {"stall_seconds": seconds}
        return measurements

    def note(self, action: ActionInfo, *, has_topic: bool) -> str:
        if action.is_trip and not any(hasattr(action.feedback, name) for name in POSE_FIELDS):
            return "Without a readable pose in its feedback, ends and stalls are unknown."
        if self._moving_frame:
            return f"Positions in the frame {self._moving_frame!r} are left out: it is not a map."
        return ""

    def _reports(self, action: ActionInfo, feedback: Sequence[Timed]) -> list[_Report]:
        reports = list(filter(None, map(_report, feedback))) if action.is_trip else []
        self._has_seen_distance |= any(report.distance for report in reports)
        if reports and not reports[0].position.is_on_map:
            self._moving_frame = reports[0].position.frame[:40]
        return reports


def _report(message: Timed) -> _Report | None:
    for name in POSE_FIELDS:
        pose = getattr(message.value, name, None)
        if position := read_position(pose):
            z, w = (read_field(pose, f"pose.orientation.{part}") or 0.0 for part in "zw")
            distance = read_field(message.value, "distance_remaining")
            is_known = isinstance(distance, float) and 0 <= distance < math.inf
            heading = 2 * math.atan2(z, w)
            return _Report(message.elapsed, position, heading, distance if is_known else None)
    return None


def _longest_stall(reports: Sequence[_Report]) -> tuple[float, Position]:
    spot, seconds = reports[0].position, 0.0
    longest = seconds, spot
    for old, new in pairwise(reports):
        if new.position.distance(spot) > _STALL_RADIUS:
            spot, seconds = new.position, 0.0
            continue
        interval = new.elapsed - old.elapsed
        turn = abs(math.remainder(new.heading - old.heading, math.tau))
        if new.distance != 0 and turn <= _STALL_TURN_RATE * interval:
            seconds += interval
            if seconds > longest[0]:
                longest = seconds, new.position
    return longest
