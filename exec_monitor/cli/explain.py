"""Implements `exec-monitor explain`."""

from dataclasses import asdict
from typing import Annotated

import typer

from exec_monitor import assessment
from exec_monitor.cli.options import AsJson, Db, DomainFile, Live, Namespace, TaskText, live_client
from exec_monitor.cli.output import print_json, print_notes, print_table, progress
from exec_monitor.common.wording import percent
from exec_monitor.domain import load_domain
from exec_monitor.experience import Store, default_store_path


def explain(
    task: TaskText,
    db: Db = None,
    domain: DomainFile = None,
    context: Annotated[
        list[str] | None,
        typer.Option(help="Context to consider, or 'hour'; repeatable. By default, all logged."),
    ] = None,
    live: Live = False,
    namespace: Namespace = "",
    as_json: AsJson = False,
) -> None:
    """Say what is associated with the failures of a task's actions."""
    names = [name.strip() for text in context or () for name in text.split(",")]
    with progress() as show:
        show("Looking for what is associated with failure")
        if live:
            with live_client(namespace, db, domain) as client:
                answer = client.explain(task, names)
        else:
            declared = load_domain(domain) if domain else None
            with Store(db or default_store_path(namespace)) as store:
                answer = assessment.explain(task, store, declared, context=names)
    if as_json:
        print_json(asdict(answer))
        return
    print(answer.summary)
    if answer.errors:
        print("", *answer.errors, sep="\n")
    for factor in answer.factors:
        print(f"\n{'A symptom of ' * factor.is_symptom}{factor.action} (p = {factor.p_value:.1g})")
        print_table(
            [factor.name.lstrip(">"), ">Fails", ">Attempts"],
            ((x.value, percent(x.failure_rate), f"{x.attempts:,}") for x in factor.levels),
        )
        if factor.related:
            print(f"This factor is also associated with: {', '.join(factor.related)}.")
    print(f"\nConsidered: {', '.join(answer.considered) or 'nothing varies enough'}.")
    print_notes(answer.notes)
