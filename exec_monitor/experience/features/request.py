"""Reads the goal itself, which ROS 1 always publishes, and ROS 2 with service introspection on."""

from typing import Any, NamedTuple

from exec_monitor.experience import protocol
from exec_monitor.experience.features.position import Position, read_position
from exec_monitor.experience.features.source import ActionInfo, FeatureSource, Findings, GoalStart
from exec_monitor.experience.fields import read_field
from exec_monitor.experience.observed_goal import Decoder

_TIME_TO_ACCEPT = 0.5


class _Request(NamedTuple):
    goal_id: bytes
    destination: Position | None
    span: float | None


class GoalRequest(FeatureSource):
    """Gives a trip's destination and a trajectory's span, as the client asked for them."""

    topic_type = protocol.GOAL_EVENT_TYPE_SUFFIX

    def applies_to(self, action: ActionInfo) -> bool:
        return (action.is_trip or action.is_trajectory) and not action.is_actionlib

    def listens_to(self, action: ActionInfo, topic: str) -> bool:
        return topic == action.name + protocol.GOAL_EVENTS_SUFFIX

    def read(self, message: bytes, decode: Decoder) -> _Request | None:
        # A reply has no request, and nor has any event if only metadata is published.
        request = _last(getattr(decode(message), "request", None))
        if request is None:
            return None
        goal_id = bytes(getattr(request.goal_id, "uuid", request.goal_id))
        return _Request(goal_id, _destination(request.goal), _span(request.goal))

    def describe(self, action: ActionInfo, goal: GoalStart, found: Findings) -> None:
        request = self._request_of(goal)
        if request is None:
            return
        found.span, wanted = request.span, request.destination
        is_usable = wanted and wanted.is_on_map and wanted.shares_frame(found.start or wanted)
        if action.is_trip and is_usable:
            found.destination, found.is_destination_requested = wanted, True

    def note(self, action: ActionInfo, *, has_topic: bool) -> str:
        if has_topic:
            return ""
        if action.is_trip:
            return "Without service introspection, destinations come from paths and the log."
        return "Without service introspection, a trajectory's span is known only at its end."

    def _request_of(self, goal: GoalStart) -> _Request | None:
        """Returns the goal's own request, or else one that left the id to the server, as RViz's."""
        named = [each for each in goal.heard if each.value.goal_id == goal.id]
        unnamed = [each for each in goal.heard if not each.value.goal_id]
        heard = named or [each for each in unnamed if abs(each.elapsed) <= _TIME_TO_ACCEPT]
        return min(heard, key=lambda each: abs(each.elapsed)).value if heard else None


class ActionlibGoal(GoalRequest):
    """Gives the same from the `goal` topic of a ROS 1 action."""

    topic_type = "ActionGoal"

    def applies_to(self, action: ActionInfo) -> bool:
        return (action.is_trip or action.is_trajectory) and action.is_actionlib

    def listens_to(self, action: ActionInfo, topic: str) -> bool:
        return topic == f"{action.name}/goal"

    def read(self, message: bytes, decode: Decoder) -> _Request | None:
        request: Any = decode(message)
        goal_id, goal = read_field(request, "goal_id.id"), getattr(request, "goal", None)
        if not isinstance(goal_id, str):
            return None
        return _Request(goal_id.encode(), _destination(goal), _span(goal))

    def note(self, action: ActionInfo, *, has_topic: bool) -> str:
        if has_topic:
            return ""
        if action.is_trip:
            return f"Without {action.name}/goal, destinations come only from paths."
        return f"Without {action.name}/goal, a trajectory's span is known only at its end."


def _destination(goal: Any) -> Position | None:
    poses = getattr(goal, "poses", None)
    last = _last(getattr(poses, "goals", poses))  # From Kilted on, the list is a message.
    candidates = getattr(goal, "pose", None), getattr(goal, "target_pose", None), last
    return next(filter(None, map(read_position, candidates)), None)


def _span(goal: Any) -> float | None:
    trajectory = getattr(goal, "trajectory", None)
    trajectory = getattr(trajectory, "joint_trajectory", trajectory)  # As MoveIt wraps it.
    seconds = read_field(_last(getattr(trajectory, "points", None)), "time_from_start")
    return float(seconds) if isinstance(seconds, float) and seconds > 0 else None


def _last(items: Any) -> Any:
    return items[-1] if isinstance(items, list) and items else None
