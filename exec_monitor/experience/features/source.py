"""Defines a source of features, what it is given, and what it fills in."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from exec_monitor.experience.features.position import Position, named
from exec_monitor.experience.observed_goal import Decoder

# A feature is what the robot shows of a goal within this many seconds of its start.
FEATURE_SECONDS = 1.0
POSE_FIELDS = ("current_pose", "base_position")

_TRIP = re.compile(r"(navigate_?(to_?pose|through_?poses)|move_?base)$", re.IGNORECASE)
_TRAJECTORY = re.compile(r"trajectory$", re.IGNORECASE)


class ActionInfo(NamedTuple):
    """What is known of an action. `feedback` is any one of its feedback messages, or None."""

    name: str
    type_name: str
    feedback: object | None
    is_actionlib: bool = False  # It is from a ROS 1 bag.

    @property
    def namespace(self) -> str:
        """Its namespace, with a slash at each end."""
        return self.name.rpartition("/")[0] + "/"

    @property
    def is_trip(self) -> bool:
        """Whether its goals take a mobile robot to a destination."""
        reports_trip = hasattr(self.feedback, "distance_remaining") and any(
            hasattr(self.feedback, name) for name in POSE_FIELDS
        )
        return reports_trip or any(map(_TRIP.search, (self.name, self.type_name)))

    @property
    def is_trajectory(self) -> bool:
        """Whether its goals move joints along a trajectory."""
        return any(map(_TRAJECTORY.search, (self.name, self.type_name)))


class Timed(NamedTuple):
    """A message, or what a source kept of one, and the seconds since the goal's start."""

    elapsed: float
    value: Any


class GoalStart(NamedTuple):
    """What one source is shown of a goal's first second. Nothing in it is from after the end.

    `heard` is from the source's own topics, and begins with a few messages from before the start.
    `is_complete` is false until the goal has run for the whole second. `previous_feedback` is the
    last feedback message of the goal before, if there was one.
    """

    id: bytes
    feedback: Sequence[Timed]
    previous_feedback: object | None
    heard: Sequence[Timed]
    has_topic: bool
    is_complete: bool
    took_over: bool  # Another goal of the action was running when this one came.

    @property
    def has_had_time_to_plan(self) -> bool:
        """Whether to expect a path by now. After a takeover, a tree first ends what it is doing."""
        return self.is_complete and not self.took_over


class GoalRun(NamedTuple):
    """What a source is shown of a goal that has ended. `duration` is None if the end was missed."""

    feedback: Sequence[Timed]
    duration: float | None
    has_succeeded: bool


@dataclass
class Findings:
    """What the sources have found out about a goal's first second."""

    start: Position | None = None
    destination: Position | None = None
    is_destination_requested: bool = False  # It was read from the goal itself.
    path_length: float | None = None
    has_path: bool | None = None
    may_have_path: bool = False  # The robot reports a distance, which may be along an old path.
    span: float | None = None

    def features(self) -> dict[str, float]:
        """Returns what is known, by the names of the features."""
        numbers = {"path_length": self.path_length, "has_path": self.has_path, "span": self.span}
        known = {name: float(value) for name, value in numbers.items() if value is not None}
        return named("start", self.start) | named("goal", self.destination) | known


class FeatureSource(Protocol):
    """One way in which a robot shows what its goals are. Each action has its own instance.

    A source inherits from this class, and overrides what it needs. If it reads a topic besides
    the action's feedback, `topic_type` is how the name of that topic's type ends.
    """

    topic_type: str = ""

    def applies_to(self, action: ActionInfo) -> bool:
        """Tells whether the source can say anything about an action's goals."""

    def listens_to(self, action: ActionInfo, topic: str) -> bool:
        """Tells whether the source reads this topic, which has its type."""
        return False

    def read(self, message: bytes, decode: Decoder) -> object | None:
        """Returns the little that is worth keeping of a message on such a topic, or None."""
        return None

    def describe(self, action: ActionInfo, goal: GoalStart, found: Findings) -> None:
        """Adds to what is known of a goal's first second."""
        return

    def measure(self, action: ActionInfo, goal: GoalRun) -> dict[str, float]:
        """Returns the measurements of a goal that has ended."""
        return {}

    def note(self, action: ActionInfo, *, has_topic: bool) -> str:
        """Returns what the source lacks and what that costs, or an empty string."""
