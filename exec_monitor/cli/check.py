"""The `check` command, which finds faults in a domain file or a task without running it."""

import importlib.util
from typing import Annotated, Any

import typer

from exec_monitor.cli.options import AsJson, DomainFile, Listen, Namespace, ros_client
from exec_monitor.cli.output import CommandError, print_json, print_notes, progress
from exec_monitor.common.wording import counted
from exec_monitor.domain import Domain, load_domain
from exec_monitor.domain.calls import clean_text
from exec_monitor.domain.checking import GoalRequest, argument_notes, review
from exec_monitor.domain.errors import suggestion
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.refusals import assumption_faults, domain_step_faults, step_faults
from exec_monitor.domain.task import Task, walk
from exec_monitor.domain.trees.nodes import TreeNode


def check(
    task: Annotated[
        str, typer.Argument(help="The task to check. The default is the whole domain file.")
    ] = "",
    domain: DomainFile = None,
    live: Annotated[
        bool, typer.Option("--live", help="Also check against the running action servers.")
    ] = False,
    namespace: Namespace = "",
    listen: Listen = 3.0,
    as_json: AsJson = False,
) -> None:
    """Check a domain file or a task without running it.

    These are the checks that the executor makes before a task. A fault gives exit status 1.
    """
    if not domain and not (task and live):
        raise CommandError("Give a file with --domain, or a task with --live.")
    declared = load_domain(domain) if domain else Domain()
    grounded = ground(task, declared) if task.strip() else None
    requests, refusals = review(declared, task)
    refusals += _step_faults(grounded, declared)
    trees = [] if grounded else _trees(declared)
    if live:
        with ros_client(namespace) as client, progress() as show:
            from exec_monitor.client.domain_check import graph_faults, sensor_notes

            show("Listening")
            faults = graph_faults(client, requests, declared, listen)
            notes = sensor_notes(client.node, declared)
    else:
        faults, notes = _check_offline(requests, declared, _leaves(grounded))
        # Most trees are run by their own engine, so what the executor needs is no fault in them.
        if grounded and _has_tree(grounded, declared) and refusals:
            notes += ("It can be assessed, but the executor would refuse it.", *refusals)
            refusals = []
    names = dict.fromkeys(request.call.name for request in requests)
    notes += argument_notes(declared.actions[name] for name in names if name in declared.actions)
    faults = list(dict.fromkeys(map(clean_text, [*refusals, *faults])))
    notes = list(dict.fromkeys(map(clean_text, notes)))
    if as_json:
        print_json({"faults": faults, "notes": notes} | ({"trees": trees} if trees else {}))
        raise typer.Exit(bool(faults))
    if faults:
        listed = "".join(f"\n- {fault}" for fault in faults)
        prefix = f"{domain}: " if domain else ""
        raise CommandError(f"{prefix}{counted(len(faults), 'fault')}:{listed}")
    subjects = [counted(len(trees), "tree")] if trees else []
    if names or not trees:
        subjects.append(counted(len(names), "action") + " or their servers" * live)
    print(f"No fault was found in {' and '.join(subjects)}.")
    for tree in trees:
        print(f"  {tree['name']}: {counted(tree['nodes'], 'node')}")
    if trees:
        notes.append("Give a tree's name as the task, to see whether the executor can run it.")
    print_notes(notes)


def _step_faults(task: Task | None, domain: Domain) -> list[str]:
    if task is None:
        return list(domain_step_faults(domain))
    return [*assumption_faults(task), *step_faults(task.root, domain)]


def _trees(domain: Domain) -> list[dict[str, Any]]:
    """Returns the name of each tree, and the number of nodes that are written in it."""
    tops = ((script.name, script.steps[0]) for script in domain.scripts.values())
    return [
        {"name": name, "nodes": len(list(top.walk()))}
        for name, top in tops
        if isinstance(top, TreeNode)
    ]


def _has_tree(task: Task, domain: Domain) -> bool:
    called = {node.site.call.name for node in walk(task.root) if node.site.call}
    return any(tree["name"] in called for tree in _trees(domain))


def _leaves(task: Task | None) -> set[str]:
    """Returns the names of the actions that a task's trees call. Only a leaf has a label."""
    return {act.call.name for act in task.acts() if act.site.label} if task else set()


def _check_offline(
    requests: list[GoalRequest], domain: Domain, leaves: set[str]
) -> tuple[list[str], list[str]]:
    """Checks names, and goal fields where the type is installed. Returns faults and notes."""
    faults, unchecked, undeclared = [], dict[str, None](), dict[str, None]()
    has_ros = importlib.util.find_spec("rclpy") and importlib.util.find_spec("exec_monitor.srv")
    for request in requests:
        name = request.call.name
        if name.removeprefix("/") not in domain.actions and name not in domain.actions:
            if name in leaves:
                undeclared[name] = None
                continue
            hint = suggestion(name, [*domain.actions, *domain.scripts])
            hint = hint or " Declare it, or pass --live to look for a server of that name."
            faults.append(f"{name!r} is not an action or a script of the file.{hint}")
            continue
        if has_ros:
            from exec_monitor.ros.action_client.task_check import field_faults
            from exec_monitor.ros.action_graph import installed_action

            faults += field_faults([request], request.type_name)
        if request.fields and not (has_ros and installed_action(request.type_name)):
            unchecked[name] = None
    notes = []
    if unchecked:
        notes.append(
            f"The goal fields of {', '.join(unchecked)} were not checked. Give each action a "
            "'type' that is installed, or pass --live."
        )
    if undeclared:
        notes.append(
            f"No action is declared for {', '.join(undeclared)}. The executor would look for a "
            "server of each name, and send it an empty goal."
        )
    return faults, notes
