"""Implements `exec-monitor assess`."""

from dataclasses import asdict
from typing import Annotated, Any

import typer

from exec_monitor.assessment import Question
from exec_monitor.cli.answers import print_assessment
from exec_monitor.cli.options import (
    AsJson,
    DbOrUrl,
    Deadline,
    DomainFile,
    Live,
    Namespace,
    Plot,
    Robot,
    StartAt,
    TaskText,
    live_client,
    open_assessor,
)
from exec_monitor.cli.output import CommandError, print_json
from exec_monitor.domain import WhatIf
from exec_monitor.models.model import model_names


def _steps_option(text: str, metavar: str = "STEP") -> Any:
    return typer.Option(help=f"{text}; repeatable.", metavar=metavar)


def assess(
    task: TaskText,
    db: DbOrUrl = None,
    robot: Robot = None,
    domain: DomainFile = None,
    deadline: Deadline = None,
    elapsed: Annotated[
        float, typer.Option(help="Seconds spent in the task, or in --from-step.")
    ] = 0.0,
    start_at: StartAt = "",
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
        with open_assessor(db, robot, domain, namespace) as assessor:
            answer = assessor.assess(question)
    if plot:
        from exec_monitor.cli.plots import plot_assessment

        plot_assessment(task, answer, deadline, plot)
    if as_json:
        print_json(asdict(answer))
    else:
        print_assessment(answer, with_tree=tree)


def _step_and_task(text: str) -> tuple[str, str]:
    step, equals, task = text.partition("=")
    if not equals:
        raise CommandError(f"--replace {text!r}: write STEP=TASK, as in '1.2=grasp(gear)'.")
    return step, task
