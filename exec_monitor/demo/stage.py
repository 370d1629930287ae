"""Starts the monitor beside a simulated robot, isolated from real robots."""

import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from exec_monitor.client.monitor_client import MonitorClient
from exec_monitor.client.processes import Processes
from exec_monitor.demo.isolation import keep_away_from_robots


@contextmanager
def stage(
    robot: str,
    domain: Path | None,
    nodes: Sequence[str],
    *,
    seed: int,
    db: Path | None,
    has_tree: bool = False,
    more: Mapping[str, str] | None = None,
) -> Iterator[MonitorClient]:
    """Starts a simulated robot and some of the monitor's nodes, and yields a client of them.

    `robot` is the simulator's module, and `more` holds further parameters for the nodes. Following
    simulated time is costly, so the client does so only if it `has_tree` to tick. All the processes
    end with the block.
    """
    keep_away_from_robots()
    namespace = f"demo_{os.getpid()}"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        os.environ["ROS_LOG_DIR"] = str(folder)
        output = stack.enter_context((folder / "output").open("w"))
        processes = stack.enter_context(Processes(output))
        parameters = {"db": str(db or folder / "experience.db"), "domain": str(domain or "")}
        processes.start_nodes(
            {**parameters, **(more or {}), "use_sim_time": True}, namespace=namespace, nodes=nodes
        )
        processes.start(robot, [f"--seed={seed}", "--ros-args", "-r", f"__ns:=/{namespace}"])
        try:
            yield stack.enter_context(MonitorClient(namespace, use_sim_time=has_tree))
        except TimeoutError as error:
            printed = (folder / "output").read_text()
            raise TimeoutError(f"{error} The processes printed:\n{printed}") from None
