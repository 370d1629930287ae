"""Shows the running goals and the executor's task in a terminal."""

import io
import signal
import sys
import time
from contextlib import redirect_stdout
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy
from rich.console import Console
from rich.live import Live
from rich.text import Text

import exec_monitor.msg as msg
from exec_monitor.cli.driving import Driver
from exec_monitor.cli.output import CommandError, local_time, print_json, print_table
from exec_monitor.cli.task_log import describe_help
from exec_monitor.client import task_text
from exec_monitor.client.monitor_client import DISCOVERY_SECONDS, MonitorClient
from exec_monitor.ros.polling import PolledSubscription

_STALE_SECONDS = 3.0
_OTHER_NODE_SECONDS = 4.0  # How long to wait for the second node once the first is heard.
_FRAME_SECONDS = 0.2
_PIPE_SECONDS = 5.0  # How often unchanged output is repeated when it is not a terminal.
_LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_STATE_FIELDS = "task_id", "goals", "goal", "plan", "elapsed", "position", "step", "step_elapsed"
_NO_MONITOR = "The plan_monitor node is not heard, so running goals are not known."


class Watcher(Driver):
    """Prints what `plan_monitor` and the executor publish. Either node may be missing."""

    def __init__(self, client: MonitorClient, namespace: str) -> None:
        super().__init__(client)
        self._namespace = namespace
        self._progress = PolledSubscription(
            client.node, msg.Progress, "exec_monitor/progress", _LATEST, raw=False
        )
        self._goals: list[Any] | None = None  # None while `plan_monitor` is silent.
        self._heard_at = 0.0
        self._give_up_lines: list[str] = []

    def poll(self) -> None:
        """Takes the messages that have arrived, and drops the goals once they are stale."""
        super().poll()
        for received in self._progress.take():
            self._goals, self._heard_at = list(received.message.goals), time.monotonic()
            self._give_up_lines = task_text.give_up_lines(received.message)
        if time.monotonic() > self._heard_at + _STALE_SECONDS:
            self._goals = None

    def print_once(self, *, as_json: bool) -> None:
        """Prints the current state once. Raises `CommandError` if neither node is running."""
        if not self.spin_until(
            lambda: self._goals is not None or self.tasks.has_answered, DISCOVERY_SECONDS
        ):
            raise CommandError(f"{_NO_MONITOR} {self.tasks.obstacle}")
        self.spin_until(self._has_heard_all, _OTHER_NODE_SECONDS)
        if as_json:
            print_json(self._as_json())
        else:
            self._print()

    def follow(self) -> None:
        """Keeps the output up to date until it is interrupted."""
        # So that the terminal gets its cursor back.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        self.spin_until(self._has_heard_all, _OTHER_NODE_SECONDS)
        console = Console()
        if sys.stdout.isatty() and not console.is_dumb_terminal:
            self._redraw(console)
        else:
            self._print_changes()

    def _redraw(self, console: Console) -> None:
        with Live(console=console, auto_refresh=False) as live:
            while True:
                with redirect_stdout(io.StringIO()) as frame:
                    self._print()
                live.update(Text.from_ansi(frame.getvalue().rstrip()), refresh=True)
                self.spin_until(lambda: False, _FRAME_SECONDS)

    def _print_changes(self) -> None:
        shown, due = None, 0.0
        while True:
            is_busy = self._goals or self.tasks.running
            if (summary := self._summary()) != shown or (is_busy and time.monotonic() > due):
                shown, due = summary, time.monotonic() + _PIPE_SECONDS
                print(local_time(time.time()))
                self._print()
                print()
            self.spin_until(lambda: False, _FRAME_SECONDS)

    def _has_heard_all(self) -> bool:
        has_states = all(task.state for task in self.tasks.running)
        return self._goals is not None and self.tasks.is_settled and has_states

    def _summary(self) -> object:
        """Returns what is shown, without the figures that change all the time."""
        goals = self._goals and [
            (bytes(g.goal_id.uuid), g.is_overdue, g.give_up) for g in self._goals
        ]
        tasks = [
            (task.id, task.help, task.state and (task.state.plan, task.state.position))
            for task in self.tasks.running
        ]
        return goals, tasks, self.tasks.obstacle, task_text.last_ending(self.tasks)

    def _notes(self) -> list[str]:
        return list(filter(None, [_NO_MONITOR * (self._goals is None), self.tasks.obstacle]))

    def _lines(self) -> list[str]:
        lines = ["No goal is running."] if self._goals == [] else []
        lines += self._give_up_lines if self._goals is not None else []
        if self.tasks.running:
            task = self.tasks.running[0]
            lines.append(task_text.describe_running(task))
            lines += [describe_help(task.help, self._namespace)] if task.help else []
        elif ending := task_text.last_ending(self.tasks):
            lines.append(ending)
        elif not self.tasks.obstacle:
            lines.append("The executor has no task.")
        return lines + self._notes()

    def _print(self) -> None:
        if self._goals:
            print_table(task_text.GOAL_HEADINGS, map(task_text.goal_cells, self._goals))
        print("\n".join(self._lines()))

    def _as_json(self) -> dict[str, Any]:
        record = None
        if self.tasks.running:
            task = self.tasks.running[0]
            record = {name: getattr(task.state, name, None) for name in _STATE_FIELDS}
            record["help"] = task.help and task_text.help_question(task.help)
        goals = self._goals and [_goal_as_json(goal) for goal in self._goals]
        return {"goals": goals, "task": record, "notes": self._notes()}


def _goal_as_json(goal: Any) -> dict[str, Any]:
    time_left = {name: getattr(goal.time_left, name) for name in ("q05", "q50", "q95")}
    return {
        "action": goal.action,
        "elapsed": goal.elapsed,
        "success_probability": goal.success_probability if goal.is_estimated else None,
        "time_left": time_left if goal.is_estimated else None,
        "is_overdue": goal.is_overdue,
        "give_up": goal.give_up,
        "advice": goal.advice,
    }
