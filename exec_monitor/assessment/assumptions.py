"""The facts at a task's start that nobody has stated, and what an answer takes them to be."""

from collections.abc import Iterator
from dataclasses import replace

from exec_monitor.domain import Domain
from exec_monitor.domain.conditions import Conjunction, Literal
from exec_monitor.domain.facts import GroundCondition, union
from exec_monitor.domain.task import Act, Alternatives, Assume, Block, Jump, Node, Task


def with_assumptions(task: Task, domain: Domain) -> tuple[Task, Conjunction]:
    """The task with a value for each fact that it reads before it sets it, and those assumed.

    A sensor with no reading is taken to let the task run. Other facts are as the domain starts.
    """
    initial, settled, assumed = task.initial, task.given, 0
    sensed = union(task.facts.sensed.values()) & ~task.facts.change(domain.initial).touched
    for item, is_required in _in_order(task.root, task.entry):
        if isinstance(item, int):
            settled |= item
            continue
        if is_required and item.first_true(initial) is None:
            initial = _meeting(item, initial, sensed & ~settled, settled & ~(task.given | assumed))
        assumed |= item.reads & ~settled
        settled |= item.reads
    literals = (Literal(fact, bool(initial & bit)) for fact, bit in task.facts.within(assumed))
    return replace(task, initial=initial), tuple(literals)


def _meeting(test: GroundCondition, facts: int, free: int, made: int) -> int:
    """The facts with free ones set to meet a test, if that can be done. Steps may set the made."""
    for unmet in test.unmet(facts):
        if all(mask & (free | made) for mask, _ in unmet):
            for mask, literal in unmet:
                bits = mask & free
                facts = facts | bits & -bits if literal.holds else facts & ~bits
            break
    return facts


def _in_order(node: Node, entry: tuple[int, ...]) -> Iterator[tuple[GroundCondition | int, bool]]:
    """From the entry on, each test with whether it is required, and the facts that steps set."""
    match node:
        case Act():
            yield from ((required.test, True) for required in node.requirements)
            yield union(change.touched for group in node.success for change in group), False
        case Assume():
            yield union(change.touched for change in node.changes), False
        case Jump():
            yield node.test, False
        case Block() | Alternatives():
            if isinstance(node, Block) and node.pre and not entry:
                yield node.pre.test, True
            for index, inner in enumerate(dict.fromkeys(node.nodes[entry[0] if entry else 0 :])):
                yield from _in_order(inner, () if index else entry[1:])
            if isinstance(node, Block) and node.goal:
                yield node.goal.test, True
                yield node.success.touched, False
