"""The drawing of a task's tree in the Assess tab."""

from collections.abc import Sequence
from html import escape
from typing import Any

from python_qt_binding.QtCore import QEvent, QRectF, QSize, Qt
from python_qt_binding.QtGui import QColor, QPainter
from python_qt_binding.QtWidgets import QScrollArea, QToolTip, QWidget

from exec_monitor.assessment import tree_drawing
from exec_monitor.assessment.answer import TreeNode
from exec_monitor.assessment.tree_drawing import ROW_PIXELS, TreeDrawing

_MAX_ROWS = 1_000
_ALIGN = Qt.AlignmentFlag
# For each anchor: the alignment, and the share of a text's box that lies to the left of it.
_ANCHORS = {
    "start": (_ALIGN.AlignLeft, 0.0),
    "middle": (_ALIGN.AlignHCenter, 0.5),
    "end": (_ALIGN.AlignRight, 1.0),
}


class TreeView(QScrollArea):  # type: ignore[misc]
    """Scrolls over a tree, which it lays out to fit its width."""

    def __init__(self) -> None:
        super().__init__()
        self.canvas = TreeCanvas()
        self.setWidget(self.canvas)
        self.setBackgroundRole(self.palette().ColorRole.Base)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)
        self._nodes: Sequence[TreeNode] = ()

    def show_tree(self, nodes: Sequence[TreeNode]) -> None:
        """Replaces the tree."""
        self._nodes = nodes
        self.canvas.show_drawing(TreeDrawing(nodes, self.viewport().width(), _MAX_ROWS))

    def sizeHint(self) -> Any:
        """Returns a small size, so that the layout's stretch factors decide."""
        return QSize(200, 4 * ROW_PIXELS)

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        if self._nodes:
            self.show_tree(self._nodes)


class TreeCanvas(QWidget):  # type: ignore[misc]
    """Paints a tree in the colours of the theme. A row's tooltip has its node in full."""

    def __init__(self) -> None:
        super().__init__()
        self.drawing: TreeDrawing | None = None

    def show_drawing(self, drawing: TreeDrawing) -> None:
        """Replaces the drawing, and takes its size."""
        self.drawing = drawing
        self.resize(drawing.width, drawing.height)
        self.update()

    def event(self, event: Any) -> bool:
        if event.type() == QEvent.Type.ToolTip and self.drawing:
            row = self.drawing.row_at(event.pos().y())
            # Qt reads a tooltip as HTML.
            text = f"<p>{escape(row.description)}</p>" if row else ""
            QToolTip.showText(event.globalPos(), text, self)
            return True
        return bool(super().event(event))

    def paintEvent(self, event: Any) -> None:
        if not self.drawing:
            return
        painter, font = QPainter(self), self.font()
        font.setPixelSize(tree_drawing.FONT_PIXELS)
        top, bottom = event.rect().top() - ROW_PIXELS, event.rect().bottom() + ROW_PIXELS
        for kind, x, y, width, height in self.drawing.boxes:
            if y < bottom and y + height > top:
                painter.fillRect(QRectF(x, y, width, height), self._colour(kind))
        for text in (text for text in self.drawing.texts if top < text.y < bottom):
            font.setBold(text.is_bold)
            painter.setFont(font)
            painter.setPen(self._colour(text.kind))
            (side, left), width = _ANCHORS[text.anchor], self.width()
            box = QRectF(text.x - left * width, text.y - ROW_PIXELS / 2, width, ROW_PIXELS)
            painter.drawText(box, int(side | _ALIGN.AlignVCenter), text.text)
        painter.end()

    def _colour(self, kind: str) -> Any:
        ink = tree_drawing.INKS[kind]
        colour = QColor(ink.colour or self.palette().text().color())
        colour.setAlphaF(ink.opacity)
        return colour
