"""The layout of a tree, measured in the font that the plot uses."""

from itertools import groupby, pairwise

import pytest
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from exec_monitor.assessment.answer import TreeNode
from exec_monitor.assessment.tree_drawing import FONT_PIXELS, TreeDrawing
from exec_monitor.assessment.tree_rows import footnotes, legend, tree_rows


def node(depth, name, share=0.0, **fields):
    usual = {"position": "1" + ".1" * depth, "kind": "action", "step": name, "assumed": ""}
    usual |= {"runs": 1.0, "success_probability": 0.001, "halted_probability": 0.001}
    usual |= {"median_seconds": 0.0123, "slow_seconds": 6000.0}
    return TreeNode(depth=depth, name=name, share=share, **(usual | fields))


def extent(text):
    font = FontProperties(family="DejaVu Sans", size=FONT_PIXELS, weight=400 + 300 * text.is_bold)
    width, _, _ = text_to_path.get_text_width_height_descent(text.text, font, ismath=False)
    left = text.x - width * {"start": 0, "middle": 0.5, "end": 1}[text.anchor]
    return left, left + width


@pytest.mark.parametrize("width", [300, 900, 2_000])
def test_no_text_overlaps_another_or_leaves_the_drawing(width):
    names = ["W" * 300, "pick_up_the_" * 30, "SetupMTC" * 20, "Überprüfung " * 20]
    nodes = [
        node(depth, names[depth % 4], 0.001, assumed=f"it is {depth} " * 40) for depth in range(41)
    ]
    drawing = TreeDrawing(nodes, width)
    for y, line in groupby(sorted(drawing.texts, key=lambda text: text.y), lambda text: text.y):
        extents = [(0, 0), *sorted(map(extent, line)), (drawing.width, 0)]
        assert all(left[1] <= right[0] for left, right in pairwise(extents))
        assert 0 < y < drawing.height
    assert drawing.row_at(drawing.top_of(3) + 1).node is nodes[3]
    assert drawing.row_at(0) is drawing.row_at(drawing.height) is None


def test_a_long_name_keeps_both_its_ends():
    texts = TreeDrawing([node(0, f"pick_{'x' * 200}_left")], 900).texts
    (label,) = (text.text for text in texts if "…" in text.text)
    assert label.startswith("pick_x")
    assert label.endswith("x_left")


def test_a_row_names_its_kind_or_its_call_and_shares_its_footnote():
    rows = tree_rows(
        [
            node(0, "fetch", kind="RecoveryNode", step="", assumed="this"),
            node(1, "Spin", step="Spin(1.57)", assumed="that", success_probability=None),
            node(1, "Turn", step="spin", assumed="this", median_seconds=None, runs=0.0),
        ]
    )
    assert [row.label for row in rows] == ["fetch · RecoveryNode", "Spin(1.57)", "Turn · spin"]
    assert [row.mark for row in rows] == ["*1", "*2", "*1"]
    assert footnotes(rows) == {"*1": "Assumed: this.", "*2": "Assumed: that."}
    assert rows[1].cells == ("1", "-", "under 1%", "0.012 s", "100.0 min", "")
    assert (rows[2].cells[0], rows[2].cells[3]) == ("<0.01", "-")


def test_a_large_tree_is_folded_where_it_is_safest():
    nodes = [node(0, "root", 1)]
    for name, share in (("safe", 0.1), ("risky", 0.9)):
        nodes += [node(1, name, share), *(node(2, f"{name} {n}", share / 4) for n in range(4))]
    rows = tree_rows(nodes, 8)
    assert [row.label + row.folded for row in rows] == [
        *("root", "safe [+4 nodes]", "risky"),
        *(f"risky {n}" for n in range(4)),
    ]
    assert [row.parent for row in rows] == [None, 0, 0, 2, 2, 2, 2]
    assert "hides 4 nodes" in legend(rows)


def test_a_long_list_shows_its_riskiest_nodes_in_their_order():
    nodes = [node(0, "root", 1), *(node(1, str(n), (n in (70, 900)) / 2) for n in range(1_000))]
    rows = tree_rows(nodes, 4)
    assert [row.label + row.folded for row in rows] == ["root [+997 nodes]", "0", "70", "900"]
