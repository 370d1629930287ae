"""The command `exec-monitor sync`."""

from dataclasses import asdict
from typing import Annotated

import typer

from exec_monitor.cli.options import AsJson, Db, Namespace
from exec_monitor.cli.output import print_json, progress
from exec_monitor.common.wording import counted
from exec_monitor.domain.calls import clean_text
from exec_monitor.experience import Store, default_store_path, fleet


def sync(
    url: Annotated[
        str, typer.Option("--with", help="postgresql://USER@HOST/DATABASE", metavar="URL")
    ],
    db: Db = None,
    robot: Annotated[str, typer.Option(help="The robot's name, where attempts have none.")] = "",
    namespace: Namespace = "",
    as_json: AsJson = False,
) -> None:
    """Send this robot's attempts to its fleet's database, and bring back the others' experience."""
    with (
        fleet.Fleet(url, create=True) as database,
        Store(db or default_store_path(namespace), create=True) as store,
        progress() as show,
    ):
        report = fleet.sync(store, database, robot=clean_text(robot), progress=show)
    if as_json:
        print_json(asdict(report))
    else:
        sent, received = counted(report.sent, "new attempt"), counted(report.received, "attempt")
        print(f"Sent {sent} to {database.name}, and received {received} of other robots.")
        if database.warning:
            print(database.warning)
