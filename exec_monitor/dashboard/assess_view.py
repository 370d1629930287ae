"""Asks about a task, and runs it."""

import math
import time
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from python_qt_binding.QtWidgets import QDoubleSpinBox, QLineEdit

from exec_monitor.assessment.run_state import REPORTED
from exec_monitor.common.wording import percent
from exec_monitor.dashboard.facts_panel import FactsPanel
from exec_monitor.dashboard.parts import Text, TitledBox, View, button, missing, side_by_side, stack
from exec_monitor.dashboard.plot import Plot
from exec_monitor.dashboard.robot_link import RobotLink
from exec_monitor.dashboard.run_panel import Offer, RunPanel
from exec_monitor.dashboard.table import Row, Table
from exec_monitor.msg import WhatIf

FRESH_SECONDS = 300.0
_SHOWN_NOTES, _SHOWN_STEPS = 4, 100


class _Form(NamedTuple):
    task: str
    deadline: float
    facts: str


class _Asked(NamedTuple):
    """A question that was put to a robot, with the last task that had ended there."""

    form: _Form
    link: RobotLink
    time: float
    last_task: object


class AssessView(View):
    """What goes with failure takes seconds, so it is asked for only once there is an answer."""

    TITLE = "Assess"
    WANTS_OVERVIEW = True

    def __init__(self) -> None:
        super().__init__()
        self.task, self.deadline, self.facts = QLineEdit(), QDoubleSpinBox(), QLineEdit()
        self.button = button("Assess", self.ask)
        self.facts.setPlaceholderText("What if these facts hold: lid_open and not holding(gear)")
        self.task.setPlaceholderText("A script call, or actions with ';' between them")
        self.deadline.setRange(0, 1e6)
        self.deadline.setDecimals(0)
        self.deadline.setPrefix("Within ")
        self.deadline.setSuffix(" s")
        self.deadline.setSpecialValueText("No deadline")
        self.summary, self.why, self._notes = Text(is_bold=True), Text(), Text()
        self.steps = Table("Step", "Call", ">Stops here", ">Of the risk", "Because")
        self.plot = Plot("Seconds", "Done by then, %")
        self._steps = TitledBox("Weak steps", self.steps)
        self._duration = TitledBox("Duration, given success", self.plot)
        self.start, self.runner = FactsPanel(self.facts, self.ask), RunPanel(self._offer)
        tables = stack(None, (self._steps, 1), (self.start, 1))
        details = side_by_side((tables, 3), (self._duration, 2))
        self._answer = TitledBox("", stack(None, self.summary, (details, 1), self.why, self._notes))
        stack(
            self,
            side_by_side((self.task, 1), self.deadline, self.button),
            side_by_side((self.facts, 1), self.runner.run),
            self.runner,
            (self._answer, 1),
            self.runner.obstacle,
        )
        self._wanted: _Form | None = None
        self._asked: _Asked | None = None
        self._has_verdict = False  # The answer is in sight, or else why there is none.
        self._shown: Any = None
        self._is_explained = True
        self.task.returnPressed.connect(self.ask)
        self.facts.returnPressed.connect(self.ask)

    def ask(self) -> None:
        """About the task as it is typed."""
        self._wanted, self._has_verdict = self._form(), False

    def forget(self) -> None:
        """Drops the question, as when another robot is chosen."""
        self._wanted = self._asked = None
        self.runner.refresh()

    def refresh(self, link: RobotLink, nodes: Collection[str]) -> None:
        assess = link.assess
        if form := self._wanted:
            self._wanted = None
            self._asked = _Asked(form, link, time.monotonic(), _last_task(link))
            what_if = WhatIf(state=form.facts)
            assess.ask(task=form.task, deadline=form.deadline, what_if=what_if, percentiles=True)
        absence = missing("assessor", nodes)
        if self._asked and assess.reply and not assess.is_waiting:
            self._answer.hint("")
            self._follow(link, self._asked.form)
        else:
            waiting = "Asking..." * assess.is_waiting
            self._answer.hint(absence or waiting or assess.problem or _hint(link))
        self._has_verdict = bool(absence) or not assess.is_waiting
        self.runner.refresh()

    def hideEvent(self, event: Any) -> None:
        self.runner.withdraw()
        super().hideEvent(event)

    def _form(self) -> _Form:
        return _Form(self.task.text().strip(), self.deadline.value(), self.facts.text().strip())

    def _offer(self) -> Offer | str:
        """The task that may be run, or else why there is none."""
        asked = self._asked
        if not (asked and asked.form.task and self._has_verdict):
            return "To run a task, assess it first."
        if asked.form != self._form():
            return "The question has changed. To run it, assess it first."
        link = asked.link
        if link.tasks.running:
            return "Another task can be run once this one has ended."
        if asked.last_task is not _last_task(link) or time.monotonic() > asked.time + FRESH_SECONDS:
            return "The assessment may be out of date. To run the task, assess it again."
        is_assessed = bool(link.assess.reply) and not link.assess.is_waiting
        return link.tasks.obstacle or Offer(link, *asked.form, is_assessed)

    def _follow(self, link: RobotLink, form: _Form) -> None:
        explain = link.explain
        if link.assess.reply is not self._shown:
            self._show(link.assess.reply, form)
            self._is_explained = False
        # The assessor explains one task at a time, so the last must be let finish.
        if not (self._is_explained or explain.is_waiting):
            explain.ask(task=form.task)
            self._is_explained = True
        found = explain.reply.summary if explain.reply else explain.problem
        self.why.say(f"Why: {'looking at the log...' if explain.is_waiting else found}")

    def _show(self, reply: Any, form: _Form) -> None:
        self._shown = reply
        self.start.show_facts(form.facts, reply.assumed)
        self.summary.say(reply.summary)
        self._notes.say("\n".join(f"Note: {note}" for note in reply.notes[:_SHOWN_NOTES]))
        self.steps.show_rows([_row(risk) for risk in reply.failures[:_SHOWN_STEPS]])
        self._steps.hint("" if reply.failures else "No step can fail.")
        seconds, deadline = list(reply.duration.percentiles), form.deadline
        is_timed = seconds and math.isfinite(seconds[0])
        self._duration.hint("" if is_timed else "A step has no timed success yet.")
        if is_timed:
            self.plot.show_lines([""], np.column_stack([seconds, range(1, len(seconds) + 1)]))
            self.plot.show_marks([deadline] * bool(deadline), "deadline")
            ends = [seconds[0], seconds[-1], *[deadline] * bool(deadline)]
            self.plot.setRange(xRange=(min(ends), max(ends)), yRange=(0, 100), padding=0.08)


def _last_task(link: RobotLink) -> object:
    return link.tasks.ended[-1] if link.tasks.ended else None


def _hint(link: RobotLink) -> str:
    known = link.overview.reply.actions[:3] if link.overview.reply else []
    example = "; ".join(action.action for action in known) or "undock; navigate_to_pose; dock"
    return f"Type a task and press Enter. For example: {example}"


def _row(risk: Any) -> Row:
    reason = risk.causes[0].reason if risk.causes else REPORTED
    return risk.position, risk.step, percent(risk.probability), percent(risk.share), reason
