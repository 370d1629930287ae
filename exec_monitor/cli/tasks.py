"""The `run`, `cancel` and `answer` commands, which control the executor's task.

This module declares and checks their arguments. `driving` does their work, and imports ROS.
"""

from enum import Enum
from typing import Annotated

import typer

from exec_monitor.cli.options import AsJson, Namespace, check_finite, check_text, require_ros
from exec_monitor.cli.output import CommandError


class HelpAnswer(str, Enum):
    """The answers that a person can give to a request for help."""

    RETRY = "retry"
    DONE = "done"
    GIVE_UP = "give_up"


def run(
    task: Annotated[
        str,
        typer.Argument(
            help="A task, such as 'fetch(large_gear, caddy)' or 'undock; dock'.",
            callback=check_text,
            show_default=False,
        ),
    ] = "",
    goal: Annotated[
        list[str] | None,
        typer.Option(
            help="Reach this task goal of the domain file. If repeated, reach any one of them.",
            metavar="NAME",
        ),
    ] = None,
    say: Annotated[
        str,
        typer.Option(
            help="Follow this sentence of the domain file.", metavar="SENTENCE", callback=check_text
        ),
    ] = "",
    recover: Annotated[bool, typer.Option("--recover", help="Recover from failures.")] = False,
    deadline: Annotated[
        float | None,
        typer.Option(
            help="Seconds within which the task should succeed. A late task is not stopped.",
            callback=check_finite,
        ),
    ] = None,
    state: Annotated[
        str,
        typer.Option(
            help="Facts to set before the task starts.", metavar="FACTS", callback=check_text
        ),
    ] = "",
    namespace: Namespace = "",
    as_json: AsJson = False,
) -> None:
    """Run a task on the robot, and show its progress.

    Ctrl-C cancels the task. The exit status is 0 only if the task succeeds.
    """
    goals = [check_text(name) for name in goal or []]
    if bool(task.strip()) + bool(goals) + bool(say.strip()) != 1:
        raise CommandError("Give exactly one of a task, --goal and --say.")
    if goals and recover:
        raise CommandError("With --goal, a failure leads to another plan. Leave out --recover.")
    if deadline is not None and deadline <= 0:
        raise CommandError("--deadline must be a number of seconds above 0.")
    require_ros()
    from exec_monitor.cli.driving import run_task

    request = {"task": task, "goals": goals, "sentence": say, "recover": recover, "state": state}
    run_task(namespace, request | {"deadline": deadline or 0.0}, as_json=as_json)


def cancel(namespace: Namespace = "", as_json: AsJson = False) -> None:
    """Cancel the executor's task, whoever started it."""
    require_ros()
    from exec_monitor.cli.driving import cancel_task

    cancel_task(namespace, as_json=as_json)


def answer(
    answer: Annotated[
        HelpAnswer,
        typer.Argument(help="retry: the cause is removed. done: you did the step. give_up: stop."),
    ],
    facts: Annotated[
        str,
        typer.Option(
            help="Facts that are true now, such as 'on(brush, shelf)'.", callback=check_text
        ),
    ] = "",
    namespace: Namespace = "",
) -> None:
    """Answer the executor's request for help.

    Unless you give up, the robot moves at once.
    """
    require_ros()
    from exec_monitor.cli.driving import answer_request

    answer_request(namespace, answer.value, facts)
