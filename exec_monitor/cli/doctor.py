"""`exec-monitor doctor`."""

from dataclasses import asdict

import typer

from exec_monitor.cli.options import (
    AsJson,
    Db,
    DomainFile,
    Listen,
    Namespace,
    RulesFile,
    live_client,
)
from exec_monitor.cli.output import print_json, print_table, progress
from exec_monitor.domain.calls import clean_text
from exec_monitor.experience import default_store_path
from exec_monitor.experience.rules import Rules


def doctor(
    db: Db = None,
    namespace: Namespace = "",
    rules: RulesFile = None,
    listen: Listen = 3.0,
    as_json: AsJson = False,
    domain: DomainFile = None,
) -> None:
    """Say what the monitor can see on the ROS graph, and what is wrong. An error gives status 1."""
    patterns, path = Rules(rules), (db or default_store_path(namespace)).expanduser()
    with live_client(namespace, None, None) as client, progress() as show:
        from exec_monitor.client.doctor import ERROR, OK, Doctor

        show("Listening")
        findings = Doctor(client, patterns, listen).findings(path, is_given=bool(db), domain=domain)
    if as_json:
        print_json([asdict(finding) for finding in findings])
    else:
        rows = (
            (f.level if f.level == OK else f.level.upper(), f.subject, clean_text(f.message))
            for f in findings
        )
        print_table(["", "Of", "Finding"], rows)
    if any(finding.level == ERROR for finding in findings):
        raise typer.Exit(1)
