"""Gives each node of a tree its meaning as a ground node, or says what was assumed instead."""

import math
from collections.abc import Callable

from exec_monitor.domain.controls import Constant
from exec_monitor.domain.task import (
    Assume,
    Control,
    Node,
    StepLocation,
    Wait,
)
from exec_monitor.domain.trees import nav2_kinds, standard_kinds
from exec_monitor.domain.trees.builder import Builder, Kind
from exec_monitor.domain.trees.nodes import SUBTREE, TreeNode

_KINDS = standard_kinds.KINDS | nav2_kinds.KINDS


def build(builder: Builder) -> Node:
    """Returns the ground node. One whose children are all skipped is skipped too."""
    if builder.children and not builder.kept:
        return Assume(builder.site, (), is_removed=True)
    if kind := _kind_of(builder.node):
        return kind.build(builder)
    how = "its child once" if len(builder.children) == 1 else "its children as a Sequence does"
    builder.assume(f"it is of an unknown kind, and is taken to run {how}")
    return builder.sequence()


def is_leaf(node: TreeNode) -> bool:
    """Returns whether a node stands for an action, a condition or a subtree of the user's."""
    return not node.children and _kind_of(node) is None


def check_node(node: TreeNode) -> None:
    """Raises `DomainError` if the engine would refuse the node's children or its constants."""
    is_bare = node.tag in ("Action", "Condition", SUBTREE)
    fewest, most = (0, 0) if is_bare else (int(node.tag in ("Control", "Decorator")), math.inf)
    if kind := _kind_of(node):
        _, fewest, most = kind
    if not fewest <= len(node.children) <= most:
        wanted = f"{fewest} or more" if math.isinf(most) else f"{fewest} or {most}"
        wanted = str(fewest or "none") if fewest == most else wanted
        raise node.error(f"has {len(node.children)} nodes inside it. Give it {wanted}.")
    if kind:
        site = StepLocation(())
        kind.build(Builder(node, site, (Wait(site, 0),) * len(node.children), lambda _: None))


def outcome_before_start(
    node: TreeNode, site: StepLocation, assume: Callable[[str], None]
) -> Node | None:
    """Returns what stands for a node whose `_skipIf` or the like keeps it from running."""
    skipped = Assume(site, (), is_removed=True)
    for attribute, when, outcome in (
        ("_failureIf", True, Control(site, (), Constant(False))),
        ("_successIf", True, Control(site, (), Constant(True))),
        ("_skipIf", True, skipped),
        ("_while", False, skipped),
    ):
        if (truth := node.truth(attribute, default=not when)) is None:
            assume(f"its {attribute} script is taken to be {str(not when).lower()}")
        elif truth == when:
            return outcome
    return None


def _kind_of(node: TreeNode) -> Kind | None:
    kind = None if node.tag == SUBTREE else _KINDS.get(node.kind)
    is_own_action = kind and kind.fewest and node.tag in ("Action", "Condition")
    return None if is_own_action else kind
