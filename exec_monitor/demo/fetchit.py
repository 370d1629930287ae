"""The paper's experiment over ROS: practise, predict, run, and compare."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from exec_monitor.assessment import Assessment, Question
from exec_monitor.demo.operator import OperatedRun, Operator
from exec_monitor.demo.stage import stage
from exec_monitor.domain import load_domain
from exec_monitor.sim.fetch_world import PARTS

DOMAIN_FILE = Path(__file__).with_name("fetchit.yaml")
TASKS = ("fetch(large_gear, caddy)", "assemble(caddy)")
PRACTICE_TASKS = (*(f"fetch({part}, caddy)" for part in PARTS), "assemble(caddy)")


@dataclass(frozen=True)
class PredictedAndActual:
    """What the monitor said of a task, and what then happened."""

    task: str
    predicted: Assessment
    actual: list[OperatedRun]


def run_demo(
    *, seed: int, practice: int, runs: int, db: Path | None, progress: Callable[[str], None]
) -> tuple[int, list[PredictedAndActual]]:
    """Returns the number of attempts in the practice, and one comparison a task."""
    progress("Starting the monitor and a simulated Fetch")
    nodes = "experience_logger", "assessor"
    with (
        stage("exec_monitor.sim.fetch", DOMAIN_FILE, nodes, seed=seed, db=db) as client,
        closing(Operator(client, load_domain(DOMAIN_FILE))) as operator,
    ):
        operator.wait_until_watched()
        for number in range(1, practice + 1):
            progress(f"Practising: round {number} of {practice}")
            for task in PRACTICE_TASKS:
                operator.run(task)
        operator.wait_until_logged()
        practised = operator.goals_sent
        comparisons = [
            PredictedAndActual(task, client.assess(Question(task)), []) for task in TASKS
        ]
        for comparison in comparisons:
            for number in range(1, runs + 1):
                progress(f"Running {comparison.task}: {number} of {runs}")
                comparison.actual.append(operator.run(comparison.task))
        operator.wait_until_logged()
    return practised, comparisons
