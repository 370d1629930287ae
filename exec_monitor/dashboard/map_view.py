"""The Map tab: the places, the times between them, and where trips fail or stall."""

import math
from collections.abc import Collection
from html import escape
from typing import Any

from python_qt_binding.QtCore import QEvent, QLineF, QPointF, QRectF, Qt
from python_qt_binding.QtGui import QColor, QPainter, QPen
from python_qt_binding.QtWidgets import QToolTip, QWidget

from exec_monitor.assessment.places import drawing
from exec_monitor.assessment.places.site_map import (
    NO_PLACES,
    Place,
    Route,
    SiteMap,
    is_out_of_reach,
)
from exec_monitor.dashboard.components import (
    TabView,
    TextLabel,
    TitledBox,
    missing_node_hint,
    side_by_side,
    stack,
)
from exec_monitor.dashboard.robot_link import RobotLink
from exec_monitor.dashboard.table import Cell, Row, TextTable, seconds_cell
from exec_monitor.ros.conversions import read_message

_OPACITY = {"grid": 0.1, "route": 0.16}
_FAINT_TEXT, _STALL_FILL = 0.65, 0.45


class MapView(TabView):
    """Shows the map, beside the places and the routes to the selected one."""

    TITLE = "Map"
    WANTS_PLACES = True

    def __init__(self) -> None:
        super().__init__()
        self.canvas, self._notes = MapCanvas(), TextLabel()
        counts = ">Arrived", ">Median"
        self.places = TextTable("Place", *counts, "Remark", sort_by=1)
        self.routes = TextTable("From", *counts, "Path", sort_by=1)
        self._routes = TitledBox("", self.routes)
        tables = stack(None, (TitledBox("Places", self.places), 1), (self._routes, 1))
        content = side_by_side((self.canvas, 5), (tables, 3))
        self._content = TitledBox(
            "", stack(None, (content, 1), TextLabel(drawing.LEGEND), self._notes)
        )
        stack(self, self._content)
        self._reply: Any = None
        self._map: SiteMap | None = None

    def refresh(self, link: RobotLink, nodes: Collection[str]) -> None:
        query = link.places
        if query.reply is not self._reply:
            self._reply = query.reply
            self._show(query.reply and read_message(SiteMap, query.reply))
        absent = missing_node_hint("assessor", nodes) or query.problem or "Asking..."
        self._content.show_hint(NO_PLACES * (not self._map.places) if self._map else absent)
        if self._map and (row := self.places.selected()):
            self._routes.title.show_text(f"Routes to {row[0]}")
            routes = (route for route in self._map.routes if route.destination == row[0])
            self.routes.show_rows([_route_row(route) for route in routes])

    def _show(self, site_map: SiteMap | None) -> None:
        if site_map and site_map != self._map:
            self.canvas.show_map(site_map)
            self.places.show_rows([_place_row(place) for place in site_map.places])
            self._notes.show_text("\n".join(f"Note: {note}" for note in site_map.notes))
        self._map = site_map


class MapCanvas(QWidget):  # type: ignore[misc]
    """Paints a site's map in the colours of the theme. A mark's tooltip describes it."""

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(240, 180)
        self.drawing: drawing.Drawing | None = None
        self._map: SiteMap | None = None

    def show_map(self, site_map: SiteMap) -> None:
        """Replaces the map."""
        self._map = site_map
        self.drawing = drawing.Drawing(site_map, self.width(), self.height())
        self.update()

    def resizeEvent(self, _event: Any) -> None:
        if self._map:
            self.show_map(self._map)

    def event(self, event: Any) -> bool:
        if event.type() == QEvent.Type.ToolTip and self.drawing:
            point = event.pos().x(), event.pos().y()
            under = (m for m in self.drawing.marks if math.dist((m.x, m.y), point) <= m.radius + 3)
            # Qt reads a tooltip as HTML.
            text = "".join(f"<p>{escape(mark.title)}</p>" for mark in under)
            QToolTip.showText(event.globalPos(), text, self)
            return True
        return bool(super().event(event))

    def paintEvent(self, _event: Any) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(self.rect(), self.palette().base())
        if self.drawing:
            for line in self.drawing.lines:
                painter.setPen(QPen(self._colour(line.kind, _OPACITY[line.kind]), line.width))
                painter.drawLine(QLineF(line.x1, line.y1, line.x2, line.y2))
            for mark in self.drawing.marks:
                self._paint_mark(painter, mark)
            for label in self.drawing.labels:
                self._paint_label(painter, label)
        painter.end()

    def _paint_mark(self, painter: Any, mark: drawing.Mark) -> None:
        kind, x, y, radius, _ = mark
        fill = {"stall": _STALL_FILL, "out_of_reach": 0.0}.get(kind, 1.0)
        painter.setPen(QPen(self._colour(kind), 2))
        painter.setBrush(self._colour(kind, fill))
        if kind == "robot":
            painter.drawRect(QRectF(x - radius, y - radius, 2 * radius, 2 * radius))
        elif kind != "failure":
            painter.drawEllipse(QPointF(x, y), radius, radius)
        if kind in ("failure", "out_of_reach"):
            arm = 0.7 * radius
            painter.drawLine(QLineF(x - arm, y - arm, x + arm, y + arm))
            painter.drawLine(QLineF(x - arm, y + arm, x + arm, y - arm))

    def _paint_label(self, painter: Any, label: drawing.Label) -> None:
        background, font = self.palette().base().color(), self.font()
        background.setAlphaF(0.7)
        font.setPixelSize(drawing.FONT_PIXELS)
        kind = "" if label.kind == "place" else label.kind
        painter.setPen(self._colour(kind, _FAINT_TEXT if kind in _OPACITY else 1.0))
        for index, text in enumerate(label.lines):
            font.setBold(index == 0 and len(label.lines) > 1)
            painter.setFont(font)
            top = label.top + index * drawing.LINE_PIXELS
            box = QRectF(label.left, top, label.width, drawing.LINE_PIXELS)
            flags = int(Qt.AlignmentFlag.AlignCenter) | int(Qt.TextFlag.TextDontClip)
            painter.fillRect(painter.boundingRect(box, flags, text), background)
            painter.drawText(box, flags, text)

    def _colour(self, kind: str, opacity: float = 1.0) -> Any:
        colour = QColor(drawing.COLOURS.get(kind) or self.palette().text().color())
        colour.setAlphaF(opacity)
        return colour


def _record(each: Place | Route) -> list[Cell]:
    arrived = Cell(f"{each.successes:,} of {each.successes + each.failures:,}", each.attempts)
    return [arrived, seconds_cell(math.nan if each.median_seconds is None else each.median_seconds)]


def _place_row(place: Place) -> Row:
    remark = "✗ never reached" if is_out_of_reach(place) else ""
    return place.name, *_record(place), ": ".join(filter(None, (remark, place.error)))


def _route_row(route: Route) -> Row:
    metres = route.path_length
    path = Cell(f"{metres:.1f} m", metres) if metres else Cell("-", -1.0)
    return route.origin, *_record(route), path
