"""Running goals and tasks in words, for the command line and the dashboard.

What other nodes wrote comes out as one printable line.
"""

from typing import Any

from exec_monitor.action import ExecuteTask
from exec_monitor.client.task_client import RemoteTask, TaskClient
from exec_monitor.common.wording import percent, span
from exec_monitor.domain.calls import clean_text
from exec_monitor.msg import TaskRun

GOAL_HEADINGS = "Action", ">Running for", ">Time left (5% to 95%)", ">Chance", "State"
MAY_BE_MOVING = "The robot may still be moving."

_SHOWN_RECORDS = 3
_Result = ExecuteTask.Result
_OUTCOMES = {_Result.NONE: TaskRun.SUCCEEDED, _Result.CANCELLED: TaskRun.CANCELLED}
_REFUSALS = _Result.INVALID_REQUEST, _Result.INVALID_DOMAIN, _Result.BUSY


def goal_cells(goal: Any) -> tuple[str, ...]:
    """The cells of a `GoalProgress`, under `GOAL_HEADINGS`."""
    action, left = clean_text(goal.action), goal.time_left
    if not goal.is_estimated:
        return action, span(goal.elapsed), "-", "-", "No timed success to go by yet"
    return (
        action,
        span(goal.elapsed),
        f"{span(left.q50)} ({span(left.q05)} to {span(left.q95)})",
        percent(goal.success_probability),
        "⚠ Give up" if goal.give_up else "⚠ Overdue" if goal.is_overdue else "On time",
    )


def give_up_lines(progress: Any) -> list[str]:
    """The advice in a `Progress`, and what it would have saved where that is most."""
    advice = (f"Give up {goal.action}. {goal.advice}" for goal in progress.goals if goal.give_up)
    best = sorted(progress.give_up_records, key=lambda record: -record.saving)[:_SHOWN_RECORDS]
    records = (f"{record.action}: {record.summary}" for record in best)
    return list(map(clean_text, (*advice, *records)))


def step_name(state: Any) -> str:
    """The step of a `TaskState` or a `RunningStep`, such as `Step 2, grip(0.0)`."""
    return clean_text(f"Step {state.position}, {state.step}")


def help_question(request: Any) -> str:
    """What a `HelpRequest` is about, without its list of answers."""
    return clean_text(request.question.rpartition(" Answer ")[0] or request.question)


def describe_running(task: RemoteTask) -> str:
    """Where a running task stands."""
    state = task.state
    if task.is_cancelling:
        return "Cancelling the task, and waiting for the robot to stop."
    if state is None:
        return "A task is starting."
    subject = clean_text(state.plan or state.goal or ", ".join(state.goals))
    sentence = f"Running {subject or 'a task'}, for {span(state.elapsed)} so far."
    if task.help:
        return f"{sentence} It is waiting for help."
    if steps := state.running_steps:
        each = (f"{step_name(step)}, has run for {span(step.elapsed)}." for step in steps)
        return " ".join((sentence, *each))
    return sentence if state.plan else f"{sentence} It is being checked or planned."


def outcome_of(task: RemoteTask) -> str:
    """The task's outcome, as one of the constants of `TaskRun`."""
    result = task.result
    return str(_OUTCOMES.get(result.error_code, TaskRun.FAILED) if result else TaskRun.UNFINISHED)


def is_still_moving(task: RemoteTask) -> bool | None:
    """Whether a goal of the task has outlived it; None if that is not known."""
    return bool(task.result.error_code == _Result.STILL_MOVING) if task.result else None


def describe_ending(task: RemoteTask) -> str:
    """How a task ended. After our own cancel, it also says whether the robot has stopped."""
    if (result := task.result) is None:
        return f"{task.problem or 'The task has not ended.'} {MAY_BE_MOVING}"
    code, reason, took = result.error_code, clean_text(result.error_msg), span(result.duration)
    if code == _Result.STILL_MOVING:
        return f"The robot has not stopped. {reason}"
    if code in _REFUSALS:
        return f"The task was refused. {reason}"
    if code == _Result.NONE:
        sentence = f"The task succeeded in {took}{'' if result.in_time else ', past its deadline'}."
    elif code == _Result.CANCELLED:
        reason = reason.removeprefix("The task was cancelled.").strip()
        sentence = f"The task was cancelled after {took}. {reason}".strip()
    else:
        sentence = f"The task failed after {took}. {reason}"
    return f"{sentence} The robot has stopped." if task.is_cancelling else sentence


def last_ending(tasks: TaskClient) -> str:
    """How the last task ended, passing over other clients' that met a busy executor."""
    for task in reversed(tasks.ended):
        if task.is_own or not task.result or task.result.error_code != _Result.BUSY:
            return describe_ending(task)
    return ""
