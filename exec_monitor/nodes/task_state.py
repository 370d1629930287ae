"""Says where the executor's task stands."""

from typing import Any

import exec_monitor.msg as msg
from exec_monitor.behaviours.job import Job
from exec_monitor.behaviours.world import World


def task_state(job: Job, world: World) -> Any:
    """A `TaskState`."""
    entry, step, is_interruptible = job.place()
    state = msg.TaskState(
        task_id=job.id,
        revision=job.revision,
        goals=job.goals,
        elapsed=job.stopwatch.read(),
        facts=sorted(map(str, world.facts)),
        goal=job.goal,
        plan=job.last_plan if job.running >= 0 else "",
        plan_index=job.running,
        failed_plans=sorted(job.failed),
        entry=entry,
        is_interruptible=is_interruptible,
        waiting_for=job.waiting_for,
        step_failure=job.steps[-1].reason if job.steps else "",
    )
    if step:
        state.step, state.position = str(step.act.call), step.act.site.number
        state.step_elapsed = step.elapsed
        state.goal_id.uuid = list(step.goal_id or bytes(16))
    return state
