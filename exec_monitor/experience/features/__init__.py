"""Finds a goal's features and measurements in what the robot shows, live or in a bag.

Each module in `SOURCES` is a `FeatureSource`. A `FeatureCollector` runs them for one action.
"""

from exec_monitor.experience.features.log_line import LogLine
from exec_monitor.experience.features.planned_path import PlannedPath
from exec_monitor.experience.features.request import ActionlibGoal, GoalRequest
from exec_monitor.experience.features.source import FeatureSource
from exec_monitor.experience.features.trajectory_feedback import TrajectoryFeedback
from exec_monitor.experience.features.trip_feedback import TripFeedback

# Each sees what those before it have found. The path comes last, to be checked against the rest.
SOURCES: tuple[type[FeatureSource], ...] = (
    TripFeedback,
    TrajectoryFeedback,
    GoalRequest,
    ActionlibGoal,
    LogLine,
    PlannedPath,
)
TOPIC_TYPES = tuple(source.topic_type for source in SOURCES if source.topic_type)
