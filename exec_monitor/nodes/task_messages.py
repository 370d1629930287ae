"""Converts between the executor's records and ROS messages."""

from dataclasses import asdict, fields, replace
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

import exec_monitor.msg as msg
from exec_monitor.behaviours.mission import Mission
from exec_monitor.behaviours.world import World
from exec_monitor.experience.switch import Switch
from exec_monitor.nodes import records
from exec_monitor.utility.monitor import PlanUtility

# Kept, so that a logger that was down still gets them.
SWITCH_QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def task_state(mission: Mission, world: World) -> Any:
    """Where a task stands."""
    entry, step, is_interruptible = mission.place()
    state = msg.TaskState(
        task_id=mission.id,
        revision=mission.revision,
        goals=mission.goals,
        elapsed=mission.stopwatch.read(),
        facts=sorted(map(str, world.facts)),
        plan=mission.last_plan if mission.running >= 0 else "",
        plan_index=mission.running,
        failed_plans=sorted(mission.failed),
        entry=entry,
        is_interruptible=is_interruptible,
    )
    if step:
        state.step, state.position = str(step.act.call), step.act.site.number
        state.step_elapsed = step.elapsed
        state.goal_id.uuid = list(step.goal_id or bytes(16))
    return state


def switch_message(switch: Switch) -> Any:
    """A switch, for the `switches` topic."""
    message = records.fill(msg.Switch(), replace(switch, plans=()))
    message.plans = [records.fill(msg.PlanUtility(), PlanUtility(**row)) for row in switch.plans]
    return message


def switch_record(message: Any) -> Switch:
    """The switch in a message."""
    values = {field.name: getattr(message, field.name) for field in fields(Switch)}
    values["plans"] = tuple(asdict(records.read(PlanUtility, row)) for row in message.plans)
    return Switch(**values)
