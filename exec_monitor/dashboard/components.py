"""The small widgets, layouts and hints that the views are built from."""

from collections.abc import Callable, Collection

from python_qt_binding.QtCore import Qt
from python_qt_binding.QtWidgets import QHBoxLayout, QLabel, QPushButton, QVBoxLayout, QWidget

from exec_monitor.dashboard.robot_link import RobotLink

_MAX_TEXT_LENGTH = 2_000


class TextLabel(QLabel):  # type: ignore[misc]
    """A label that shows plain text, never HTML. It takes no room while it is empty."""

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

    def show_text(self, text: str) -> None:
        """Replaces the text."""
        self.setText(text[:_MAX_TEXT_LENGTH])
        self.setVisible(bool(text))


class TitledBox(QWidget):  # type: ignore[misc]
    """A title over some content, or over a hint of what to do while there is none."""

    def __init__(self, title: str, content: QWidget) -> None:
        super().__init__()
        self.title, self._hint, self._content = TextLabel(title, is_bold=True), TextLabel(), content
        self._hint.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._hint.setMargin(12)
        stack(self, self.title, (self._hint, 1), (content, 1))

    def show_hint(self, text: str) -> None:
        """Shows a hint in place of the content, or the content if the text is empty."""
        self._hint.show_text(text)
        self._content.setVisible(not text)


class TabView(QWidget):  # type: ignore[misc]
    """One tab of the dashboard. Only the visible tab is refreshed.

    The `WANTS_` flags say what to fetch from the robot while the tab is visible.
    """

    TITLE = ""
    WANTS_SENSOR = WANTS_OVERVIEW = WANTS_PLACES = False

    def refresh(self, link: RobotLink, nodes: Collection[str]) -> None:
        """Shows the latest data. `nodes` are the names of the monitor's live nodes."""
        raise NotImplementedError


def stack(parent: QWidget | None, *parts: QWidget | tuple[QWidget, int]) -> QWidget:
    """Lays out widgets from top to bottom. A number beside a widget is its stretch factor."""
    return _lay_out(QVBoxLayout, parent, parts)


def side_by_side(*parts: QWidget | tuple[QWidget, int]) -> QWidget:
    """Lays out widgets from left to right. A number beside a widget is its stretch factor."""
    return _lay_out(QHBoxLayout, None, parts)


def button(label: str, on_click: Callable[[], None]) -> QPushButton:
    """Makes a button that the Enter key never presses."""
    push_button = QPushButton(label)
    push_button.setAutoDefault(False)
    push_button.clicked.connect(lambda *_: on_click())
    return push_button


def missing_node_hint(node: str, nodes: Collection[str]) -> str:
    """Returns a hint to start a node, or empty text if the node is running."""
    advice = "Start it with: ros2 launch exec_monitor monitor.launch.xml"
    return "" if node in nodes else f"The {node} node is not running. {advice}"


def overview_hint(link: RobotLink, nodes: Collection[str]) -> str:
    """Says why there is no overview from the assessor. Returns empty text if there is one."""
    query = link.overview
    return (
        "" if query.reply else missing_node_hint("assessor", nodes) or query.problem or "Asking..."
    )


def _lay_out(
    layout_type: type, parent: QWidget | None, parts: Collection[QWidget | tuple[QWidget, int]]
) -> QWidget:
    widget = QWidget() if parent is None else parent
    layout = layout_type(widget)
    if not isinstance(parent, TabView):
        layout.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        layout.addWidget(*(part if isinstance(part, tuple) else (part,)))
    return widget
