"""The `fetch` demo, which repeats Frasca and Scheutz's experiment over ROS.

A simulated Fetch practises, the monitor predicts two tasks, and the robot then runs them.
"""

import uuid
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from rclpy.action import ActionClient
from std_srvs.srv import Trigger
from unique_identifier_msgs.msg import UUID

import exec_monitor.msg as msg
from exec_monitor.action import SimulatedSkill
from exec_monitor.assessment import Assessment, Question
from exec_monitor.client.monitor_client import MonitorClient
from exec_monitor.demo.stage import stage
from exec_monitor.domain import Domain, load_domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.grounding import ground
from exec_monitor.ros.conversions import named_value_messages
from exec_monitor.sim.fetch_world import PARTS

DOMAIN_FILE = Path(__file__).with_name("fetchit.yaml")
TASKS = ("fetch(large_gear, caddy)", "assemble(caddy)")
PRACTICE_TASKS = (*(f"fetch({part}, caddy)" for part in PARTS), "assemble(caddy)")
START_SECONDS = 60.0
GOAL_SECONDS = 20.0


@dataclass(frozen=True)
class ActualRun:
    """One run of a task: the step that failed, if any, and the simulated seconds that it took."""

    failed_step: str | None
    seconds: float


@dataclass(frozen=True)
class PredictedAndActual:
    """The monitor's prediction for a task, and the runs that followed it."""

    task: str
    predicted: Assessment
    actual: list[ActualRun]


def run_demo(
    *, seed: int, practice: int, runs: int, db: Path | None, progress: Callable[[str], None]
) -> tuple[int, list[PredictedAndActual]]:
    """Runs the demo. Returns the number of practice attempts, and a comparison for each task."""
    progress("Starting the monitor and a simulated Fetch")
    nodes = "experience_logger", "assessor"
    with (
        stage("exec_monitor.sim.fetch", DOMAIN_FILE, nodes, seed=seed, db=db) as client,
        closing(_FetchClient(client, load_domain(DOMAIN_FILE))) as robot,
    ):
        robot.wait_until_watched()
        for number in range(1, practice + 1):
            progress(f"Practising: round {number} of {practice}")
            for task in PRACTICE_TASKS:
                robot.run(task)
        robot.wait_until_logged()
        practised = robot.goals_sent
        comparisons = [
            PredictedAndActual(task, client.assess(Question(task)), []) for task in TASKS
        ]
        for comparison in comparisons:
            for number in range(1, runs + 1):
                progress(f"Running {comparison.task}: {number} of {runs}")
                comparison.actual.append(robot.run(comparison.task))
        robot.wait_until_logged()
    return practised, comparisons


class _FetchClient:
    """Sends the simulated Fetch through tasks, as a user's own program would.

    It runs a task's steps in order, and publishes each goal's arguments for the logger.
    """

    def __init__(self, client: MonitorClient, domain: Domain) -> None:
        self.goals_sent = 0
        self._client = client
        self._domain = domain
        self._logged = 0
        node = client.node
        self._skills = {name: ActionClient(node, SimulatedSkill, name) for name in domain.actions}
        self._context = node.create_publisher(msg.GoalContext, "exec_monitor/goal_context", 100)
        node.create_subscription(msg.Attempt, "exec_monitor/experience", self._count, 1_000)

    def wait_until_watched(self) -> None:
        """Waits for the robot, and for the logger to have found it."""
        node = self._client.node
        self._client.wait(
            lambda: (
                self._context.get_subscription_count()
                and node.count_publishers("exec_monitor/experience")
                and all(
                    skill.server_is_ready()
                    and node.count_subscribers(f"{name}/_action/feedback") > 1
                    for name, skill in self._skills.items()
                )
            ),
            START_SECONDS,
            "The robot and the logger did not start.",
        )

    def wait_until_logged(self) -> None:
        """Waits until every goal so far is in the store."""
        self._client.wait(
            lambda: self._logged >= self.goals_sent, GOAL_SECONDS, "Some goals were not logged."
        )

    def run(self, task: str) -> ActualRun:
        """Runs a task until a step fails, and then resets the robot."""
        stamps, failed_step = [], None
        for step in ground(task, self._domain).acts():
            accepted, succeeded = self._send(step.call)
            stamps.append(accepted)
            if not succeeded:
                failed_step = str(step.call)
                break
        # The robot's stamp on one more goal gives the end time without relying on the monitor.
        ended, _ = self._send(Call("open_gripper"))
        self._client.call(Trigger, "reset", Trigger.Request())
        return ActualRun(failed_step, ended - stamps[0])

    def close(self) -> None:
        """Destroys the action clients, which must not outlive their node."""
        for skill in self._skills.values():
            skill.destroy()

    def _send(self, call: Call) -> tuple[float, bool]:
        """Runs one goal. Returns the time at which it was accepted, and whether it succeeded."""
        goal_id = UUID(uuid=list(uuid.uuid4().bytes))
        parameters = self._domain.actions[call.name].parameters
        arguments = named_value_messages(dict(zip(parameters, call.arguments, strict=True)))
        self._context.publish(msg.GoalContext(goal_id=goal_id, arguments=arguments))
        goal = SimulatedSkill.Goal(arguments=call.arguments)
        accepted = self._skills[call.name].send_goal_async(goal, goal_uuid=goal_id)
        self._client.wait(accepted.done, GOAL_SECONDS, f"The robot did not accept {call}.")
        result = accepted.result().get_result_async()
        self._client.wait(result.done, GOAL_SECONDS, f"The robot did not finish {call}.")
        self.goals_sent += 1
        stamp = accepted.result().stamp
        return stamp.sec + stamp.nanosec * 1e-9, not result.result().result.error_code

    def _count(self, _attempt: object) -> None:
        self._logged += 1
