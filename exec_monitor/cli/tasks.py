"""`exec-monitor run`, `cancel` and `answer`. `driving` does their work, and imports ROS."""

from enum import Enum
from typing import Annotated

import typer

from exec_monitor.cli.options import AsJson, Namespace, check_finite, check_text, require_ros
from exec_monitor.cli.output import CommandError


class Answer(str, Enum):
    """What a person may say to a request for help."""

    RETRY = "retry"
    DONE = "done"
    GIVE_UP = "give_up"


def run(
    task: Annotated[
        str,
        typer.Argument(
            help="'fetch(large_gear, caddy)', or 'undock; dock'.",
            callback=check_text,
            show_default=False,
        ),
    ] = "",
    goal: Annotated[
        list[str] | None,
        typer.Option(help="Reach this goal of the domain, or any of several.", metavar="NAME"),
    ] = None,
    say: Annotated[
        str, typer.Option(help="Follow this sentence.", metavar="SENTENCE", callback=check_text)
    ] = "",
    recover: Annotated[bool, typer.Option("--recover", help="Recover from failures.")] = False,
    deadline: Annotated[
        float | None,
        typer.Option(
            help="Seconds in which it should succeed. It is not stopped then.",
            callback=check_finite,
        ),
    ] = None,
    state: Annotated[
        str, typer.Option(help="Facts to set first.", metavar="FACTS", callback=check_text)
    ] = "",
    namespace: Namespace = "",
    as_json: AsJson = False,
) -> None:
    """Run a task on the executor, and show its progress. Ctrl-C cancels it."""
    goals = [check_text(name) for name in goal or []]
    if bool(task.strip()) + bool(goals) + bool(say.strip()) != 1:
        raise CommandError("Give exactly one of a task, --goal and --say.")
    if goals and recover:
        raise CommandError("A goal changes plan when one fails. Leave out --recover.")
    if deadline is not None and deadline <= 0:
        raise CommandError("--deadline is a number of seconds above 0.")
    require_ros()
    from exec_monitor.cli.driving import run_task

    request = {"task": task, "goals": goals, "sentence": say, "recover": recover, "state": state}
    run_task(namespace, request | {"deadline": deadline or 0.0}, as_json=as_json)


def cancel(namespace: Namespace = "", as_json: AsJson = False) -> None:
    """Cancel the executor's task, whoever started it, and say how it ended."""
    require_ros()
    from exec_monitor.cli.driving import cancel_task

    cancel_task(namespace, as_json=as_json)


def answer(
    answer: Annotated[
        Answer,
        typer.Argument(help="retry: the cause is removed. done: you did the step. give_up: stop."),
    ],
    facts: Annotated[
        str, typer.Option(help="What is true now: 'on(brush, shelf)'.", callback=check_text)
    ] = "",
    namespace: Namespace = "",
) -> None:
    """Answer the executor's request for help. Unless you give up, the robot moves at once."""
    require_ros()
    from exec_monitor.cli.driving import answer_request

    answer_request(namespace, answer.value, facts)
