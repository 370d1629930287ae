"""The `exec-monitor` command line. This module registers the commands, and the others define them.

Importing it must not import ROS, so a command that needs ROS imports it when it runs.
"""

import io
import sys

import typer

from exec_monitor.assessment import AssessmentError
from exec_monitor.cli import (
    actions,
    assess,
    backtest,
    check,
    dashboard,
    demo,
    doctor,
    explain,
    init,
    logs,
    places,
    plan,
    preempt,
    recoveries,
    report,
    runs,
    switches,
    sync,
    tasks,
    tune,
    up,
    version,
    watch,
)
from exec_monitor.cli.output import CommandError
from exec_monitor.common.model_files import ModelError
from exec_monitor.domain import DomainError
from exec_monitor.experience import ExperienceError

app = typer.Typer(
    help="Learn from a ROS 2 robot's actions whether a task will work, and how long it will take.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.callback()(version.global_options)
app.command("up")(up.up)
app.command("doctor")(doctor.doctor)
app.command("check")(check.check)
app.command("init")(init.init)
app.command("dashboard")(dashboard.dashboard)
app.command("run")(tasks.run)
app.command("watch")(watch.watch)
app.command("cancel")(tasks.cancel)
app.command("answer")(tasks.answer)
app.command("assess")(assess.assess)
app.command("tune")(tune.tune)
app.command("explain")(explain.explain)
app.command("backtest")(backtest.backtest)
app.command("actions")(actions.actions)
app.command("places")(places.places)
app.command("report")(report.report)
app.command("runs")(runs.runs)
app.command("switches")(switches.switches)
app.command("recoveries")(recoveries.recoveries)
app.command("train-goals")(recoveries.train_goals)
app.command("import")(logs.import_)
app.command("export")(logs.export)
app.command("sync")(sync.sync)
app.command("plan")(plan.plan)
app.add_typer(preempt.app, name="preempt")
app.command("demo")(demo.demo)


def main() -> None:
    """Runs the command line. Bad input ends it with one message and exit status 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not end the command.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="exec-monitor")
    except (
        AssessmentError,
        CommandError,
        DomainError,
        ExperienceError,
        ModelError,
        TimeoutError,
    ) as error:
        sys.exit(f"Error: {error}")
