"""Runs the insertion demo: a simulated UR5e learns when to give up, and turns preemption on."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseStamped
from py_trees.behaviour import Behaviour
from py_trees.common import Status

import exec_monitor.msg as msg
from exec_monitor.action import SimulatedSkill
from exec_monitor.behaviours import Preemptive, RunAction, twist_insertion
from exec_monitor.client.monitor_client import MonitorClient
from exec_monitor.demo.stage import stage
from exec_monitor.preemption.learning import Training, train
from exec_monitor.preemption.model_store import MODEL_FOLDER, action_folder, preemption_root
from exec_monitor.preemption.reading.examples import read_examples, training_set
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.recordings import recordings_in
from exec_monitor.ros.stopwatch import Stopwatch
from exec_monitor.sim.ur5_world import HOVER, SEATED

ACTION = "insert"
RESET = 0.8  # Roughly the seconds that a retreat from the rim takes.
MAX_ATTEMPTS = 50
START_SECONDS, EPISODE_SECONDS = 60.0, 600.0
_TICK_SECONDS = 0.01
_ROBOT = "exec_monitor.sim.ur5"


@dataclass
class DemoPhase:
    """The results of one phase of the demo. `makespans` are simulated seconds to each success."""

    makespans: list[float] = field(default_factory=list)
    attempts: int = 0
    preemptions: int = 0


@dataclass
class InsertionDemoResult:
    """The results of the demo. `preemptive` is empty if preemption never turned on."""

    collecting: DemoPhase
    training: Training
    shadow: DemoPhase
    preemptive: DemoPhase


def run_demo(
    *, seed: int, practice: int, runs: int, db: Path | None, progress: Callable[[str], None]
) -> InsertionDemoResult:
    """Records `practice` episodes, trains, checks the model in shadow mode, and then preempts.

    An episode is a series of attempts that ends with a success. Shadow mode lasts for at most
    `runs` episodes, and `runs` more follow if preemption has turned on.
    """
    with tempfile.TemporaryDirectory() as scratch:
        db = db or Path(scratch, "experience.db")
        folder = action_folder(preemption_root(db), ACTION)
        progress("Starting the robot and the classifier")
        with stage(_ROBOT, None, ["ft_classifier"], seed=seed, db=db, has_tree=True) as client:
            cell, recorded = _InsertionCell(client), len(recordings_in(folder))
            collecting = cell.run(practice, lambda n: progress(f"Collecting: {n} of {practice}"))
            client.wait(
                lambda: len(recordings_in(folder)) >= recorded + collecting.attempts,
                START_SECONDS,
                "Some attempts were not recorded.",
            )
            examples, channels, _ = training_set(list(read_examples([folder], SignalOptions())))
            training = train(examples, channels, reset=RESET, seed=seed, progress=progress)
            training.model.save(folder / MODEL_FOLDER)
            shadow = cell.run(runs, lambda n: progress(f"In shadow mode: {n}"), until_on=True)
            preemptive = cell.run(
                runs * cell.is_on, lambda n: progress(f"Preempting: {n} of {runs}")
            )
    return InsertionDemoResult(collecting, training, shadow, preemptive)


class _AtDepth(Behaviour):
    """Succeeds if the part is seated: the paper's "At Z". The tool must start out hovering."""

    def __init__(self) -> None:
        super().__init__("is seated")
        self.heights: list[float] = []  # The first and the latest.

    def setup(self, **kwargs: Any) -> None:
        kwargs["node"].create_subscription(
            PoseStamped, "tcp_pose_broadcaster/pose", self._on_pose, 1
        )

    def update(self) -> Status:
        is_seated = self.heights[0] - self.heights[-1] > HOVER + SEATED
        return Status.SUCCESS if is_seated else Status.FAILURE

    def _on_pose(self, message: Any) -> None:
        self.heights[1:] = [message.pose.position.z]


class _InsertionCell:
    """Builds the paper's tree from the robot's own moves, as a user would, and runs episodes."""

    def __init__(self, client: MonitorClient) -> None:
        def move(name: str, goal: Any = None) -> Behaviour:
            return RunAction(name, name, goal, action_type=SimulatedSkill)

        self.is_on = False
        self._client, node, seated = client, client.node, _AtDepth()
        insertion = twist_insertion(
            approach=move("approach"),
            twist=lambda angle: move("twist", lambda: {"arguments": [str(angle())]}),
            lift=move("lift"),
            push=move("push"),
            is_seated=seated,
        )
        self._tree = Preemptive(ACTION, insertion, retreat=move("retreat"), attempts=MAX_ATTEMPTS)
        self._next_part = move("retreat")
        for behaviour in (*self._tree.iterate(), self._next_part):
            behaviour.setup(node=node)
        node.create_subscription(msg.Verdict, "exec_monitor/verdict", self._on_verdict, 10)
        client.wait(
            lambda: (
                seated.heights
                and node.count_subscribers("force_torque_sensor_broadcaster/wrench")
                and node.count_subscribers("exec_monitor/watch")
            ),
            START_SECONDS,
            "The robot and the classifier did not start.",
        )
        self._run_to_end(self._next_part)

    def run(
        self, episodes: int, show: Callable[[int], None], *, until_on: bool = False
    ) -> DemoPhase:
        phase = DemoPhase()
        while len(phase.makespans) < episodes and not (until_on and self.is_on):
            show(len(phase.makespans) + 1)
            stopwatch = Stopwatch(self._client.node)
            self._run_to_end(self._tree)
            phase.makespans.append(stopwatch.read())
            phase.attempts += self._tree.attempts_made
            phase.preemptions += self._tree.preemptions
            self._run_to_end(self._next_part)
        return phase

    def _run_to_end(self, tree: Behaviour) -> None:
        def has_ended() -> bool:
            tree.tick_once()
            return tree.status != Status.RUNNING

        self._client.wait(has_ended, EPISODE_SECONDS, f"{tree.name} did not end.", _TICK_SECONDS)
        if tree.status == Status.FAILURE:
            raise TimeoutError(f"{tree.name} failed: {tree.feedback_message}.")

    def _on_verdict(self, verdict: Any) -> None:
        self.is_on = verdict.is_on
