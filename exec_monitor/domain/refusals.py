"""Finds the steps of a ground task that the executor could not run safely, or not as written."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations

from exec_monitor.domain import scripts
from exec_monitor.domain.calls import Call
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.scripts import Action, Domain, Script, steps_in
from exec_monitor.domain.task import (
    Act,
    Assume,
    Block,
    Jump,
    Node,
    Parallel,
    Task,
    Timeout,
    Wait,
    acts_in,
    walk,
)


def step_faults(root: Node, domain: Domain, resolve: Callable[[str], str] = str) -> Iterator[str]:
    """Yields a message for each step that must be refused. `resolve` gives a server's full name."""
    for node in walk(root):
        if isinstance(node, Parallel):
            yield from _shared_servers(node, domain, resolve)
            for branch in filter(lambda each: _may_be_halted(each, node), node.nodes):
                yield from _protected(branch, f"another branch of step {node.site.number}")
        elif isinstance(node, Timeout) and not _is_protected(node.nodes[0]):
            yield from _protected(node.nodes[0], f"the timeout of step {node.site.number}")
        elif isinstance(node, Block) and node.watched:
            yield from (
                f"{_step(inner)}: It is inside an attempt of a 'preempt', whose classifier judges "
                "one goal at a time. Put the 'preempt' inside one of its branches."
                for inner in walk(node)
                if isinstance(inner, Parallel)
            )


def assumption_faults(task: Task) -> Iterator[str]:
    """Yields a message for each node of a tree that the executor could not run exactly."""
    for site, assumed in task.assumptions.items():
        yield f"Step {site.number}, {site.label or site.name}, cannot be run exactly: {assumed}."


def domain_step_faults(domain: Domain) -> Iterator[str]:
    """Yields the faults of the steps of every script, each after the script's name."""
    kinds = {type(step) for each in domain.scripts.values() for step in steps_in(each.steps)}
    for script in domain.scripts.values() if kinds & {scripts.Parallel, scripts.Timeout} else ():
        faults = step_faults(_ground(script, domain), domain)
        yield from (f"{script.name}: {fault}" for fault in faults)


def _step(node: Node) -> str:
    site = node.site  # A parallel node that grounding has added has no name.
    return f"Step {site.number}" + f", {site.name}" * (site.name != site.number)


def _shared_servers(node: Parallel, domain: Domain, resolve: Callable[[str], str]) -> Iterator[str]:
    """Most servers drop their goal for a newer one, so the branches would undo each other."""
    users = [
        {resolve(server): user for server, user in _servers_of(branch, domain)}
        for branch in node.nodes
    ]
    for first, second in combinations(filter(None, users), 2):
        for server in sorted(first.keys() & second.keys()):
            yield (
                f"{_step(node)}: {first[server]} and {second[server]} could send goals to "
                f"{server} at once. Run them one after the other."
            )


def _servers_of(node: Node, domain: Domain) -> Iterator[tuple[str, str]]:
    """Yields each server that a node may send goals to, with what would send them."""
    for act in acts_in(node):
        yield _server(act), str(act.call)
        if domain.sight.search and _may_search(act, domain):
            search = domain.scripts.get(domain.sight.search) or domain.actions[domain.sight.search]
            for each in acts_in(_ground(search, domain)):
                yield _server(each), f"the search for {act.call}"


def _server(act: Act) -> str:
    return act.action.binding.server or act.call.name


def _may_search(act: Act, domain: Domain) -> bool:
    needed = (x for each in act.requirements for way in each.test.condition.disjuncts for x in way)
    made = (x for group in act.success for change in group for x in change.literals)
    return any(x.holds and domain.sight.relation(x.fact) for x in (*needed, *made))


def _ground(declared: Action | Script, domain: Domain) -> Block:
    """Grounds a call whose arguments stand for any, and so need not be objects of the PDDL."""
    return ground(str(Call(declared.name, declared.parameters)), replace(domain, pddl=None)).root


def _may_be_halted(branch: Node, node: Parallel) -> bool:
    """Returns whether the other branches alone can end a parallel step."""
    others = [each for each in node.nodes if each is not branch]
    failures = sum(map(_can_fail, others))
    return node.verdict(len(others), 0) is not None or node.verdict(0, failures) is not None


def _can_fail(node: Node) -> bool:
    return not all(
        isinstance(each, Wait | Assume | Jump) or (isinstance(each, Block) and not each.site.call)
        for each in walk(node)
    )


def _is_protected(node: Node) -> bool:
    if isinstance(node, Act):
        return not node.action.is_interruptible
    return isinstance(node, Block) and not node.is_interruptible


def _protected(node: Node, halter: str) -> Iterator[str]:
    for inner in filter(_is_protected, walk(node)):
        yield (
            f"{_step(inner)}: It is not 'interruptible', but {halter} could halt it. "
            "Move it out of that step, or let it be interrupted."
        )
