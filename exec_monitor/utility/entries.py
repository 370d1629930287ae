"""The steps at which a plan may be joined or retried. The monitor and the executor share these."""

from collections.abc import Iterator, Sequence
from functools import reduce

from exec_monitor.domain.facts import union
from exec_monitor.domain.goals import Plan
from exec_monitor.domain.task import (
    Act,
    Assume,
    Block,
    Jump,
    Node,
    Task,
    can_start,
    nominal_changes,
)
from exec_monitor.utility.situation import Entry, FailedStep


def join_entries(root: Block, facts: int) -> list[Entry]:
    """Returns the steps at which a plan may be joined, because those before are done in effect.

    The step's precondition must hold, and must depend on the steps that are skipped. Each of those
    must declare its effects, and the plan must end with the same facts without them.
    """
    steps = list(_in_order(root, ()))
    plain = next((i for i, (_, node) in enumerate(steps) if not _may_be_skipped(node)), len(steps))
    entries, skipped = [], 0
    for index, (entry, node) in enumerate(steps[: plain + 1]):
        is_reached = isinstance(node, Act) and node.pre.reads & skipped and can_start(node, facts)
        if is_reached and _scripts_allow(root, entry, facts, skipped):
            whole, rest = (_after([n for _, n in part], facts) for part in (steps, steps[index:]))
            entries += [entry] * (whole == rest)
        skipped |= union(change.touched for change in nominal_changes(node))
    return entries


def may_retry(plan: Plan, task: Task, failed: Sequence[FailedStep]) -> bool:
    """Returns whether the step that failed last may be tried again. It is the task's entry."""
    last, node = failed[-1], task.node_at_entry()
    count = sum((each.plan_index, each.entry) == (last.plan_index, last.entry) for each in failed)
    return count <= plan.retries and isinstance(node, Act) and can_start(node, task.initial)


def _in_order(node: Node, entry: Entry) -> Iterator[tuple[Entry, Node]]:
    """Yields the steps of plain scripts, and any other node as one step."""
    is_plain = isinstance(node, Block) and not (node.watched or node.success.touched)
    if isinstance(node, Block) and is_plain and not any(isinstance(x, Jump) for x in node.nodes):
        for index, inner in enumerate(node.nodes):
            yield from _in_order(inner, (*entry, index))
    else:
        yield entry, node


def _may_be_skipped(node: Node) -> bool:
    return isinstance(node, Assume) or (isinstance(node, Act) and bool(node.success))


def _scripts_allow(root: Block, entry: Entry, facts: int, skipped: int) -> bool:
    """Returns whether the scripts around a step could start, but for what skipped steps change."""
    node: Node = root
    for index in entry:
        assert isinstance(node, Block)
        unmet = node.pre.test.unmet(facts) if node.pre else [[]]
        if not any(all(mask & skipped for mask, _ in literals) for literals in unmet):
            return False
        node = node.nodes[index]
    return True


def _after(nodes: Sequence[Node], facts: int) -> int:
    changes = (change for node in nodes for change in nominal_changes(node))
    return reduce(lambda state, change: change.applied(state), changes, facts)
