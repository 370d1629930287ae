"""The `exec-monitor preempt` commands train, replay and list the models that abort attempts."""

import typer

from exec_monitor.cli.preempt.replay import replay_command
from exec_monitor.cli.preempt.status import status_command
from exec_monitor.cli.preempt.train import train_command

app = typer.Typer(
    help="Learn from force and torque when to give up on an attempt.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
app.command("train")(train_command)
app.command("replay")(replay_command)
app.command("status")(status_command)
