"""Lays a task's tree out in pixels, for the plot, the report and the dashboard to paint.

Each node has a line of its own, so no size of tree makes names overlap. There are only boxes and
texts, each with a `kind` that chooses its ink.
"""

import math
import textwrap
import unicodedata
from bisect import bisect
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from exec_monitor.assessment.answer import TreeNode
from exec_monitor.assessment.tree_rows import (
    HEADINGS,
    MAX_ROWS,
    TreeRow,
    footnotes,
    legend,
    tree_rows,
)

FONT_PIXELS, ROW_PIXELS, MIN_WIDTH = 12, 20, 720


class Ink(NamedTuple):
    """A colour, or none for the colour of text, and its opacity."""

    colour: str = ""
    opacity: float = 1.0


INKS = {
    "text": Ink(),
    "faint": Ink(opacity=0.65),
    "branch": Ink(opacity=0.4),
    "badge": Ink(opacity=0.13),
    "track": Ink(opacity=0.1),
    "stripe": Ink(opacity=0.04),
    "leaf": Ink("#2f8fd0", 0.3),
    "chance": Ink("#2f8fd0"),
    "risk": Ink("#d55e00"),
    "risk_inside": Ink("#d55e00", 0.4),
    "mark": Ink("#c2408f"),
}
_MARGIN, _GAP, _INDENT, _BADGE, _BAR, _LINE = 6, 12, 18, 16, 44, 16
_BARS = ("Chance", "Share of risk")


class Box(NamedTuple):
    """A filled rectangle."""

    kind: str
    x: float
    y: float
    width: float
    height: float


class Text(NamedTuple):
    """A line of text whose middle is at height `y`. Its `anchor` is "start", "middle" or "end"."""

    kind: str
    x: float
    y: float
    text: str
    anchor: str = "start"
    is_bold: bool = False


