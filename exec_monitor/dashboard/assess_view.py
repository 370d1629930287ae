"""The Assess tab: assesses a task, and runs it."""

import math
import time
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from python_qt_binding.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QLineEdit, QWidget

from exec_monitor.assessment.answer import TreeNode
from exec_monitor.assessment.run_state import REPORTED
from exec_monitor.common.wording import percent
from exec_monitor.dashboard.components import (
    TabView,
    TextLabel,
    TitledBox,
    button,
    missing_node_hint,
    side_by_side,
    stack,
)
from exec_monitor.dashboard.plot import Plot
from exec_monitor.dashboard.robot_link import RobotLink
from exec_monitor.dashboard.run_panel import RunnableTask, RunPanel
from exec_monitor.dashboard.table import Row, TextTable
from exec_monitor.dashboard.tree_view import TreeView
from exec_monitor.domain import DomainError
from exec_monitor.domain.conditions import Literal, parse_literals
from exec_monitor.msg import WhatIf
from exec_monitor.ros.conversions import read_message

FRESH_SECONDS = 300.0
_SHOWN_NOTES, _SHOWN_STEPS = 4, 100
_FACT_BUTTONS = {True: "Set true", False: "Set false", None: "Unset"}


class _Form(NamedTuple):
    """What the user has typed."""

    task: str
    deadline: float
    facts: str
    start_at: str


class _SentRequest(NamedTuple):
    """A request that was sent to a robot, with the last task that had ended there."""

    form: _Form
    link: RobotLink
    time: float
    last_task: object


