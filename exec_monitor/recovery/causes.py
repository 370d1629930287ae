"""Finds the earlier step of a plan that a failed one depends on."""

from collections.abc import Collection, Iterator

from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.task import Act, Alternatives, Block, Node, Task, can_start
from exec_monitor.world_state.effects import expected_before

Entry = tuple[int, ...]


def step_to_redo(task: Task) -> Entry | None:
    """The latest earlier step that should have made a condition of the step at the task's entry.

    If that one cannot run now either, it goes further back in the same way.
    """
    needy = task.node_at_entry()
    earlier = [(path, act) for path, act in _acts(task.root, ()) if path < task.entry]
    for path, act in reversed(earlier):
        if isinstance(needy, Act) and _supplies(act, needy, task.initial):
            if can_start(act, task.initial):
                return path
            needy = act
    return None


def acts_from_entry(task: Task) -> Iterator[Act]:
    """The actions from the entry on, in the order in which they are written."""
    return (act for path, act in _acts(task.root, ()) if path >= task.entry)


def unverifiable(act: Act, facts: Collection[Call], domain: Domain) -> list[Call]:
    """The facts that a step needs, that an earlier one made, and that no sensor shows."""
    known = {x.fact for x in domain.initial} | {sensor.fact for sensor in domain.sensors}
    needed = (x.fact for x in expected_before(act) if x.holds and x.fact in facts)
    return [fact for fact in needed if fact not in known and not domain.sight.relation(fact)]


def _supplies(act: Act, needy: Act, facts: int) -> bool:
    """Whether it makes a condition that is unmet or, if all are met, any of them."""
    tests = [required.test for required in needy.requirements]
    unmet = [
        x for t in tests if t.first_true(facts) is None for part in t.unmet(facts) for x in part
    ]
    wanted = unmet or [x for test in tests for disjunct in test.disjuncts for x in disjunct]
    return any(
        mask & (change.begins if literal.holds else change.ends & ~change.begins)
        for group in act.success
        for change in group
        for mask, literal in wanted
    )


def _acts(node: Node, path: Entry) -> Iterator[tuple[Entry, Act]]:
    if isinstance(node, Act):
        yield path, node
    elif isinstance(node, Block | Alternatives):
        for index, inner in enumerate(node.nodes):
            yield from _acts(inner, (*path, index))
