"""The `check` command, which finds faults in a domain file or a task without running it."""

import importlib.util
from typing import Annotated

import typer

from exec_monitor.cli.options import AsJson, DomainFile, Listen, Namespace, ros_client
from exec_monitor.cli.output import CommandError, print_json, print_notes, progress
from exec_monitor.common.wording import counted
from exec_monitor.domain import Domain, load_domain
from exec_monitor.domain.calls import clean_text
from exec_monitor.domain.checking import Review, argument_notes, review
from exec_monitor.domain.errors import suggestion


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
    reviewed = review(declared, task)
    if live:
        with ros_client(namespace) as client, progress() as show:
            from exec_monitor.client.domain_check import graph_faults, sensor_notes

            show("Listening")
            faults = graph_faults(client, reviewed.requests, declared, listen)
            notes = sensor_notes(client.node, declared)
    else:
        faults, notes = _check_offline(reviewed, declared)
    names = dict.fromkeys(request.call.name for request in reviewed.requests)
    notes += argument_notes(declared.actions[name] for name in names if name in declared.actions)
    faults = list(dict.fromkeys(map(clean_text, [*reviewed.faults, *faults])))
    if as_json:
        print_json({"faults": faults, "notes": notes})
        raise typer.Exit(bool(faults))
    if faults:
        listed = "".join(f"\n- {fault}" for fault in faults)
        prefix = f"{domain}: " if domain else ""
        raise CommandError(f"{prefix}{counted(len(faults), 'fault')}:{listed}")
    actions = counted(len(names), "action")
    print(f"No fault was found in {actions}{' or their servers' if live else ''}.")
    print_notes(notes)


def _check_offline(reviewed: Review, domain: Domain) -> tuple[list[str], list[str]]:
    """Checks names, and goal fields where the type is installed. Returns faults and notes."""
    faults, unchecked = [], dict[str, None]()
    has_ros = importlib.util.find_spec("rclpy") and importlib.util.find_spec("exec_monitor.srv")
    for request in reviewed.requests:
        name = request.call.name
        if name.removeprefix("/") not in domain.actions and name not in domain.actions:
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
    note = (
        f"The goal fields of {', '.join(unchecked)} were not checked. Give each action a 'type' "
        "that is installed, or pass --live."
    )
    return faults, [note] if unchecked else []
