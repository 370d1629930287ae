"""A simulated UR5e inserts bearings, learns when to give up, and turns that on by itself."""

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
from exec_monitor.preemption.model_store import MODEL, folder_of, root_beside
from exec_monitor.preemption.reading.examples import read_examples, training_set
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.recordings import recordings_in
from exec_monitor.ros.stopwatch import Stopwatch
from exec_monitor.sim.ur5_world import HOVER, SEATED

ACTION = "insert"
RESET = 0.8  # About the seconds of a retreat from the rim.
MAX_ATTEMPTS = 50
START_SECONDS, EPISODE_SECONDS = 60.0, 600.0
_TICK_SECONDS = 0.01
_ROBOT = "exec_monitor.sim.ur5"


@dataclass
class Phase:
    """The simulated seconds to each success, and what it took."""

    makespans: list[float] = field(default_factory=list)
    attempts: int = 0
    preemptions: int = 0


@dataclass
class InsertionDemoResult:
    """`preemptive` is empty if the robot never found preemption to pay."""

    collecting: Phase
    training: Training
    shadow: Phase
    preemptive: Phase


def run_demo(
    *, seed: int, practice: int, runs: int, db: Path | None, progress: Callable[[str], None]
) -> InsertionDemoResult:
    """Each of `practice` and `runs` counts episodes: attempts until one succeeds."""
    with tempfile.TemporaryDirectory() as scratch:
        db = db or Path(scratch, "experience.db")
        folder = folder_of(root_beside(db), ACTION)
        progress("Starting the robot and the classifier")
        with stage(_ROBOT, None, ["ft_classifier"], seed=seed, db=db, has_tree=True) as client:
            cell, recorded = _Cell(client), len(recordings_in(folder))
            collecting = cell.run(practice, lambda n: progress(f"Collecting: {n} of {practice}"))
            client.wait(
                lambda: len(recordings_in(folder)) >= recorded + collecting.attempts,
                START_SECONDS,
                "Some attempts were not recorded.",
            )
            examples, channels, _ = training_set(list(read_examples([folder], SignalOptions())))
            training = train(examples, channels, reset=RESET, seed=seed, progress=progress)
            training.model.save(folder / MODEL)
            shadow = cell.run(runs, lambda n: progress(f"In shadow mode: {n}"), until_on=True)
            preemptive = cell.run(
                runs * cell.is_on, lambda n: progress(f"Preempting: {n} of {runs}")
            )
    return InsertionDemoResult(collecting, training, shadow, preemptive)


class _AtDepth(Behaviour):
    """The paper's "At Z". It takes the first height that it sees for that of hovering."""

    def __init__(self) -> None:
        super().__init__("is seated")
        self.heights: list[float] = []

    def setup(self, **kwargs: Any) -> None:
        kwargs["node"].create_subscription(PoseStamped, "tcp_pose_broadcaster/pose", self._keep, 1)

    def update(self) -> Status:
        is_seated = self.heights[0] - self.heights[-1] > HOVER + SEATED
        return Status.SUCCESS if is_seated else Status.FAILURE

    def _keep(self, message: Any) -> None:
        self.heights[1:] = [message.pose.position.z]


class _Cell:
    """What a user would write: the paper's tree on the robot's own moves."""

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
        node.create_subscription(msg.Verdict, "exec_monitor/verdict", self._keep_mode, 10)
        client.wait(
            lambda: (
                seated.heights
                and node.count_subscribers("force_torque_sensor_broadcaster/wrench")
                and node.count_subscribers("exec_monitor/watch")
            ),
            START_SECONDS,
            "The robot and the classifier did not start.",
        )
        self._finish(self._next_part)

    def run(self, episodes: int, show: Callable[[int], None], *, until_on: bool = False) -> Phase:
        phase = Phase()
        while len(phase.makespans) < episodes and not (until_on and self.is_on):
            show(len(phase.makespans) + 1)
            stopwatch = Stopwatch(self._client.node)
            self._finish(self._tree)
            phase.makespans.append(stopwatch.read())
            phase.attempts += self._tree.attempts_made
            phase.preemptions += self._tree.preemptions
            self._finish(self._next_part)
        return phase

    def _finish(self, tree: Behaviour) -> None:
        def has_ended() -> bool:
            tree.tick_once()
            return tree.status != Status.RUNNING

        self._client.wait(has_ended, EPISODE_SECONDS, f"{tree.name} did not end.", _TICK_SECONDS)
        if tree.status == Status.FAILURE:
            raise TimeoutError(f"{tree.name} failed: {tree.feedback_message}.")

    def _keep_mode(self, verdict: Any) -> None:
        self.is_on = verdict.is_on
