"""Recovers a task's tree as the user wrote it, from the ground tree that the solvers run."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from exec_monitor.domain.task import Block, Jump, Node, StepLocation, Task, children


@dataclass(eq=False)
class WrittenNode:
    """One node as it is written. Grounding may have made several of it: `node` is the first."""

    node: Node
    name: str
    kind: str
    depth: int = 0
    children: list["WrittenNode"] = field(default_factory=list)

    def walk(self) -> Iterator["WrittenNode"]:
        """Yields this node, and then those inside it."""
        yield self
        for child in self.children:
            yield from child.walk()

    @property
    def wrapped(self) -> "WrittenNode | None":
        """Its only child, if it always ends when and as that does."""
        node = self.node
        if not (isinstance(node, Block) and self.children):
            return None
        may_fail = any(all(x.test.disjuncts) for x in (node.pre, node.goal) if x)
        is_wrapper = node.nodes == (self.children[0].node,) and not may_fail
        return self.children[0] if is_wrapper else None


def written_tree(task: Task, text: str) -> tuple[WrittenNode, dict[Node, WrittenNode]]:
    """Returns the root, and the written node of each ground node that has one.

    A task of several calls has a root that is named by its `text`.
    """
    top, *others = task.root.nodes
    if others or not top.site.kind:
        root = WrittenNode(task.root, " ".join(text.split()), "task")
    else:
        root = WrittenNode(top, _name(top), top.site.kind)
    by_node, by_site = {root.node: root}, dict[tuple[StepLocation, str], WrittenNode]()
    seen, pending = {root.node}, [(child, root) for child in reversed(children(root.node))]
    while pending:
        node, parent = pending.pop()
        if node in seen:
            continue
        seen.add(node)
        if kind := node.site.kind or _part(node, parent):
            if (node.site, kind) not in by_site:
                name = _name(node) if node.site.kind else kind
                parent.children.append(WrittenNode(node, name, kind, parent.depth + 1))
                by_site[node.site, kind] = parent.children[-1]
            parent = by_node[node] = by_site[node.site, kind]
        pending += ((child, parent) for child in reversed(children(node)))
    return root, by_node


def _name(node: Node) -> str:
    site = node.site
    if site.kind in ("if", "while") and isinstance(node, Block):
        jump = node.nodes[0]
        if isinstance(jump, Jump):
            return f"{site.kind} {jump.test.condition}"
    return site.label or site.name


def _part(node: Node, parent: WrittenNode) -> str:
    """Names the second list of an `if` or a `preempt`, whose steps would seem to be the first's."""
    if not (isinstance(node, Block) and node.nodes):
        return ""
    if node.is_retreat:
        return "retreat"
    is_else = parent.kind == "if" and node is children(parent.node)[-1]
    return "else" if is_else else ""
