"""A table of plain text that can be sorted, and keeps its selection as rows change."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from html import escape
from typing import Any, NamedTuple

from python_qt_binding.QtCore import QAbstractTableModel, QSize, Qt
from python_qt_binding.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from exec_monitor.common.outline import indented, outline
from exec_monitor.common.wording import percent, span

_ROLES, _ALIGN = Qt.ItemDataRole, Qt.AlignmentFlag
_MAX_COLUMN_WIDTH = 420


class Cell(NamedTuple):
    """A cell that shows text and sorts by a number."""

    text: str
    number: float


Row = Sequence[str | Cell]


def time_cell(seconds: float) -> Cell:
    """Makes a cell for a Unix time, in the local zone. It shows hundredths, to tell rows apart."""
    moment = datetime.fromtimestamp(seconds).astimezone()
    return Cell(moment.strftime("%Y-%m-%d %H:%M:%S.%f")[:-4], seconds)


def seconds_cell(seconds: float) -> Cell:
    """Makes a cell for a duration. It shows a dash for NaN."""
    return Cell(span(seconds), seconds) if math.isfinite(seconds) else Cell("-", -1.0)


def percent_cell(share: float) -> Cell:
    """Makes a cell for a share from 0 to 1. It shows a dash for NaN."""
    return Cell(percent(share), share) if math.isfinite(share) else Cell("-", -1.0)


def text_of(cell: str | Cell) -> str:
    """Returns the text that a cell shows."""
    return cell if isinstance(cell, str) else cell.text


class TextTable(QTableView):  # type: ignore[misc]
    """A read-only table whose rows are identified by their first cell.

    A heading that starts with `>` aligns its column to the right. With `sort_by`, the user can sort
    the table, and it starts in descending order of that column.
    """

    def __init__(self, *headings: str, sort_by: int | None = None) -> None:
        super().__init__()
        self._model = _TableModel(headings)
        self.setModel(self._model)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setAlternatingRowColors(True)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 8)
        header = self.horizontalHeader()
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setResizeContentsPrecision(30)
        header.setMaximumSectionSize(_MAX_COLUMN_WIDTH * 10)
        header.setStretchLastSection(True)
        header.setHighlightSections(False)
        self._selected = ""
        self.selectionModel().currentRowChanged.connect(self._keep_selection)
        self._model.layoutChanged.connect(self._select_again)
        self._model.modelReset.connect(self._select_again)
        if sort_by is not None:
            self.setSortingEnabled(True)
            self.sortByColumn(sort_by, Qt.SortOrder.DescendingOrder)

    def show_rows(self, rows: Sequence[Row], parents: Mapping[str, str] | None = None) -> None:
        """Replaces the rows. One that has a parent stays indented under it, in any order."""
        self._model.replace(rows, parents or {})

    def texts(self) -> list[list[str]]:
        """Returns the text of each row, in the order shown."""
        return [list(map(text_of, row)) for row in self._model.rows]

    def selected(self) -> list[str]:
        """Returns the selected row, or else the first. It is empty if the table has no rows."""
        rows = self._model.rows
        return list(map(text_of, rows[max(self.currentIndex().row(), 0)])) if rows else []

    def sizeHint(self) -> Any:
        """Returns a small size, so that the layout's stretch factors decide."""
        return QSize(200, 4 * self.fontMetrics().height())

    def sizeHintForColumn(self, column: int) -> int:
        return int(min(super().sizeHintForColumn(column) + 4, _MAX_COLUMN_WIDTH))

    def _keep_selection(self, current: Any) -> None:
        if current.isValid():
            self._selected = text_of(self._model.rows[current.row()][0])

    def _select_again(self, *_: object) -> None:
        names = [text_of(row[0]) for row in self._model.rows]
        if self._selected in names:
            self.setAutoScroll(False)
            self.selectRow(names.index(self._selected))
            self.setAutoScroll(True)


class _TableModel(QAbstractTableModel):  # type: ignore[misc]
    def __init__(self, headings: Sequence[str]) -> None:
        super().__init__()
        self.rows: list[Row] = []
        self._unsorted: Sequence[Row] = []
        self._parents: Mapping[str, str] = {}
        self._depths: dict[str, int] = {}
        self._headings = headings
        self._order: tuple[int, bool] | None = None

    def replace(self, rows: Sequence[Row], parents: Mapping[str, str]) -> None:
        if (rows, parents) != (self._unsorted, self._parents):
            self._unsorted, self._parents = rows, parents
            self._sort_rows()

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        self._order = column, order == Qt.SortOrder.DescendingOrder
        self._sort_rows()

    def rowCount(self, _parent: Any = None) -> int:
        return len(self.rows)

    def columnCount(self, _parent: Any = None) -> int:
        return len(self._headings)

    def headerData(self, section: int, orientation: Any, role: int = _ROLES.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        return self._cell_data(self._headings[section].removeprefix(">"), section, role)

    def data(self, index: Any, role: int = _ROLES.DisplayRole) -> Any:
        text = text_of(self.rows[index.row()][index.column()])
        if index.column() == 0:
            text = indented(text, self._depths.get(text, 0))
        # Qt reads a tooltip as HTML.
        is_tooltip = role == _ROLES.ToolTipRole and len(text) > 40
        return (
            f"<p>{escape(text)}</p>" if is_tooltip else self._cell_data(text, index.column(), role)
        )

    def _cell_data(self, text: str, column: int, role: int) -> Any:
        if role == _ROLES.TextAlignmentRole:
            side = _ALIGN.AlignRight if self._headings[column][:1] == ">" else _ALIGN.AlignLeft
            return int(side | _ALIGN.AlignVCenter)
        return f" {text} " if role == _ROLES.DisplayRole else None

    def _sort_rows(self) -> None:
        rows = list(self._unsorted)
        if self._order:
            column, is_descending = self._order
            rows.sort(key=lambda row: _sort_key(row[column]), reverse=is_descending)
        by_name = {text_of(row[0]): row for row in rows} if self._parents else {}
        self._depths = outline(list(by_name), self._parents)
        rows = [by_name[name] for name in self._depths] or rows
        if len(rows) == len(self.rows):
            self.layoutAboutToBeChanged.emit()
            self.rows = rows
            self.layoutChanged.emit()
        else:
            self.beginResetModel()
            self.rows = rows
            self.endResetModel()


def _sort_key(cell: str | Cell) -> tuple[float, str]:
    return (0.0, cell.casefold()) if isinstance(cell, str) else (cell.number, "")
