"""Finds the nodes of a BehaviorTree.CPP file in its text, and rewrites them there.

The XML parser gives no offsets, so the tags of a file that is known to load are scanned here.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from exec_monitor.domain.trees.nodes import TreeNode
from exec_monitor.domain.trees.semantics import is_leaf
from exec_monitor.tuning.edits import Edit, Span, line_start, newline_of, reordered, whole_lines
from exec_monitor.tuning.written_step import Settings, WrittenStep

_VALUE = r"""(?:"[^"]*"|'[^']*')"""
_MARKUP = re.compile(
    rf"""<!--.*?-->|<!\[CDATA\[.*?\]\]>|<[?!].*?>|<(?P<tag>/?[^\s/>]+)(?:{_VALUE}|[^>"'])*>""",
    re.DOTALL,
)
_ATTRIBUTE = re.compile(rf"([^\s=]+)\s*=\s*({_VALUE})")
_COMMENT = r"<!--(?:(?!-->)[\s\S])*-->"
# The port that counts a retry's runs, and how many attempts it leaves out.
_COUNTS = {
    "RetryUntilSuccessful": ("num_attempts", 0),
    "RetryUntilSuccesful": ("num_attempts", 0),
    "RecoveryNode": ("number_of_retries", 1),
}
_FALLBACKS = ("Fallback", "AsyncFallback", "FallbackStar", "RoundRobin")


@dataclass
class _Element:
    tag: str
    span: Span
    values: dict[str, Span]  # Where each attribute's value is, inside its quotes.
    children: list["_Element"] = field(default_factory=list)


class TreeSteps:
    """Reads the nodes of one file of trees."""

    def __init__(self, path: Path, text: str) -> None:
        self._path, self._text = path, text
        self._sections = _scan(text).children
        models = (x for each in self._sections if each.tag != "BehaviorTree" for x in each.children)
        self._conditions = {self._id(x) for x in models if x.tag == "Condition"}

    def of_tree(self, name: str, top: TreeNode) -> Iterator[WrittenStep]:
        """Yields the steps of a tree, whose `top` node was read from this file."""
        trees = [each for each in self._sections if each.tag == "BehaviorTree"]
        found = [each for each in trees if self._id(each) == name or len(trees) == 1]
        for tree in found:
            yield from self._steps(top, tree.children[0], (1,), None)

    def _id(self, element: _Element) -> str:
        return self._text[slice(*element.values.get("ID", (0, 0)))].strip()

    def _steps(
        self, node: TreeNode, element: _Element, at: tuple[int, ...], timer: _Element | None
    ) -> Iterator[WrittenStep]:
        """`timer` is the `Timeout` directly around the node, if there is one."""
        step = partial(WrittenStep, file=self._path, position=at)
        if is_leaf(node):
            yield step(
                kind="action",
                rewrite=partial(self._rewrite_leaf, element, timer),
                is_condition=node.tag == "Condition" or node.kind in self._conditions,
                # A halted leaf sets no error code, by which Nav2's trees choose their recovery.
                must_end_itself="error_code_id" in node.ports,
            )
        elif node.kind in _COUNTS and (port := _COUNTS[node.kind][0]) in node.constants:
            count, first = node.count(port, least=-1) or 0, _COUNTS[node.kind][1]
            yield step(
                kind=node.kind,
                attempts=math.inf if count < 0 else count + first,
                fewest_attempts=1 + first,
                rewrite=lambda new: [Edit(element.values[port], str((new.attempts or 1) - first))],
            )
        elif node.kind in _FALLBACKS:
            bare = [child.span for child in element.children]
            spans = whole_lines(self._text, bare, r"[ \t]*", _COMMENT) or bare
            yield step(
                kind=node.kind,
                options=len(spans),
                rewrite=lambda new: reordered(spans, new.order or ()),
            )
        timer = element if node.kind == "Timeout" and "msec" in node.constants else None
        for number, pair in enumerate(zip(node.children, element.children, strict=True), start=1):
            yield from self._steps(*pair, (*at, number), timer)

    def _rewrite_leaf(self, leaf: _Element, timer: _Element | None, new: Settings) -> list[Edit]:
        start, end = span = (timer or leaf).span
        text, milliseconds = self._text[start:end], round(1000 * (new.timeout or 0))
        if new.timeout and timer:
            value = timer.values["msec"]
            text = f"{self._text[start : value.start]}{milliseconds}{self._text[value.end : end]}"
        elif new.timeout:
            text = self._wrapped(text, start, "Timeout", f'msec="{milliseconds}"')
        if new.attempts:
            port = f'num_attempts="{new.attempts}"'
            text = self._wrapped(text, start, "RetryUntilSuccessful", port)
        return [Edit(span, text)]

    def _wrapped(self, inner: str, start: int, tag: str, port: str) -> str:
        """Puts a decorator around the text that stood at `start`, on lines of its own if it was."""
        indent = self._text[line_start(self._text, start) : start]
        if indent.strip():
            return f"<{tag} {port}>{inner}</{tag}>"
        unit = re.search(r"^[ \t]+(?=<\w)", self._text, re.MULTILINE)
        deeper, newline = unit[0] if unit else "  ", newline_of(self._text) + indent
        inner = inner.replace("\n", "\n" + deeper)
        return f"<{tag} {port}>{newline}{deeper}{inner}{newline}</{tag}>"


def _scan(text: str) -> _Element:
    """Returns the root element."""
    opened = [_Element("", Span(0, 0), {})]
    for match in _MARKUP.finditer(text):
        if not (tag := match["tag"]):
            continue
        if not tag.startswith("/"):
            found = _ATTRIBUTE.finditer(text, match.end("tag"), match.end())
            values = {each[1]: Span(each.start(2) + 1, each.end(2) - 1) for each in found}
            opened[-1].children.append(_Element(tag, Span(*match.span()), values))
            opened.append(opened[-1].children[-1])
        if tag.startswith("/") or match[0].endswith("/>"):
            element = opened.pop()
            element.span = Span(element.span.start, match.end())
    return opened[0].children[0]