class AssessView(TabView):
    """Assesses the task that the user types, explains its failures, and offers to run it.

    The explanation takes seconds, so it is requested only after the assessment has come. So does
    the tree, which is requested only while its box is ticked.
    """

    TITLE = "Assess"
    WANTS_OVERVIEW = WANTS_PLACES = True

    def __init__(self) -> None:
        super().__init__()
        self.task, self.deadline, self.facts = QLineEdit(), QDoubleSpinBox(), QLineEdit()
        self.assess_button = button("Assess", self.ask)
        self.facts.setPlaceholderText("What if these facts hold: lid_open and not holding(gear)")
        self.task.setPlaceholderText("A script call, or actions with ';' between them")
        self.start_at = PlaceBox("Start where it last was")
        self.deadline.setRange(0, 1e6)
        self.deadline.setDecimals(0)
        self.deadline.setPrefix("Within ")
        self.deadline.setSuffix(" s")
        self.deadline.setSpecialValueText("No deadline")
        self.summary, self.why, self._notes = TextLabel(is_bold=True), TextLabel(), TextLabel()
        self.steps = TextTable("Step", "Call", ">Stops here", ">Share of risk", "Reason")
        self.plot = Plot("Time, s", "Finished by then, %")
        self.tree, self.wants_tree = TreeView(), QCheckBox("Draw the tree")
        self._steps = TitledBox("Steps most likely to fail", self.steps)
        self._duration = TitledBox("Duration, given success", self.plot)
        self.start_facts, self.run_panel = (
            FactsPanel(self.facts, self.ask),
            RunPanel(self._runnable_task),
        )
        tables = stack(None, (self._steps, 1), (self.tree, 3), (self.start_facts, 1))
        details = side_by_side((tables, 3), (self._duration, 2))
        self._answer = TitledBox("", stack(None, self.summary, (details, 1), self.why, self._notes))
        stack(
            self,
            side_by_side((self.task, 1), self.start_at, self.deadline, self.assess_button),
            side_by_side((self.facts, 1), self.wants_tree, self.run_panel.run),
            self.run_panel,
            (self._answer, 1),
            self.run_panel.why_disabled,
        )
        self._unsent: _Form | None = None
        self._sent: _SentRequest | None = None
        self._is_answered = False  # The assessment is on screen, or why there is none.
        self._shown: Any = None
        self._is_explained = True
        self.wants_tree.toggled.connect(self._toggle_tree)
        self.task.returnPressed.connect(self.ask)
        self.facts.returnPressed.connect(self.ask)
        self.start_at.lineEdit().returnPressed.connect(self.ask)

    def ask(self) -> None:
        """Requests an assessment of the task as it is typed."""
        self._unsent, self._is_answered = self._form(), False

    def forget(self) -> None:
        """Drops the assessment, as when another robot is chosen."""
        self._unsent = self._sent = None
        self.run_panel.refresh()

    def refresh(self, link: RobotLink, nodes: Collection[str]) -> None:
        assess = link.assess
        if form := self._unsent:
            self._unsent = None
            self._sent = _SentRequest(form, link, time.monotonic(), _last_task(link))
            assess.ask(
                task=form.task,
                deadline=form.deadline,
                what_if=WhatIf(state=form.facts),
                percentiles=True,
                start_at=form.start_at,
                tree=self.wants_tree.isChecked(),
            )
        self.start_at.offer(link.places.reply)
        no_assessor = missing_node_hint("assessor", nodes)
        if self._sent and assess.reply and not assess.is_waiting:
            self._answer.show_hint("")
            self._show_answer(link, self._sent.form)
        else:
            waiting = "Asking..." * assess.is_waiting
            self._answer.show_hint(no_assessor or waiting or assess.problem or _hint(link))
        self._is_answered = bool(no_assessor) or not assess.is_waiting
        self.run_panel.refresh()

    def hideEvent(self, event: Any) -> None:
        self.run_panel.dismiss()
        super().hideEvent(event)

    def _toggle_tree(self, is_wanted: bool) -> None:
        if is_wanted and self._sent:
            self.ask()

    def _form(self) -> _Form:
        task, facts, start_at = self.task.text(), self.facts.text(), self.start_at.currentText()
        return _Form(task.strip(), self.deadline.value(), facts.strip(), start_at.strip())

    def _runnable_task(self) -> RunnableTask | str:
        """Returns the task that may be run, or a sentence that says why none may."""
        sent = self._sent
        if not (sent and sent.form.task and self._is_answered):
            return "To run a task, assess it first."
        if sent.form != self._form():
            return "The task or its settings have changed. To run it, assess it again."
        if sent.form.start_at:
            return "A task runs from where the robot is. To run it, assess it with no start."
        link = sent.link
        if link.tasks.running:
            return "Another task can be run once this one has ended."
        if sent.last_task is not _last_task(link) or time.monotonic() > sent.time + FRESH_SECONDS:
            return "The assessment may be out of date. To run the task, assess it again."
        is_assessed = bool(link.assess.reply) and not link.assess.is_waiting
        task, deadline, facts, _ = sent.form
        return link.tasks.obstacle or RunnableTask(link, task, deadline, facts, is_assessed)

    def _show_answer(self, link: RobotLink, form: _Form) -> None:
        explain = link.explain
        if link.assess.reply is not self._shown:
            self._show_assessment(link.assess.reply, form)
            self._is_explained = False
        has_tree = self.wants_tree.isChecked() and bool(self._shown.tree)
        self.tree.setVisible(has_tree)
        for replaced in (self._steps, self._duration):
            replaced.setVisible(not has_tree)
        # The assessor explains one task at a time, so the last must finish first.
        if not (self._is_explained or explain.is_waiting):
            explain.ask(task=form.task)
            self._is_explained = True
        explanation = explain.problem
        if explain.reply:
            explanation = "\n".join([explain.reply.summary, *explain.reply.errors[:_SHOWN_NOTES]])
        self.why.show_text(f"Why: {'looking at the log...' if explain.is_waiting else explanation}")

    def _show_assessment(self, reply: Any, form: _Form) -> None:
        self._shown = reply
        self.start_facts.show_facts(form.facts, reply.assumed)
        self.summary.show_text(reply.summary)
        self._notes.show_text("\n".join(f"Note: {note}" for note in reply.notes[:_SHOWN_NOTES]))
        self.tree.show_tree([read_message(TreeNode, node) for node in reply.tree])
        self.steps.show_rows([_row(risk) for risk in reply.failures[:_SHOWN_STEPS]])
        self._steps.show_hint("" if reply.failures else "No step can fail.")
        seconds, deadline = list(reply.duration.percentiles), form.deadline
        is_timed = seconds and math.isfinite(seconds[0])
        self._duration.show_hint("" if is_timed else "A step has no success with a duration yet.")
        if is_timed:
            self.plot.show_lines([""], np.column_stack([seconds, range(1, len(seconds) + 1)]))
            self.plot.show_marks([deadline] * bool(deadline), "deadline")
            ends = [seconds[0], seconds[-1], *[deadline] * bool(deadline)]
            self.plot.setRange(xRange=(min(ends), max(ends)), yRange=(0, 100), padding=0.08)


