"""Reads a trajectory controller's feedback: what it wanted, and how far off the joints were."""

from typing import Any

import numpy as np

from exec_monitor.experience.features.source import ActionInfo, FeatureSource, GoalRun
from exec_monitor.experience.fields import read_field


class TrajectoryFeedback(FeatureSource):
    """Measures a trajectory's span, the travel of its joints, and its tracking error."""

    def applies_to(self, action: ActionInfo) -> bool:
        reports_points = all(hasattr(action.feedback, name) for name in ("desired", "error"))
        return reports_points or action.is_trajectory

    def measure(self, action: ActionInfo, goal: GoalRun) -> dict[str, float]:
        messages = [message for _, message in goal.feedback]
        measurements = {}
        errors = np.concatenate([[], *(_positions(message, "error") for message in messages)])
        if (known := errors[np.isfinite(errors)]).size:
            measurements["tracking_error"] = float(np.abs(known).max())
        desired = [_positions(message, "desired") for message in messages]
        if len(desired) < 2 or len({len(each) for each in desired}) > 1 or not len(desired[0]):
            return measurements
        steps = np.abs(np.diff(np.nan_to_num(desired, posinf=0, neginf=0), axis=0))
        moving = np.flatnonzero(steps.any(axis=1))
        has_come_to_rest = moving.size and moving[-1] < len(steps) - 1
        # A trajectory that was cut off would have gone on, for who knows how long.
        if moving.size and (goal.has_succeeded or has_come_to_rest):
            measurements["joint_travel"] = float(steps.sum(axis=0).max())
            if seconds := read_field(messages[moving[-1] + 1], "desired.time_from_start"):
                measurements["span"] = seconds
        return measurements

    def note(self, action: ActionInfo, *, has_topic: bool) -> str:
        return "Without readable feedback, there is no tracking error." * (action.feedback is None)


def _positions(message: object, point: str) -> Any:
    return np.asarray(getattr(getattr(message, point, None), "positions", ()), dtype=float)
