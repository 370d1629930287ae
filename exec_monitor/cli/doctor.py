"""The `doctor` command, which diagnoses the monitor's set-up on the live ROS graph."""

from dataclasses import asdict

import typer

from exec_monitor.cli.options import (
    AsJson,
    Db,
    DomainFile,
    Listen,
    Namespace,
    RulesFile,
    ros_client,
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
    """Report what the monitor can see, and what is wrong.

    It listens to the ROS graph for a few seconds. An error gives exit status 1.
    """
    outcome_rules = Rules(rules)
    store = (db or default_store_path(namespace)).expanduser()
    with ros_client(namespace) as client, progress() as show:
        from exec_monitor.client.doctor import ERROR, OK, Doctor

        show("Listening")
        findings = Doctor(client, outcome_rules, listen).findings(
            store, is_given=bool(db), domain=domain
        )
    if as_json:
        print_json([asdict(finding) for finding in findings])
    else:
        rows = (
            (f.level if f.level == OK else f.level.upper(), f.subject, clean_text(f.message))
            for f in findings
        )
        print_table(["", "Subject", "Finding"], rows)
    if any(finding.level == ERROR for finding in findings):
        raise typer.Exit(1)
