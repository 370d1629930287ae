"""A table of plain text that can be sorted, and keeps its selection as rows change."""

from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

from python_qt_binding.QtCore import QAbstractTableModel, QSize, Qt
from python_qt_binding.QtWidgets import QAbstractItemView, QHeaderView, QTableView

_ROLES, _ALIGN = Qt.ItemDataRole, Qt.AlignmentFlag
_WIDEST_COLUMN = 420


class Cell(NamedTuple):
    """Text that sorts by a number."""

    text: str
    number: float


Row = Sequence[str | Cell]


def text_of(cell: str | Cell) -> str:
    """What is shown."""
    return cell if isinstance(cell, str) else cell.text


class Table(QTableView):  # type: ignore[misc]
    """A heading that starts with `>` aligns its column right. The first cell names a row."""

    def __init__(self, *headings: str, sort_by: int | None = None) -> None:
        """With `sort_by` it can be sorted, and starts with that column falling."""
        super().__init__()
        self._model = _Model(headings)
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
        header.setMaximumSectionSize(_WIDEST_COLUMN * 10)
        header.setStretchLastSection(True)
        header.setHighlightSections(False)
        self._selected = ""
        self.selectionModel().currentRowChanged.connect(self._keep_selection)
        self._model.layoutChanged.connect(self._select_again)
        self._model.modelReset.connect(self._select_again)
        if sort_by is not None:
            self.setSortingEnabled(True)
            self.sortByColumn(sort_by, Qt.SortOrder.DescendingOrder)

    def show_rows(self, rows: Sequence[Row]) -> None:
        """Replaces the rows."""
        self._model.replace(rows)

    def texts(self) -> list[list[str]]:
        """The rows as they are shown."""
        return [list(map(text_of, row)) for row in self._model.rows]

    def selected(self) -> list[str]:
        """The selected row, or else the first; empty if there is none."""
        rows = self._model.rows
        return list(map(text_of, rows[max(self.currentIndex().row(), 0)])) if rows else []

    def sizeHint(self) -> Any:
        """Small, so that the layout's shares decide."""
        return QSize(200, 4 * self.fontMetrics().height())

    def sizeHintForColumn(self, column: int) -> int:
        return int(min(super().sizeHintForColumn(column) + 4, _WIDEST_COLUMN))

    def _keep_selection(self, current: Any) -> None:
        if current.isValid():
            self._selected = text_of(self._model.rows[current.row()][0])

    def _select_again(self, *_: object) -> None:
        names = [text_of(row[0]) for row in self._model.rows]
        if self._selected in names:
            self.setAutoScroll(False)
            self.selectRow(names.index(self._selected))
            self.setAutoScroll(True)


class _Model(QAbstractTableModel):  # type: ignore[misc]
    def __init__(self, headings: Sequence[str]) -> None:
        super().__init__()
        self.rows: list[Row] = []
        self._given: Sequence[Row] = []
        self._headings = headings
        self._order: tuple[int, bool] | None = None

    def replace(self, rows: Sequence[Row]) -> None:
        if rows != self._given:
            self._given = rows
            self._arrange()

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        self._order = column, order == Qt.SortOrder.DescendingOrder
        self._arrange()

    def rowCount(self, _parent: Any = None) -> int:
        return len(self.rows)

    def columnCount(self, _parent: Any = None) -> int:
        return len(self._headings)

    def headerData(self, section: int, orientation: Any, role: int = _ROLES.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        return self._shown(self._headings[section].removeprefix(">"), section, role)

    def data(self, index: Any, role: int = _ROLES.DisplayRole) -> Any:
        text = text_of(self.rows[index.row()][index.column()])
        # Qt reads a tooltip as HTML.
        is_tip = role == _ROLES.ToolTipRole and len(text) > 40
        return f"<p>{escape(text)}</p>" if is_tip else self._shown(text, index.column(), role)

    def _shown(self, text: str, column: int, role: int) -> Any:
        if role == _ROLES.TextAlignmentRole:
            side = _ALIGN.AlignRight if self._headings[column][:1] == ">" else _ALIGN.AlignLeft
            return int(side | _ALIGN.AlignVCenter)
        return f" {text} " if role == _ROLES.DisplayRole else None

    def _arrange(self) -> None:
        rows = list(self._given)
        if self._order:
            column, is_falling = self._order
            rows.sort(key=lambda row: _key(row[column]), reverse=is_falling)
        if len(rows) == len(self.rows):
            self.layoutAboutToBeChanged.emit()
            self.rows = rows
            self.layoutChanged.emit()
        else:
            self.beginResetModel()
            self.rows = rows
            self.endResetModel()


def _key(cell: str | Cell) -> tuple[float, str]:
    return (0.0, cell.casefold()) if isinstance(cell, str) else (cell.number, "")
