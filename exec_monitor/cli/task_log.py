"""Prints a running task's progress as lines of text."""

from typing import Any, TextIO

from exec_monitor.client.task_client import RemoteTask
from exec_monitor.client.task_text import help_question, step_name
from exec_monitor.common.wording import span
from exec_monitor.domain.calls import clean_text

# A wait for the first step is reported only if it lasts longer than this.
_REPORT_WAIT_SECONDS = 1.0


class TaskLog:
    """Prints each plan, each step as it starts and ends, and each request for help."""

    def __init__(self, stream: TextIO, namespace: str) -> None:
        self._stream, self._namespace = stream, namespace
        self._steps: dict[str, Any] = {}  # Those that are running, by position.
        self._seen_at = 0.0  # The task's time when they were last heard of.
        self._plan: tuple[int, str] | None = None
        self._help_id = self._waiting_for = ""

    def follow(self, task: RemoteTask) -> None:
        """Prints what has changed since the last poll."""
        for state in task.news:
            failures = {step.position: step.reason for step in state.ended_steps}
            running = {step.position: step for step in state.running_steps}
            for position in list(self._steps):
                if position in failures or position not in running:
                    self._end_step(position, state.elapsed, failures.get(position, ""))
            self._show_plan(state)
            for position in running:
                if position not in self._steps:
                    self._print(state.elapsed, f"{step_name(running[position])}: started")
            self._steps, self._seen_at = running, state.elapsed
        if task.help and task.help.id != self._help_id:
            self._help_id = task.help.id
            self._print(task.state.elapsed, describe_help(task.help, self._namespace))

    def finish(self, task: RemoteTask) -> None:
        """Prints the end of the last steps, unless they may still be running."""
        result = task.result
        if not result or result.error_code == result.STILL_MOVING:
            return
        # No state follows the last steps, so only the result can say that one failed.
        for position, step in list(self._steps.items()):
            message, prefix = clean_text(result.error_msg), f"{step_name(step)}: "
            has_failed = result.error_code == result.STEP_FAILED and message.startswith(prefix)
            failure = message.removeprefix(prefix).removesuffix(".") if has_failed else ""
            self._end_step(position, result.duration, failure)

    def _show_plan(self, state: Any) -> None:
        if state.waiting_for:
            if state.elapsed > _REPORT_WAIT_SECONDS and state.waiting_for != self._waiting_for:
                self._waiting_for = state.waiting_for
                self._print(state.elapsed, f"Not begun: {clean_text(state.waiting_for)}")
        elif state.plan and (state.revision, state.plan) != self._plan:
            # A plain task is its own first plan.
            if state.goals or state.goal or (self._plan and self._plan[1]):
                self._print(state.elapsed, f"Plan: {clean_text(state.plan)}")
            self._plan = state.revision, state.plan
        elif self._plan is None and state.elapsed > _REPORT_WAIT_SECONDS:
            self._plan = state.revision, ""
            self._print(state.elapsed, "The executor is choosing a plan")

    def _end_step(self, position: str, elapsed: float, failure: str) -> None:
        step = self._steps.pop(position)
        took = max(step.elapsed + elapsed - self._seen_at, 0.0)
        how = f"failed after {span(took)}: {clean_text(failure)}" if failure else ""
        self._print(elapsed, f"{step_name(step)}: {how or f'ended after {span(took)}'}")

    def _print(self, elapsed: float, text: str) -> None:
        print(f"{elapsed:6.1f} s  {text}", file=self._stream, flush=True)


def describe_help(request: Any, namespace: str) -> str:
    """Describes a request for help, and the command that answers it."""
    where = f" --namespace {namespace}" if namespace else ""
    return (
        f"Help is needed. {help_question(request)}\n"
        f"Answer with one of: exec-monitor answer retry|done|give_up{where}"
    )
