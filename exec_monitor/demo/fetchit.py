"""The paper's experiment over ROS: practise, predict, run, and compare."""

import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from exec_monitor.assessment import Assessment, Question
from exec_monitor.demo.isolation import keep_away_from_robots
from exec_monitor.demo.operator import Operator, TaskRun
from exec_monitor.domain import load_domain
from exec_monitor.nodes.client import Client
from exec_monitor.nodes.processes import Processes
from exec_monitor.sim.fetch_world import PARTS

DOMAIN_FILE = Path(__file__).with_name("fetchit.yaml")
TASKS = ("fetch(large_gear, caddy)", "assemble(caddy)")
PRACTICE_TASKS = (*(f"fetch({part}, caddy)" for part in PARTS), "assemble(caddy)")


@dataclass(frozen=True)
class Comparison:
    """What the monitor said of a task, and what then happened."""

    task: str
    predicted: Assessment
    actual: list[TaskRun]


def run_demo(
    *, seed: int, practice: int, runs: int, db: Path | None, progress: Callable[[str], None]
) -> tuple[int, list[Comparison]]:
    """Returns the number of attempts in the practice, and one comparison a task."""
    keep_away_from_robots()
    namespace = f"demo_{os.getpid()}"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        os.environ["ROS_LOG_DIR"] = str(folder)
        output = stack.enter_context((folder / "output").open("w+"))
        processes = stack.enter_context(Processes(output))
        progress("Starting the monitor and a simulated Fetch")
        store = db or folder / "experience.db"
        processes.start_nodes(
            {"db": str(store), "domain": str(DOMAIN_FILE), "use_sim_time": True},
            namespace=namespace,
        )
        processes.start(
            "exec_monitor.sim.fetch", [f"--seed={seed}", "--ros-args", "-r", f"__ns:=/{namespace}"]
        )
        client = stack.enter_context(Client(namespace))
        operator = stack.enter_context(closing(Operator(client, load_domain(DOMAIN_FILE))))
        try:
            operator.wait_until_watched()
            for number in range(1, practice + 1):
                progress(f"Practising: round {number} of {practice}")
                for task in PRACTICE_TASKS:
                    operator.run(task)
            operator.wait_until_logged()
            practised = operator.goals_sent
            comparisons = [Comparison(task, client.assess(Question(task)), []) for task in TASKS]
            for comparison in comparisons:
                for number in range(1, runs + 1):
                    progress(f"Running {comparison.task}: {number} of {runs}")
                    comparison.actual.append(operator.run(comparison.task))
            operator.wait_until_logged()
        except TimeoutError as error:
            printed = (folder / "output").read_text()
            raise TimeoutError(f"{error} The processes printed:\n{printed}") from None
    return practised, comparisons
