"""Implements `exec-monitor tune`."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Annotated

import typer

from exec_monitor.assessment import Assessment, Question
from exec_monitor.cli.options import (
    AsJson,
    DbOrUrl,
    Deadline,
    DomainFile,
    Namespace,
    Robot,
    StartAt,
    TaskText,
    check_finite,
    open_assessor,
)
from exec_monitor.cli.output import CommandError, print_json, print_notes, print_table, progress
from exec_monitor.common.wording import counted, percent, span
from exec_monitor.tuning import tuner
from exec_monitor.tuning.tuner import Outlook, Tuning, Value


def tune(
    task: TaskText,
    db: DbOrUrl = None,
    robot: Robot = None,
    domain: DomainFile = None,
    deadline: Deadline = None,
    start_at: StartAt = "",
    time_limit: Annotated[
        float, typer.Option(min=1, help="Seconds that the search may take.", callback=check_finite)
    ] = tuner.TIME_LIMIT,
    only_diff: Annotated[
        bool, typer.Option("--diff", help="Print only the diff, for 'patch -p0'.")
    ] = False,
    namespace: Namespace = "",
    as_json: AsJson = False,
) -> None:
    """Recommend a task's timeouts, attempts and order of fallbacks. No file is changed."""
    if only_diff and as_json:
        raise CommandError("Give --diff or --json, and not both.")
    question = Question(task, deadline=deadline, start_at=start_at)
    with open_assessor(db, robot, domain, namespace) as assessor, progress() as show:
        show("Trying settings")
        tuning = tuner.tune(assessor, question, domain, time_limit=time_limit)
    if as_json:
        changes = [{"step": x.step, "setting": x.setting, "value": x.value} for x in tuning.changes]
        before, after = asdict(tuning.before), asdict(tuning.after)
        print_json({"before": before, "after": after, "changes": changes})
    elif not only_diff:
        _print_advice(tuning, task, deadline)
    if tuning.verdict and (as_json or only_diff):
        print(tuning.verdict, *tuning.notes, file=sys.stderr)
    if not as_json:
        # The diff must match the file's bytes, whatever the terminal's encoding is.
        sys.stdout.flush()
        sys.stdout.buffer.write(tuning.diff.encode(errors="surrogateescape"))


def _print_advice(tuning: Tuning, task: str, deadline: float | None) -> None:
    if not tuning.outlook:
        print(tuning.verdict, tuning.before.summary, sep="\n")
        print_notes(tuning.notes)
        return
    print(f"{_headline(tuning.outlook, len(tuning.changes), deadline)}\n")
    print_table(
        ["Step", "Name", "Setting", "Now", "Recommended"],
        (
            (x.position, x.step, x.setting, _shown(x.old, x.setting), _shown(x.value, x.setting))
            for x in tuning.changes
        ),
    )
    print()
    aim, form = (
        (f"Success in {span(deadline)}", percent) if deadline else ("Time per success", span)
    )
    answers = tuning.before, tuning.after
    print_table(
        ["", "Before", "After"],
        [
            (aim, *(_with_interval(each, form) for each in tuning.outlook[:2])),
            ("Chance of success", *map(_success, answers)),
            ("A successful run takes", *map(_duration, answers)),
        ],
    )
    print()
    print_notes(tuning.notes)
    if any(change.setting == "order" for change in tuning.changes):
        print_notes(["The new order is right only if you would accept each option equally."])
    if tuning.task != task:
        print_notes([f"The diff writes the task as a script. Run it as '{tuning.task}'."])
    command = "patch -p0" + " -d /" * ("\n+++ /" in tuning.diff)
    print(f"No file was changed. To apply this diff, add --diff and pipe it to '{command}'.\n")


def _headline(outlook: Outlook, changes: int, deadline: float | None) -> str:
    start = f"{counted(changes, 'change')} would"
    if deadline:
        points = _with_interval(outlook.gain, lambda share: f"{100 * share:.1f}")
        return f"{start} add {points} points to the chance of success within {span(deadline)}."
    return f"{start} save {_with_interval(outlook.gain, percent)} of the time per success."


def _with_interval(figures: Sequence[float], form: Callable[[float], str]) -> str:
    return "{} ({} to {})".format(*map(form, figures))


def _success(answer: Assessment) -> str:
    return _with_interval((answer.success_probability, *answer.success_interval), percent)


def _duration(answer: Assessment) -> str:
    seconds = answer.duration
    return _with_interval((seconds.q50, seconds.q05, seconds.q95), span) if seconds else "-"


def _shown(value: Value | None, setting: str) -> str:
    if isinstance(value, tuple):
        return ", ".join(value)
    return "no limit" if value is None else f"{value:g}" + " s" * (setting == "timeout")
