"""The Events tab: failures, switches and recoveries, and the open request for help."""

from collections.abc import Collection
from functools import partial
from typing import Any

from python_qt_binding.QtWidgets import QFrame, QLineEdit

from exec_monitor.client.task_text import help_question
from exec_monitor.dashboard.components import (
    TabView,
    TextLabel,
    TitledBox,
    button,
    overview_hint,
    side_by_side,
    stack,
)
from exec_monitor.dashboard.robot_link import RobotLink
from exec_monitor.dashboard.table import Row, TextTable, time_cell

_ANSWERS = {"retry": "Fixed: continue", "done": "I did the step by hand", "give_up": "Give up"}
_KINDS = {"failure": "✗ Failure", "switch": "⇄ Switch", "recovery": "↻ Recovery"}


class EventsView(TabView):
    """Lists the latest events, and lets the user answer a request for help.

    An answer carries the id of the request that was shown, so it cannot answer a later one.
    """

    TITLE = "Events"
    WANTS_OVERVIEW = True

    def __init__(self) -> None:
        super().__init__()
        self.table = TextTable("Time", "Event", "Call or plan", "Reason", sort_by=0)
        self.question, self.problem, self._detail = (
            TextLabel(is_bold=True),
            TextLabel(),
            TextLabel(),
        )
        self.facts = QLineEdit()
        self.facts.setPlaceholderText("What is true now, if it has changed: on(brush, shelf)")
        self.buttons = {
            answer: button(label, partial(self._answer, answer))
            for answer, label in _ANSWERS.items()
        }
        self.help = QFrame()
        self.help.setFrameShape(QFrame.Shape.StyledPanel)
        warning = TextLabel("Stand clear: unless you give up, the robot moves at once.")
        controls = side_by_side((self.facts, 1), *self.buttons.values())
        stack(self.help, self.question, controls, warning, self.problem)
        self.help.layout().setContentsMargins(8, 8, 8, 8)
        self.help.hide()
        self._events = TitledBox("", stack(None, (self.table, 1), self._detail))
        stack(self, self.help, (self._events, 1))
        self._reply: Any = None
        self._shown_request: tuple[RobotLink, str] | None = None

    def refresh(self, link: RobotLink, nodes: Collection[str]) -> None:
        request = open_request(link, nodes)
        shown = (link, request.id) if request else None
        if shown != self._shown_request:
            self._shown_request, link.answer.problem = shown, ""
            self.facts.clear()
        self.help.setVisible(bool(request))
        if request:
            self.question.show_text(f"⚠ The robot needs help. {help_question(request)}")
            self.problem.show_text(link.answer.problem)
        if (reply := link.overview.reply) is not self._reply:
            self._reply = reply
            self.table.show_rows([_row(each) for each in reply.incidents] if reply else [])
        self._detail.show_text(": ".join(self.table.selected()[2:]))
        empty = "Nothing has gone wrong. Failures, switches and recoveries will be listed here."
        self._events.show_hint(
            "" if reply and reply.incidents else overview_hint(link, nodes) or empty
        )

    def _answer(self, answer: str) -> None:
        if self._shown_request:
            link, request_id = self._shown_request
            link.answer.ask(answer=answer, facts=self.facts.text(), id=request_id)


def open_request(link: RobotLink, nodes: Collection[str]) -> Any:
    """Returns the request for help that a task is waiting on, or None."""
    request, state = link.latest("help"), link.fresh("task_state")
    is_open = request and request.id and state and state.task_id == request.task_id
    return request if is_open and "executor" in nodes else None


def _row(incident: Any) -> Row:
    when = time_cell(incident.time)
    return when, _KINDS.get(incident.kind, incident.kind), incident.subject, incident.reason
