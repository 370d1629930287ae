"""The Run button, and the confirmation that must follow it."""

import time
from collections.abc import Callable
from typing import NamedTuple

from python_qt_binding.QtWidgets import QCheckBox, QFrame

from exec_monitor.dashboard.components import TextLabel, button, side_by_side, stack
from exec_monitor.dashboard.robot_link import RobotLink

CONFIRM_SECONDS = 30.0


class RunnableTask(NamedTuple):
    """A task that may be run, because its assessment is on screen, or why there is none."""

    link: RobotLink
    task: str
    deadline: float
    facts: str
    is_assessed: bool


class RunPanel(QFrame):  # type: ignore[misc]
    """Asks the user to confirm a run. The task is sent in the click that confirms it, or never.

    `runnable_task` returns the task that may be run now, or a sentence that says why none may.
    """

    def __init__(self, runnable_task: Callable[[], RunnableTask | str]) -> None:
        super().__init__()
        self.run, self.why_disabled = button("Run...", self._open), TextLabel()
        self.question, self._facts_note = TextLabel(is_bold=True), TextLabel()
        self.facts_are_true = QCheckBox("These facts are true now. Tell the executor.")
        self.confirm, self.back = (
            button("Move the robot", self._send),
            button("Back", self.dismiss),
        )
        warning = TextLabel(
            "Stand clear: the robot moves at once, and continues if this window is closed."
        )
        # A double click on Run must not land on the confirmation, so that is at the other side.
        controls = side_by_side(self.confirm, self.back, (warning, 1))
        stack(self, self.question, self._facts_note, self.facts_are_true, controls)
        self.layout().setContentsMargins(8, 8, 8, 8)
        self.setFrameShape(QFrame.Shape.StyledPanel)
        self._runnable_task = runnable_task
        self._pending: RunnableTask | None = None
        self._expires_at = 0.0
        self.dismiss()

    def refresh(self) -> None:
        """Closes the confirmation if it has timed out, or if the task to run has changed."""
        runnable = self._runnable_task()
        if runnable != self._pending or time.monotonic() > self._expires_at:
            self.dismiss()
        self.run.setEnabled(isinstance(runnable, RunnableTask) and not self._pending)
        self.why_disabled.show_text("" if isinstance(runnable, RunnableTask) else runnable)
        can_confirm = self._pending and (not self._pending.facts or self.facts_are_true.isChecked())
        self.confirm.setEnabled(bool(can_confirm))

    def dismiss(self) -> None:
        """Closes the confirmation without running the task."""
        self._pending = None
        self.facts_are_true.setChecked(False)
        self.hide()

    def _open(self) -> None:
        if not isinstance(runnable := self._runnable_task(), RunnableTask):
            return
        self._pending, self._expires_at = runnable, time.monotonic() + CONFIRM_SECONDS
        caveat = "" if runnable.is_assessed else ", with no assessment"
        self.question.show_text(
            f"On the robot {runnable.link.namespace}{caveat}, run {runnable.task}?"
        )
        self._facts_note.show_text(
            runnable.facts
            and f"The assessment assumed: {runnable.facts}. The executor would keep these facts, "
            "also for later tasks. To run without them, clear them and assess again."
        )
        self.facts_are_true.setVisible(bool(runnable.facts))
        self.show()
        self.refresh()

    def _send(self) -> None:
        self.refresh()
        if (runnable := self._pending) and self.confirm.isEnabled():
            runnable.link.tasks.send(
                task=runnable.task, state=runnable.facts, deadline=runnable.deadline
            )
            self.refresh()
