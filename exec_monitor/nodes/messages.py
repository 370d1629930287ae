"""Converts between the core's records and ROS messages."""

import math
import uuid
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from builtin_interfaces.msg import Time

import exec_monitor.msg as msg
import exec_monitor.srv as srv
from exec_monitor.assessment import Assessment, DurationEstimate, StepRisk
from exec_monitor.experience import Attempt
from exec_monitor.experience.attempt import derived_id
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.goal_log import named_values

_LAST_ROS_SECOND = 2**31 - 1


def attempt_message(attempt: Attempt) -> Any:
    """An attempt, for the `experience` topic."""
    seconds, microseconds = divmod(round(attempt.start * 1e6), 10**6)
    return msg.Attempt(
        id=attempt.id,
        robot=attempt.robot,
        action=attempt.action,
        arguments=named_value_messages(attempt.arguments),
        conditions=attempt.conditions,
        effects=attempt.effects,
        context=named_value_messages(attempt.context),
        start=Time(sec=min(seconds, _LAST_ROS_SECOND), nanosec=microseconds * 1000),
        duration=-1.0 if attempt.duration is None else attempt.duration,
        outcome=attempt.outcome.value,
        error_code=attempt.error_code,
        error_msg=attempt.error_msg,
    )


def recorded_attempt(message: Any, robot: str, now: Moment) -> Attempt:
    """The attempt in a `record` request, with what the caller left out filled in."""
    robot = message.robot or robot
    duration = message.duration if message.duration >= 0 else None
    start = message.start.sec + message.start.nanosec * 1e-9
    return Attempt(
        id=_global_id(message.id, robot),
        robot=robot,
        action=message.action,
        arguments=named_values(message.arguments),
        conditions=tuple(message.conditions),
        effects=tuple(message.effects),
        context=named_values(message.context),
        start=start or max((now.ros or 0.0) - (duration or 0.0), 0.0),
        wall_start=now.wall if now.simulated else None,
        duration=duration,
        outcome=message.outcome.strip().lower(),
        error_code=message.error_code,
        error_msg=message.error_msg,
    )


def named_value_messages(values: Mapping[str, str]) -> list[Any]:
    """Arguments or context, for a message."""
    return [msg.NamedValue(name=name, value=value) for name, value in values.items()]


def assess_response(answer: Assessment) -> Any:
    """An assessment, for the `assess` service. NaN stands for None."""
    unknown = {field.name: math.nan for field in fields(DurationEstimate)}
    values = asdict(answer)
    values["duration"] = msg.DurationEstimate(**(values["duration"] or unknown))
    values["failures"] = [msg.StepRisk(**risk) for risk in values["failures"]]
    return srv.Assess.Response(
        **{name: math.nan if value is None else value for name, value in values.items()}
    )


def assessment(response: Any) -> Assessment:
    """The assessment in a reply of the `assess` service."""
    values = _values(Assessment, response)
    duration = _values(DurationEstimate, response.duration)
    values["duration"] = None if duration["mean"] is None else DurationEstimate(**duration)
    values["failures"] = tuple(StepRisk(**_values(StepRisk, risk)) for risk in response.failures)
    return Assessment(**values)


def _values(record: type, message: Any) -> dict[str, Any]:
    values = {field.name: getattr(message, field.name) for field in fields(record)}
    for name, value in values.items():
        if isinstance(value, float) and math.isnan(value):
            values[name] = None
        elif hasattr(value, "__iter__") and not isinstance(value, str):
            values[name] = tuple(value)
    return values


def _global_id(given: str, robot: str) -> str:
    try:
        return str(uuid.UUID(given) if given else uuid.uuid4())
    except ValueError:
        # A caller's own id, such as a counter, is unique only on its robot.
        return derived_id("recorded", robot, given)