def _last_task(link: RobotLink) -> object:
    return link.tasks.ended[-1] if link.tasks.ended else None


def _hint(link: RobotLink) -> str:
    known = link.overview.reply.actions[:3] if link.overview.reply else []
    example = "; ".join(action.action for action in known) or "undock_robot; navigate_to_pose"
    return f"Type a task and press Enter. For example: {example}"


def _row(risk: Any) -> Row:
    reason = risk.causes[0].reason if risk.causes else REPORTED
    return risk.position, risk.step, percent(risk.probability), percent(risk.share), reason


class PlaceBox(QComboBox):  # type: ignore[misc]
    """Takes the name of a place, and offers the known ones. It is hidden until there are any."""

    def __init__(self, placeholder: str) -> None:
        super().__init__()
        self.setEditable(True)
        self.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(len(placeholder) - 6)
        self.lineEdit().setPlaceholderText(placeholder)
        self._names: list[str] = []
        self.hide()

    def offer(self, reply: Any) -> None:
        """Lists the places in a reply of `Places.srv`, and keeps what the user has typed."""
        names = sorted(place.name for place in reply.places) if reply else []
        if names != self._names and not self.view().isVisible():
            self._names, typed = names, self.currentText()
            self.clear()
            self.addItems(["", *names])
            self.setEditText(typed)
        self.setVisible(bool(names or self.currentText()))


class FactsPanel(TitledBox):
    """Lists the facts that an assessment starts from, with buttons to set them.

    The buttons edit the text in `field`, which is the only record of what the user has set.
    """

    def __init__(self, field: QLineEdit, on_change: Callable[[], None]) -> None:
        self.table = TextTable("Fact", "Value", "Source")
        self.buttons = {
            value: button(label, partial(self._set, value))
            for value, label in _FACT_BUTTONS.items()
        }
        controls = side_by_side(*self.buttons.values(), (QWidget(), 1))
        super().__init__("Facts at the start", stack(None, (self.table, 1), controls))
        self._field, self._on_change = field, on_change

    def show_facts(self, given: str, assumed: Sequence[str]) -> None:
        """Lists the user's facts and the assumed ones. The panel is hidden if there are none."""
        sources = [("you", given), *(("assumed", text) for text in assumed)]
        rows = [
            (str(fact), str(holds).lower(), source)
            for source, text in sources
            for fact, holds in _try_parse(text) or ()
        ]
        self.table.show_rows(sorted(rows))
        if not self.table.currentIndex().isValid():
            self.table.selectRow(0)
        self.setVisible(bool(rows))

    def _set(self, value: bool | None) -> None:
        given, row = _try_parse(self._field.text()), self.table.selected()
        # A field that cannot be read is left as typed, and the assessor says what is wrong with it.
        if given is not None and row and (selected := _try_parse(row[0])):
            fact = selected[0].fact
            literals = [each for each in given if each.fact != fact]
            literals += [] if value is None else [Literal(fact, value)]
            self._field.setText(" and ".join(map(str, literals)))
        self._on_change()


def _try_parse(text: str) -> Sequence[Literal] | None:
    try:
        return parse_literals(text)
    except DomainError:
        return None
