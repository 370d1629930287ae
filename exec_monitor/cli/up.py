"""The `up` command, which starts the monitor's nodes without `ros2 launch`."""

import signal
import sys
import threading
import time
from pathlib import Path
from typing import Annotated

import typer

from exec_monitor.cli.options import Db, DomainFile, Namespace, RulesFile, require_ros
from exec_monitor.cli.output import CommandError
from exec_monitor.client.processes import COMPOSED_NODES, NODES, Processes
from exec_monitor.domain import load_domain
from exec_monitor.domain.yaml_file import YamlFile
from exec_monitor.experience.rules import Rules

_START_SECONDS = 20.0  # A node that exits with an error this early has failed to start.


def up(
    db: Db = None,
    domain: DomainFile = None,
    params_file: Annotated[
        Path | None, typer.Option(help="A ROS parameter file for all the nodes.")
    ] = None,
    rules: RulesFile = None,
    namespace: Namespace = "",
    use_sim_time: Annotated[
        bool, typer.Option("--use-sim-time", help="Use the simulated time on /clock.")
    ] = False,
    use_composition: Annotated[
        bool,
        typer.Option(
            "--use-composition", help="Run the logger, assessor and plan monitor in one process."
        ),
    ] = False,
) -> None:
    """Start the monitor's nodes. Ctrl-C stops them."""
    require_ros()
    # A fault in a file is clearer here than in the nodes' output.
    if domain:
        load_domain(domain)
    if params_file:
        YamlFile(params_file)
    Rules(rules)
    nodes = COMPOSED_NODES if use_composition else NODES
    parameters: dict[str, str | bool] = {
        "db": str(db or ""),
        "domain": str(domain or ""),
        "rules": str(rules or ""),
        "use_sim_time": use_sim_time,
    }
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    with Processes() as processes:
        processes.start_nodes(
            {name: value for name, value in parameters.items() if value},
            namespace=namespace,
            params_file=params_file,
            nodes=nodes,
        )
        started, reported = time.monotonic(), set[str]()
        while not stopping.wait(0.2):
            ended = processes.ended()
            for name in ended.keys() - reported:
                if ended[name] > 0 and time.monotonic() < started + _START_SECONDS:
                    raise CommandError(f"{name} could not start. The reason is printed above.")
                # The others keep running: stopping the executor would stop the robot.
                print(f"{name} has stopped, with status {ended[name]}.", file=sys.stderr)
            reported |= ended.keys()
            if len(ended) == len(nodes):
                raise CommandError("Every node has stopped.")
