"""Words a task's tree as rows, one for each node. A large tree is folded where it is safest."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

from exec_monitor.assessment.answer import TreeNode
from exec_monitor.common.wording import counted, percent, span

MAX_ROWS = 200
HEADINGS = ("Runs", "Chance", "Halted", "Median", "95% within", "Share of risk")
_UNKNOWN = "-"
_INSTANT = 0.01  # Seconds.


class TreeRow(NamedTuple):
    """One node. `cells` go under `HEADINGS`, and `hidden` counts the nodes folded into it.

    `parent` is the index of another row, and `mark` refers to the footnote of an assumption.
    """

    node: TreeNode
    parent: int | None
    label: str
    cells: tuple[str, ...]
    mark: str
    hidden: int

    @property
    def folded(self) -> str:
        """What follows the label of a node that has others folded into it."""
        return f" [+{counted(self.hidden, 'node')}]" if self.hidden else ""

    @property
    def description(self) -> str:
        """The node in full, for a tooltip."""
        step = f"Step {self.node.position}: " if self.node.position else ""
        assumed = f". Assumed: {self.node.assumed}." if self.node.assumed else ""
        return f"{step}{self.label}{assumed}"


def tree_rows(nodes: Sequence[TreeNode], most: int = MAX_ROWS) -> list[TreeRow]:
    """Returns at most so many rows, each before those of the nodes inside it."""
    if not nodes:
        return []
    parents = _parents(nodes)
    row_of = {index: row for row, index in enumerate(_unfolded(nodes, parents, most))}
    hidden = [0] * len(nodes)
    for index, parent in reversed(parents.items()):
        if index not in row_of:
            hidden[parent] += 1 + hidden[index]
    assumed = dict.fromkeys(filter(None, (nodes[index].assumed for index in row_of)))
    marks = {text: f"*{number}" for number, text in enumerate(assumed, start=1)}
    return [
        TreeRow(
            nodes[index],
            row_of[parents[index]] if index else None,
            _label(nodes[index]),
            _cells(nodes[index]),
            marks.get(nodes[index].assumed, ""),
            hidden[index],
        )
        for index in row_of
    ]


def footnotes(rows: Sequence[TreeRow]) -> dict[str, str]:
    """Returns what each mark stands for."""
    return {row.mark: f"Assumed: {row.node.assumed}." for row in rows if row.mark}


def legend(rows: Sequence[TreeRow]) -> str:
    """Says how to read the rows."""
    text = (
        "Runs is how often a node runs in one run of the task. Its chance is for each run that is "
        "not halted, and its times are for its successes. Its share of the risk includes the nodes "
        "inside it. A dash is a figure that is not known, as for a node that is seldom reached."
    )
    if hidden := sum(row.hidden for row in rows):
        text += f" Folding hides {counted(hidden, 'node')}; 'assess --tree --json' lists all."
    return text


def _parents(nodes: Sequence[TreeNode]) -> dict[int, int]:
    """Returns the index of the parent of each node but the root."""
    parents, path = {}, [0]
    for index, node in enumerate(nodes[1:], start=1):
        del path[node.depth :]
        parents[index] = path[-1]
        path.append(index)
    return parents


def _unfolded(nodes: Sequence[TreeNode], parents: dict[int, int], most: int) -> list[int]:
    """Opens the riskiest nodes first, while there is room. Returns the nodes that then show."""
    children: list[list[int]] = [[] for _ in nodes]
    for index, parent in parents.items():
        children[parent].append(index)
    shown, closed = [0], [(0.0, 0, 0)]
    while closed:
        inside, room = children[heapq.heappop(closed)[-1]], most - len(shown)
        if len(inside) > room:
            # A list that could hardly ever fit shows its riskiest nodes.
            is_long = len(inside) > most // 2
            inside = heapq.nlargest(room * is_long, inside, key=lambda index: nodes[index].share)
        shown += inside
        for index in inside:
            heapq.heappush(closed, (-nodes[index].share, nodes[index].depth, index))
    return sorted(shown)


def _label(node: TreeNode) -> str:
    """Returns the name, with the kind or the call where the name does not show it."""
    name, detail = node.name, node.step or node.kind
    if detail.startswith(f"{name}("):
        label = detail
    elif detail in (name, "task") or node.kind in ("if", "while"):
        label = name
    else:
        label = f"{name} · {detail}"
    return "".join(letter if letter.isprintable() else " " for letter in label)


def _cells(node: TreeNode) -> tuple[str, ...]:
    chance, halted = node.success_probability, node.halted_probability
    return (
        _runs(node.runs),
        _UNKNOWN if chance is None else percent(chance),
        percent(halted) if halted else "",
        _time(node.median_seconds),
        _time(node.slow_seconds),
        percent(node.share) if node.share else "",
    )


def _runs(runs: float | None) -> str:
    if runs is None:
        return _UNKNOWN
    # No sampled run may have reached it, which does not show that none can.
    if runs < 0.01:
        return "<0.01"
    return f"{runs:,.0f}" if runs >= 10 else f"{round(runs, 2):.2g}"


def _time(seconds: float | None) -> str:
    if seconds is None:
        return _UNKNOWN
    return "at once" if seconds < _INSTANT else span(seconds)
