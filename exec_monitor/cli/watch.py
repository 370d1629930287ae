"""The `exec-monitor watch` command. Its work is in `watcher`, because that imports ROS."""

from contextlib import suppress
from typing import Annotated

import typer

from exec_monitor.cli.options import Namespace, require_ros, ros_client


def watch(
    once: Annotated[bool, typer.Option("--once", help="Print once, and end.")] = False,
    namespace: Namespace = "",
    as_json: Annotated[bool, typer.Option("--json", help="Print once, only JSON.")] = False,
) -> None:
    """Show the running goals and the executor's task, live. Ctrl-C ends it, and cancels nothing."""
    require_ros()
    from exec_monitor.cli.watcher import Watcher

    with ros_client(namespace) as client:
        watcher = Watcher(client, namespace)
        if once or as_json:
            watcher.print_once(as_json=as_json)
        else:
            with suppress(KeyboardInterrupt):
                watcher.follow()
