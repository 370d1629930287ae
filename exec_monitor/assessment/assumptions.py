"""Chooses values for the facts at a task's start that are neither known nor given."""

from collections.abc import Iterator
from dataclasses import replace

from exec_monitor.domain import Domain
from exec_monitor.domain.conditions import Conjunction, Literal
from exec_monitor.domain.facts import GroundCondition, union
from exec_monitor.domain.task import Act, Assume, Block, Jump, Node, Task, children


def with_assumptions(task: Task, domain: Domain) -> tuple[Task, Conjunction]:
    """Returns the task with a value for each fact that it reads before setting, and those values.

    A sensor with no reading is assumed to let the task run. Other facts keep the values in the
    domain's `initial`.
    """
    initial, settled, assumed = task.initial, task.given, 0
    sensed = union(task.facts.sensed.values()) & ~task.facts.change(domain.initial).touched
    for item, is_required in _in_order(task.root, task.entry):
        if isinstance(item, int):
            settled |= item
            continue
        if is_required and item.first_true(initial) is None:
            initial = _satisfying(
                item, initial, sensed & ~settled, settled & ~(task.given | assumed)
            )
        assumed |= item.reads & ~settled
        settled |= item.reads
    literals = (Literal(fact, bool(initial & bit)) for fact, bit in task.facts.within(assumed))
    return replace(task, initial=initial), tuple(literals)


def _satisfying(test: GroundCondition, facts: int, free: int, set_by_steps: int) -> int:
    """Sets `free` facts so that a test holds, if that and what earlier steps set can do it."""
    for unmet in test.unmet(facts):
        if all(mask & (free | set_by_steps) for mask, _ in unmet):
            for mask, literal in unmet:
                bits = mask & free
                facts = facts | bits & -bits if literal.holds else facts & ~bits
            break
    return facts


def _in_order(node: Node, entry: tuple[int, ...]) -> Iterator[tuple[GroundCondition | int, bool]]:
    """Yields, from the entry on, each test with whether it is required, and the facts steps set."""
    match node:
        case Act():
            yield from ((required.test, True) for required in node.requirements)
            yield union(change.touched for group in node.success for change in group), False
        case Assume():
            yield union(change.touched for change in node.changes), False
        case Jump():
            yield node.test, False
        case _:
            if isinstance(node, Block) and node.pre and not entry:
                yield node.pre.test, True
            rest = children(node)[entry[0] if entry else 0 :]
            for index, inner in enumerate(dict.fromkeys(rest)):
                yield from _in_order(inner, () if index else entry[1:])
            if isinstance(node, Block) and node.goal:
                yield node.goal.test, True
                yield node.success.touched, False
