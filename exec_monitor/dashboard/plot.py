"""A plot in the colours of the theme, whose lines differ in their dashes too."""

from collections.abc import Sequence
from html import escape
from itertools import cycle
from typing import Any

# It must come first, so that pyqtgraph takes the Qt binding that rqt has chosen.
from python_qt_binding.QtCore import QEvent, QSize, Qt

# isort: split
import numpy as np
import pyqtgraph as pg

# After Okabe and Ito's palette, which suits colour blindness, and both light and dark themes.
COLOURS = ("#2f8fd0", "#e07b00", "#009e73", "#cc79a7", "#999999")
_STYLES = Qt.PenStyle
_DASHES = _STYLES.SolidLine, _STYLES.DashLine, _STYLES.DotLine, _STYLES.DashDotLine
MAX_LINES = 8


class Plot(pg.PlotWidget):  # type: ignore[misc]
    """A plot of lines, bars and markers. It escapes names, which pyqtgraph would read as HTML."""

    _titles: tuple[str, str] | None = None

    def __init__(self, x_title: str, y_title: str) -> None:
        super().__init__()
        self.names: list[str] = []
        self.marks: list[float] = []
        self._titles = x_title, y_title
        self._lines: list[Any] = []
        self._marks: list[Any] = []
        self._bars = pg.BarGraphItem(x0=[], x1=[], height=[], brush=COLOURS[0])
        self.addItem(self._bars)
        self._legend = self.addLegend(offset=(8, 4), colCount=3)
        self.setMenuEnabled(False)
        self.setMouseEnabled(x=False, y=False)
        self.hideButtons()
        self.showGrid(y=True, alpha=0.15)
        self.getAxis("left").setStyle(maxTickLevel=0)
        self.setMinimumHeight(110)
        self.getAxis("left").setWidth(58)
        self._follow_theme()

    def show_lines(self, names: Sequence[str], points: Any) -> None:
        """Draws a line for each name. A row of `points` has x, and then a y for each name."""
        if (names := list(names[:MAX_LINES])) != self.names:
            for line in self._lines:
                self.removeItem(line)
            self.names = names
            styles = zip(names, cycle(COLOURS), cycle(_DASHES))
            self._lines = [
                self.plot(name=escape(name[:40]) or None, pen=pg.mkPen(colour, width=2, style=dash))
                for name, colour, dash in styles
            ]
            self._follow_theme()
        points = np.asarray(points, dtype=float)
        for column, line in enumerate(self._lines, start=1):
            has_points = len(points) and np.isfinite(points[:, column]).any()
            line.setData(
                *((points[:, 0], points[:, column]) if has_points else ([], [])), connect="finite"
            )

    def show_bars(self, edges: Sequence[float], counts: Sequence[int]) -> None:
        """Draws a histogram."""
        self._bars.setOpts(x0=np.array(edges[:-1]), x1=np.array(edges[1:]), height=np.array(counts))

    def show_marks(self, positions: Sequence[float], label: str) -> None:
        """Draws a labelled vertical line at each position."""
        if len(positions) != len(self._marks):
            for mark in self._marks:
                self.removeItem(mark)
            self._marks = [
                pg.InfiniteLine(label=label, labelOpts={"position": 0.12}) for _ in positions
            ]
            for mark in self._marks:
                self.addItem(mark, ignoreBounds=True)
            self._follow_theme()
        self.marks = list(positions)
        for mark, position in zip(self._marks, positions, strict=True):
            mark.setValue(position)

    def sizeHint(self) -> Any:
        """Returns a small size, because pyqtgraph's would squeeze the tables beside the plot."""
        return QSize(200, self.minimumHeight())

    def changeEvent(self, event: Any) -> None:
        if event.type() == QEvent.Type.PaletteChange and self._titles:
            self._follow_theme()
        super().changeEvent(event)

    def _follow_theme(self) -> None:
        foreground, background = self.palette().text().color(), self.palette().base().color()
        self.setBackground(background)
        for side, title in zip(("bottom", "left"), self._titles or (), strict=True):
            axis = self.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setPen(foreground)
            axis.setTextPen(foreground)
            axis.setLabel(title, color=foreground.name())
        self._bars.setOpts(pen=background)
        background.setAlpha(200)
        self._legend.setBrush(background)
        for _, label in self._legend.items:
            label.setText(label.text, color=foreground)
        for mark in self._marks:
            mark.setPen(pg.mkPen(foreground, style=_STYLES.DashLine))
            mark.label.setColor(foreground)
