"""Traces a failed step back to the earlier steps that it depends on."""

from collections.abc import Collection, Iterator

from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.task import Act, Node, Task, can_start, children
from exec_monitor.world_state.effects import expected_before

Entry = tuple[int, ...]


def step_to_redo(task: Task) -> Entry | None:
    """Finds the latest earlier step that should have established a condition of the failed one.

    The failed step is the one at the task's entry. If the step that is found cannot start now
    either, the search goes further back from it in the same way.
    """
    dependent = task.node_at_entry()
    earlier = [(path, act) for path, act in _acts(task.root, ()) if path < task.entry]
    for path, act in reversed(earlier):
        if isinstance(dependent, Act) and _establishes(act, dependent, task.initial):
            if can_start(act, task.initial):
                return path
            dependent = act
    return None


def acts_from_entry(task: Task) -> Iterator[Act]:
    """Returns the actions from the task's entry on, in the order in which they are written."""
    return (act for path, act in _acts(task.root, ()) if path >= task.entry)


def unverifiable_facts(act: Act, facts: Collection[Call], domain: Domain) -> list[Call]:
    """Returns the facts that a step needs, but that are only assumed: no sensor shows them."""
    known = {x.fact for x in domain.initial} | {sensor.fact for sensor in domain.sensors}
    needed = (x.fact for x in expected_before(act) if x.holds and x.fact in facts)
    return [fact for fact in needed if fact not in known and not domain.sight.relation(fact)]


def _establishes(act: Act, dependent: Act, facts: int) -> bool:
    """Whether `act` establishes an unmet condition of `dependent`, or any if all are met."""
    tests = [required.test for required in dependent.requirements]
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
    for index, inner in enumerate(children(node)):
        yield from _acts(inner, (*path, index))