class TreeDrawing:
    """The shapes of one tree. Row `n` lies between `top_of(n)` and `top_of(n + 1)`."""

    def __init__(self, nodes: Sequence[TreeNode], width: int, most_rows: int = MAX_ROWS) -> None:
        self.rows = tree_rows(nodes, most_rows)
        self.width = max(width, MIN_WIDTH)
        self.boxes: list[Box] = []
        self.texts: list[Text] = []
        self._parents = {row.parent for row in self.rows}
        self._add_stripes()
        right = self.width - _MARGIN + 0.0
        for column in reversed(range(len(HEADINGS))):
            right = self._add_column(column, right)
        self._add_nodes(right)
        self.height = self._add_notes()

    @staticmethod
    def top_of(row: int) -> int:
        """Returns where a row begins. The headings are above row 0."""
        return (row + 1) * ROW_PIXELS + _MARGIN

    def row_at(self, y: float) -> TreeRow | None:
        """Returns the row at a height, if there is one."""
        index = math.floor((y - self.top_of(0)) / ROW_PIXELS)
        return self.rows[index] if 0 <= index < len(self.rows) else None

    def _middle(self, row: int) -> float:
        return self.top_of(row) + ROW_PIXELS / 2

    def _add_stripes(self) -> None:
        for index in range(0, len(self.rows), 2):
            self.boxes.append(Box("stripe", 0, self.top_of(index), self.width, ROW_PIXELS))

    def _add_column(self, column: int, right: float) -> float:
        """Adds a column that ends at `right`, unless it is empty. Returns where the next ends."""
        heading, cells = HEADINGS[column], [row.cells[column] for row in self.rows]
        if not any(cells):
            return right
        end = right - (_BAR + _MARGIN) * (heading in _BARS)
        self.texts.append(Text("text", right, self._middle(-1), heading, "end", is_bold=True))
        for index, (row, cell) in enumerate(zip(self.rows, cells, strict=True)):
            if cell:
                self.texts.append(Text("text", end, self._middle(index), cell, "end"))
            if heading in _BARS:
                self._add_bar(index, row.node, right - _BAR, is_chance=heading == _BARS[0])
        bold_heading = 1.15 * _width(heading)
        return min(right - bold_heading, end - max(map(_width, set(cells)))) - _GAP

    def _add_bar(self, index: int, node: TreeNode, x: float, *, is_chance: bool) -> None:
        share = node.success_probability if is_chance else node.share or None
        if share is not None:
            kind = "chance" if is_chance else "risk_inside" if index in self._parents else "risk"
            y = self._middle(index) - 4
            self.boxes += [Box("track", x, y, _BAR, 8), Box(kind, x, y, _BAR * share, 8)]

    def _add_nodes(self, right: float) -> None:
        """Adds each node's branch, number, label and mark, to the left of `right`."""
        self.texts.append(Text("text", _MARGIN, self._middle(-1), "Node", is_bold=True))
        marks = max((_width(row.mark) + _MARGIN for row in self.rows if row.mark), default=0.0)
        deepest = max((row.node.depth for row in self.rows), default=0)
        indent = min(_INDENT, right / 2 // max(deepest, 1))
        last_children = {row.parent: index for index, row in enumerate(self.rows)}
        for index, row in enumerate(self.rows):
            x, y = _MARGIN + indent * row.node.depth, self._middle(index)
            stem = indent // 2 - 1
            if row.parent is not None:
                self.boxes.append(Box("branch", x - indent + stem, y, indent - stem, 1))
            if last := last_children.get(index):
                top = y + _BADGE / 2
                self.boxes.append(Box("branch", x + stem, top, 1, self._middle(last) - top))
            number = self._number(row)
            badge = max(_BADGE, _width(number) + 4)
            kind = "badge" if last or row.hidden else "leaf"
            self.boxes.append(Box(kind, x, y - _BADGE / 2, badge, _BADGE))
            self.texts.append(Text("faint", x + badge / 2, y, number, "middle"))
            x += badge + _MARGIN
            label = _fitted(row.label, right - marks - x - _width(row.folded)) + row.folded
            self.texts.append(Text("text", x, y, label))
            if row.mark:
                self.texts.append(Text("mark", right, y, row.mark, "end", is_bold=True))

    def _number(self, row: TreeRow) -> str:
        """Returns the last number of a node's position, if it has a position of its own."""
        above = "" if row.parent is None else self.rows[row.parent].node.position
        return row.node.position.rpartition(".")[2] * (row.node.position != above)

    def _add_notes(self) -> int:
        """Adds the footnotes and the legend, and returns the height of it all."""
        y = self.top_of(len(self.rows)) + _LINE
        for mark, note in (*footnotes(self.rows).items(), ("", legend(self.rows))):
            x = _MARGIN + (_width(mark) + _GAP if mark else 0)
            if mark:
                self.texts.append(Text("mark", _MARGIN, y, mark, is_bold=True))
            letters = int((self.width - x - _GAP) / _width(note) * len(note))
            for line in textwrap.wrap(note, letters):
                self.texts.append(Text("text" if mark else "faint", x, y, line))
                y += _LINE
        return y


def _width(text: str) -> float:
    return sum(map(_letter_width, text))


def _letter_width(letter: str) -> float:
    """Estimates for DejaVu Sans, the widest of the usual fonts: the core can measure none."""
    if letter in "mwMW%@…" or unicodedata.east_asian_width(letter) in "WF":
        return FONT_PIXELS
    if letter in "fijlrtI .,:;()[]/'-":
        return 0.37 * FONT_PIXELS
    return (0.64 if letter.isascii() and not letter.isupper() else 0.74) * FONT_PIXELS


def _fitted(text: str, room: float) -> str:
    """Shortens a text in its middle, since long names often differ only at their ends."""
    if _width(text) <= room:
        return text
    room -= _width("…")
    head = bisect(list(accumulate(map(_letter_width, text))), 0.6 * room)
    tail = bisect(list(accumulate(map(_letter_width, reversed(text)))), 0.4 * room)
    return f"{text[:head]}…{text[len(text) - tail :]}"
