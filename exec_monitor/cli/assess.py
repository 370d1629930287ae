"""Implements `exec-monitor assess`."""

import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from exec_monitor.assessment import Assessment, Assessor, Question
from exec_monitor.cli.answers import print_assessment
from exec_monitor.cli.options import (
    AsJson,
    DbOrUrl,
    DomainFile,
    Live,
    Namespace,
    Plot,
    Robot,
    TaskText,
    check_text,
    live_client,
    open_reader,
)
from exec_monitor.cli.output import CommandError, print_json
from exec_monitor.domain import WhatIf, load_domain
from exec_monitor.experience import Store, default_store_path
from exec_monitor.models.model import model_names


def _steps_option(text: str, metavar: str = "STEP") -> Any:
    return typer.Option(help=f"{text}; repeatable.", metavar=metavar)


def assess(
    task: TaskText,
    db: DbOrUrl = None,
    robot: Robot = None,
    domain: DomainFile = None,
    deadline: Annotated[float | None, typer.Option(help="Seconds that the task may take.")] = None,
    elapsed: Annotated[
        float, typer.Option(help="Seconds spent in the task, or in --from-step.")
    ] = 0.0,
    start_at: Annotated[
        str,
        typer.Option(
            help="The place where the robot starts. The default is where it last was.",
            metavar="PLACE",
            callback=check_text,
        ),
    ] = "",
    state: Annotated[
        str, typer.Option(help="Facts that differ at the start.", metavar="FACTS")
    ] = "",
    from_step: Annotated[
        str, typer.Option(help="Start at this position or call.", metavar="STEP")
    ] = "",
    done: Annotated[list[str] | None, _steps_option("Take a step as done")] = None,
    remove: Annotated[list[str] | None, _steps_option("Leave a step out")] = None,
    replace: Annotated[list[str] | None, _steps_option("Do another thing", "STEP=TASK")] = None,
    method: Annotated[str, typer.Option(help="auto, exact or sampling.")] = Question.method,
    model: Annotated[
        str, typer.Option(help=f"One of: {', '.join(model_names())}.")
    ] = Question.model,
    runs: Annotated[int, typer.Option(help="Runs, when sampling.")] = Question.runs,
    seed: Annotated[int, typer.Option(help="Seeds all random draws.")] = 0,
    traces: Annotated[int, typer.Option(help="Show this many sampled runs.")] = 0,
    tree: Annotated[
        bool, typer.Option("--tree", help="Give each node's chance, time and share of the risk.")
    ] = False,
    plot: Plot = None,
    live: Live = False,
    namespace: Namespace = "",
    as_json: AsJson = False,
) -> None:
    """Say whether a task will work, how long it will take, and where it may fail."""
    what_if = WhatIf(
        state=state,
        from_step=from_step,
        done=done or (),
        remove=remove or (),
        replace=dict(map(_step_and_task, replace or ())),
    )
    question = Question(
        task,
        deadline=deadline,
        elapsed=elapsed,
        what_if=what_if,
        method=method,
        model=model,
        runs=runs,
        seed=seed,
        traces=traces,
        start_at=start_at,
        tree=tree or bool(plot),
    )
    if live:
        with live_client(namespace, db or robot, domain) as client:
            answer = client.assess(question)
    else:
        answer = _from_store(question, db, robot, domain, namespace)
    if plot:
        from exec_monitor.cli.plots import plot_assessment

        plot_assessment(task, answer, deadline, plot)
    if as_json:
        print_json(asdict(answer))
    else:
        print_assessment(answer, with_tree=tree)


def _from_store(
    question: Question, db: str | None, robot: str | None, domain: Path | None, namespace: str
) -> Assessment:
    declared = load_domain(domain) if domain else None
    if declared and not (db or default_store_path(namespace).exists()):
        # Priors can answer before the robot has ever run.
        with tempfile.TemporaryDirectory() as folder, Store(f"{folder}/db", create=True) as empty:
            return Assessor(empty, declared).assess(question)
    with open_reader(db, robot, namespace) as store:
        return Assessor(store, declared).assess(question)


def _step_and_task(text: str) -> tuple[str, str]:
    step, equals, task = text.partition("=")
    if not equals:
        raise CommandError(f"--replace {text!r}: write STEP=TASK, as in '1.2=grasp(gear)'.")
    return step, task
