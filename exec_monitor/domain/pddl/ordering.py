"""Puts a PDDL file's sections, and each action's parts, in the order that the parser demands.

Planners such as PlanSys2's take them in any order, so people write them so.
"""

import re
from itertools import pairwise
from typing import NamedTuple

_ACTIONS = (":action", ":durative-action")
_SECTIONS = (
    *(":domain", ":types", ":constants", ":predicates", ":functions", ":action"),
    *(":objects", ":init", ":goal", ":metric"),
)
_ACTION_PARTS = (":parameters", ":duration", ":precondition", ":condition", ":effect")
_PART_MARKS = {2: _ACTION_PARTS, 1: (")",)}  # By depth. An action's bracket ends its last part.
_TOKEN = re.compile(r"[()]|:[\w-]+")
_SECTION = re.compile(r"\(\s*(:[\w-]+)")


class OrderedText(NamedTuple):
    """A text for the parser, and for each of its lines the number of that line in the file."""

    text: str
    lines: list[int]


class _Piece(NamedTuple):
    keyword: str
    start: int
    end: int


def in_standard_order(text: str) -> OrderedText:
    """Reorders a text that has no comments, and whose brackets match."""
    sections, parts = _cuts(text)
    pieces = [_Piece("", 0, sections[0].start)]
    for section in _sorted(sections, _SECTIONS):
        own = _sorted(parts.get(section.start, []), _ACTION_PARTS)
        first = min((part.start for part in own), default=section.end)
        last = max((part.end for part in own), default=section.end)
        pieces += [section._replace(end=first), *own, section._replace(start=last)]
    pieces.append(_Piece("", sections[-1].start, len(text)))
    line_at, line, position = {}, 1, 0
    for start in sorted({piece.start for piece in pieces}):
        line += text.count("\n", position, start)
        line_at[start], position = line, start
    texts = [(line_at[start], text[start:end]) for _, start, end in pieces]
    lines = [first + n for first, each in texts for n in range(each.count("\n") + 1)]
    return OrderedText("\n".join(each for _, each in texts), lines)


def _cuts(text: str) -> tuple[list[_Piece], dict[int, list[_Piece]]]:
    """Returns the sections, with an empty one at the end, and by each action's start its parts."""
    depth, end = 0, len(text)
    sections: list[tuple[str, int]] = []
    parts: dict[int, list[tuple[str, int]]] = {}
    for token in _TOKEN.finditer(text):
        depth += {"(": 1, ")": -1}.get(token[0], 0)
        if token[0] == "(" and depth == 2 and (section := _SECTION.match(text, token.start())):
            keyword = _ACTIONS[0] if section[1] in _ACTIONS else section[1]
            sections.append((keyword, token.start()))
        elif sections and sections[-1][0] in _ACTIONS and token[0] in _PART_MARKS.get(depth, ()):
            parts.setdefault(sections[-1][1], []).append((token[0], token.start()))
        if not depth:
            end = token.start()
            break
    last = _Piece("", end, end)
    return [*_between([*sections, ("", end)]), last], {k: _between(x) for k, x in parts.items()}


def _between(marks: list[tuple[str, int]]) -> list[_Piece]:
    return [_Piece(keyword, start, end) for (keyword, start), (_, end) in pairwise(marks)]


def _sorted(pieces: list[_Piece], order: tuple[str, ...]) -> list[_Piece]:
    return sorted(
        pieces, key=lambda x: order.index(x.keyword) if x.keyword in order else len(order)
    )
