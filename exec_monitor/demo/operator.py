"""Sends the simulated Fetch through tasks, as a user's own program would."""

import uuid
from dataclasses import dataclass

from rclpy.action import ActionClient
from std_srvs.srv import Trigger
from unique_identifier_msgs.msg import UUID

import exec_monitor.msg as msg
from exec_monitor.action import SimulatedSkill
from exec_monitor.client.monitor_client import MonitorClient
from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.grounding import ground
from exec_monitor.ros.conversions import named_value_messages

START_SECONDS = 60.0
GOAL_SECONDS = 20.0


@dataclass(frozen=True)
class OperatedRun:
    """How a task went: the step that failed, if any, and the simulated seconds."""

    failed_step: str | None
    seconds: float


class Operator:
    """Runs a task's steps in order, and tells the logger each goal's arguments."""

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

    def run(self, task: str) -> OperatedRun:
        """Runs a task until a step fails, and then resets the robot."""
        stamps, failed_step = [], None
        for step in ground(task, self._domain).acts():
            accepted, succeeded = self._send(step.call)
            stamps.append(accepted)
            if not succeeded:
                failed_step = str(step.call)
                break
        # The robot's stamp on one more goal tells when the task ended, without the monitor.
        ended, _ = self._send(Call("open_gripper"))
        self._client.call(Trigger, "reset", Trigger.Request())
        return OperatedRun(failed_step, ended - stamps[0])

    def close(self) -> None:
        """Destroys the action clients, which must not outlive their node."""
        for skill in self._skills.values():
            skill.destroy()

    def _send(self, call: Call) -> tuple[float, bool]:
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
