"""What the views are made of."""

import math
from collections.abc import Callable, Collection
from datetime import datetime

from python_qt_binding.QtCore import Qt
from python_qt_binding.QtWidgets import QHBoxLayout, QLabel, QPushButton, QVBoxLayout, QWidget

from exec_monitor.common.wording import span
from exec_monitor.dashboard.robot_link import RobotLink
from exec_monitor.dashboard.table import Cell

_LONGEST_TEXT = 2_000


class Text(QLabel):  # type: ignore[misc]
    """Plain text, whatever it looks like. It takes no room while it is empty."""

    def __init__(self, text: str = "", *, is_bold: bool = False) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        self.setMinimumWidth(1)
        font = self.font()
        font.setBold(is_bold)
        self.setFont(font)
        self.setText(text)
        if not text:
            self.hide()

    def say(self, text: str) -> None:
        """Replaces the text."""
        self.setText(text[:_LONGEST_TEXT])
        self.setVisible(bool(text))


class TitledBox(QWidget):  # type: ignore[misc]
    """A title over some content, or over a hint of what to do while there is none."""

    def __init__(self, title: str, content: QWidget) -> None:
        super().__init__()
        self.title, self._hint, self._content = Text(title, is_bold=True), Text(), content
        self._hint.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._hint.setMargin(12)
        stack(self, self.title, (self._hint, 1), (content, 1))

    def hint(self, text: str) -> None:
        """With no text, the content is shown."""
        self._hint.say(text)
        self._content.setVisible(not text)


class View(QWidget):  # type: ignore[misc]
    """One tab. Only the one in sight is refreshed."""

    TITLE = ""
    WANTS_SENSOR = WANTS_OVERVIEW = False

    def refresh(self, link: RobotLink, nodes: Collection[str]) -> None:
        """`nodes` are those that are alive."""
        raise NotImplementedError


def stack(parent: QWidget | None, *parts: QWidget | tuple[QWidget, int]) -> QWidget:
    """One under another. A number beside a part is its share of the spare room."""
    return _laid_out(QVBoxLayout, parent, parts)


def side_by_side(*parts: QWidget | tuple[QWidget, int]) -> QWidget:
    """The same, from left to right."""
    return _laid_out(QHBoxLayout, None, parts)


def button(label: str, on_click: Callable[[], None]) -> QPushButton:
    """A button that Enter never presses."""
    made = QPushButton(label)
    made.setAutoDefault(False)
    made.clicked.connect(lambda *_: on_click())
    return made


def time_cell(seconds: float) -> Cell:
    """Calendar seconds in the user's zone, to a hundredth, so that they can name a row."""
    moment = datetime.fromtimestamp(seconds).astimezone()
    return Cell(moment.strftime("%Y-%m-%d %H:%M:%S.%f")[:-4], seconds)


def seconds_cell(seconds: float) -> Cell:
    """A dash for NaN."""
    return Cell(span(seconds), seconds) if math.isfinite(seconds) else Cell("-", -1.0)


def missing(node: str, nodes: Collection[str]) -> str:
    """A hint, if the node is not alive."""
    cure = "Start it with: ros2 launch exec_monitor monitor.launch.xml"
    return "" if node in nodes else f"The {node} node is not running. {cure}"


def _laid_out(
    kind: type, parent: QWidget | None, parts: Collection[QWidget | tuple[QWidget, int]]
) -> QWidget:
    widget = QWidget() if parent is None else parent
    layout = kind(widget)
    if not isinstance(parent, View):
        layout.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        layout.addWidget(*(part if isinstance(part, tuple) else (part,)))
    return widget
