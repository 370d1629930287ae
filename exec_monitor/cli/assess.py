"""`exec-monitor assess`."""

from dataclasses import asdict
from typing import Annotated

import typer

from exec_monitor import assessment
from exec_monitor.assessment.wording import percent
from exec_monitor.cli.options import AsJson, Db, DomainFile, Namespace, require_ros
from exec_monitor.cli.output import CommandError, print_json, print_table
from exec_monitor.domain import load_domain
from exec_monitor.experience import Store, default_store_path

SHOWN_STEPS = 10


def assess(
    task: Annotated[
        str, typer.Argument(help="'fetch(large_gear, caddy)', or 'undock; navigate_to_pose; dock'.")
    ],
    db: Db = None,
    domain: DomainFile = None,
    deadline: Annotated[float | None, typer.Option(help="Seconds that the task may take.")] = None,
    live: Annotated[bool, typer.Option("--live", help="Ask the running assessor.")] = False,
    namespace: Namespace = "",
    as_json: AsJson = False,
) -> None:
    """Say whether a task will work, how long it will take, and where it may fail."""
    if live:
        if db or domain:
            raise CommandError(
                "With --live the assessor uses its own store and domain. "
                "Leave out --db and --domain."
            )
        require_ros()
        from exec_monitor.nodes.client import Client

        with Client(namespace) as client:
            answer = client.assess(task, deadline)
    else:
        declared = load_domain(domain) if domain else None
        with Store(db or default_store_path(namespace)) as store:
            answer = assessment.assess(task, store, domain=declared, deadline=deadline)
    if as_json:
        print_json(asdict(answer))
    else:
        _print(answer)


def _print(answer: assessment.Assessment) -> None:
    print(answer.summary, end="\n\n")
    print_table(
        ["Step", "Action", ">Fails here", ">Share of risk", ">Attempts"],
        (
            (
                risk.position,
                f"{risk.step} in {risk.within[-1]}" if risk.within else risk.step,
                percent(risk.probability),
                percent(risk.share),
                f"{risk.attempts:,}",
            )
            for risk in answer.failures[:SHOWN_STEPS]
        ),
    )
    if len(answer.failures) > SHOWN_STEPS:
        print(f"... and {len(answer.failures) - SHOWN_STEPS} safer steps; --json lists all.")
    for note in answer.notes:
        print(f"Note: {note}")
