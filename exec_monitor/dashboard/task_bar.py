"""The executor's task, with its Cancel button. It stands above every view."""

from python_qt_binding.QtWidgets import QWidget

from exec_monitor.client.task_client import RemoteTask, TaskClient
from exec_monitor.client.task_text import describe_running, last_ending
from exec_monitor.dashboard.parts import Text, button, side_by_side, stack


class TaskBar(QWidget):  # type: ignore[misc]
    """Where the task stands, whoever started it, or how the last one ended."""

    def __init__(self) -> None:
        super().__init__()
        self.text = Text(is_bold=True)
        self.cancel = button("Cancel the task", self._cancel)
        stack(self, side_by_side((self.text, 1), self.cancel))
        self._running: list[RemoteTask] = []

    def refresh(self, tasks: TaskClient) -> None:
        """The button stays in its place, so that nothing moves when a task starts."""
        self._running = list(tasks.running)
        self.cancel.setEnabled(bool(tasks.running))
        if tasks.running:
            self.text.say(f"▶ {describe_running(tasks.running[0])}")
        else:
            idle = "The executor has no task." if tasks.has_answered else "No executor is heard."
            self.text.say(last_ending(tasks) or idle)

    def _cancel(self) -> None:
        for task in self._running:
            task.cancel()
