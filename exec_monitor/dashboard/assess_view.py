"""Asks about a task."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from python_qt_binding.QtWidgets import QDoubleSpinBox, QLineEdit, QPushButton

from exec_monitor.assessment.run_state import REPORTED
from exec_monitor.assessment.wording import percent
from exec_monitor.dashboard.parts import Section, Text, View, missing, side_by_side, stack
from exec_monitor.dashboard.plot import Plot
from exec_monitor.dashboard.robot_link import RobotLink
from exec_monitor.dashboard.table import Row, Table

_SHOWN_NOTES, _SHOWN_STEPS = 4, 100


class AssessView(View):
    """What goes with failure takes seconds, so it is asked for only once there is an answer."""

    TITLE = "Assess"
    WANTS_OVERVIEW = True

    def __init__(self) -> None:
        super().__init__()
        self.task, self.deadline, self.button = QLineEdit(), QDoubleSpinBox(), QPushButton("Assess")
        self.task.setPlaceholderText("A script call, or actions with ';' between them")
        self.deadline.setRange(0, 1e6)
        self.deadline.setDecimals(0)
        self.deadline.setPrefix("Within ")
        self.deadline.setSuffix(" s")
        self.deadline.setSpecialValueText("No deadline")
        self.summary, self.why, self._notes = Text(is_bold=True), Text(), Text()
        self.steps = Table("Step", "Call", ">Stops here", ">Of the risk", "Because")
        self.plot = Plot("Seconds", "Done by then, %")
        self._steps = Section("Weak steps", self.steps)
        self._duration = Section("Duration, given success", self.plot)
        details = side_by_side((self._steps, 3), (self._duration, 2))
        self._answer = Section("", stack(None, self.summary, (details, 1), self.why, self._notes))
        stack(self, side_by_side((self.task, 1), self.deadline, self.button), (self._answer, 1))
        self._wanted: dict[str, Any] | None = None
        self._asked: dict[str, Any] = {}
        self._shown: Any = None
        self._is_explained = True
        self.task.returnPressed.connect(self.ask)
        self.button.clicked.connect(self.ask)

    def ask(self) -> None:
        """About the task as it is typed."""
        self._wanted = {"task": self.task.text(), "deadline": self.deadline.value()}

    def refresh(self, link: RobotLink, nodes: Collection[str]) -> None:
        assess, explain = link.assess, link.explain
        if self._wanted:
            self._asked, self._wanted = self._wanted, None
            assess.ask(**self._asked, percentiles=True)
        if assess.is_waiting or not assess.reply:
            waiting = "Asking..." * assess.is_waiting
            self._answer.hint(
                missing("assessor", nodes) or waiting or assess.problem or _hint(link)
            )
            return
        self._answer.hint("")
        if assess.reply is not self._shown:
            self._show(assess.reply)
            self._is_explained = False
        # The assessor explains one task at a time, so the last must be let finish.
        if not (self._is_explained or explain.is_waiting):
            explain.ask(task=self._asked["task"])
            self._is_explained = True
        found = explain.reply.summary if explain.reply else explain.problem
        self.why.say(f"Why: {'looking at the log...' if explain.is_waiting else found}")

    def _show(self, reply: Any) -> None:
        self._shown = reply
        self.summary.say(reply.summary)
        self._notes.say("\n".join(f"Note: {note}" for note in reply.notes[:_SHOWN_NOTES]))
        self.steps.show_rows([_row(risk) for risk in reply.failures[:_SHOWN_STEPS]])
        self._steps.hint("" if reply.failures else "No step can fail.")
        seconds, deadline = list(reply.duration.percentiles), self._asked["deadline"]
        is_timed = seconds and math.isfinite(seconds[0])
        self._duration.hint("" if is_timed else "A step has no timed success yet.")
        if is_timed:
            self.plot.show_lines([""], np.column_stack([seconds, range(1, len(seconds) + 1)]))
            self.plot.show_marks([deadline] * bool(deadline), "deadline")
            ends = [seconds[0], seconds[-1], *[deadline] * bool(deadline)]
            self.plot.setRange(xRange=(min(ends), max(ends)), yRange=(0, 100), padding=0.08)


def _hint(link: RobotLink) -> str:
    known = link.overview.reply.actions[:3] if link.overview.reply else []
    example = "; ".join(action.action for action in known) or "undock; navigate_to_pose; dock"
    return f"Type a task and press Enter. For example: {example}"


def _row(risk: Any) -> Row:
    reason = risk.causes[0].reason if risk.causes else REPORTED
    return risk.position, risk.step, percent(risk.probability), percent(risk.share), reason
