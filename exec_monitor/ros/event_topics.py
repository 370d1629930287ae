"""Converts between the executor's events and ROS messages."""

from dataclasses import asdict, fields, replace
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

import exec_monitor.msg as msg
from exec_monitor.experience.attempt import MAX_SECONDS
from exec_monitor.experience.events import Event, GoalRun, Recovery, Switch, TaskRun
from exec_monitor.ros.conversions import fill_message, read_message
from exec_monitor.utility.advice import PlanUtility

# Transient local, so that a logger that was down still gets them.
EVENT_QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
EVENT_TOPICS: dict[type[Event], str] = {
    Switch: "exec_monitor/switches",
    Recovery: "exec_monitor/recoveries",
    GoalRun: "exec_monitor/goal_runs",
    TaskRun: "exec_monitor/task_runs",
}


def event_message(event: Event) -> Any:
    """The message for an event's topic."""
    if not isinstance(event, Switch):
        return fill_message(getattr(msg, type(event).__name__)(), event)
    message = fill_message(msg.Switch(), replace(event, plans=()))
    message.plans = [fill_message(msg.PlanUtility(), PlanUtility(**row)) for row in event.plans]
    return message


def event_record(kind: type[Event], message: Any) -> Event | None:
    """The event in a message; None if it has a number that no event has."""
    if kind is not Switch:
        event = read_message(kind, message)
    else:
        values = {field.name: getattr(message, field.name) for field in fields(Switch)}
        values["plans"] = tuple(asdict(read_message(PlanUtility, row)) for row in message.plans)
        event = Switch(**values)
    parts = event, *getattr(event, "steps", ())
    numbers = (value for part in parts for value in vars(part).values() if isinstance(value, float))
    return event if all(0 <= number < MAX_SECONDS for number in numbers) else None
