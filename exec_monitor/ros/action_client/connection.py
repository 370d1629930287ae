"""The services and the status topic of one action server.

`rclpy`'s `ActionClient` cannot repeat a request whose reply was lost, or cancel a goal whose
acceptance never arrived. So the goals here are sent over the action's own services.
"""

import time
import uuid
from contextlib import suppress
from typing import Any

from action_msgs.msg import GoalStatusArray
from action_msgs.srv import CancelGoal
from rclpy.node import Node
from rclpy.task import Future
from unique_identifier_msgs.msg import UUID

from exec_monitor.experience import ExperienceError
from exec_monitor.experience.protocol import (
    RESULT_SUFFIX,
    STATUS_SUFFIX,
    StatusEntry,
    read_status_list,
)
from exec_monitor.experience.takeover import CompetingGoals
from exec_monitor.ros.action_graph import name_of_type, status_qos
from exec_monitor.ros.service_call import ServiceCall, ServiceClient

CANCEL_SUFFIX = "/_action/cancel_goal"
_SEND_SUFFIX = "/_action/send_goal"
_PROBE_SECONDS = 3.0
_STATUS_DEPTH = 20


class ActionServices:
    """Clients of an action's three services. Each request returns the future of its reply."""

    def __init__(self, node: Node, action: Any, name: str) -> None:
        self.name, self.action = name, action
        self._node = node
        self._send = ServiceClient(node, action.Impl.SendGoalService, name + _SEND_SUFFIX)
        self._result = ServiceClient(node, action.Impl.GetResultService, name + RESULT_SUFFIX)
        self._cancel = ServiceClient(node, CancelGoal, name + CANCEL_SUFFIX)
        self._clients = self._send, self._result, self._cancel

    def server_ids(self) -> frozenset[bytes]:
        """An id for each server on the graph. A server that restarts gets a new one."""
        publishers = self._node.get_publishers_info_by_topic(self.name + STATUS_SUFFIX)
        return frozenset(bytes(publisher.endpoint_gid) for publisher in publishers)

    def is_ready(self) -> bool:
        """Whether the server's services and its status topic have all been found."""
        return all(client.is_ready for client in self._clients) and bool(self.server_ids())

    def probe(self, timeout: float) -> ServiceCall:
        """Tests that replies reach us, by asking for the result of a goal that does not exist."""
        self._result.is_connected = False
        return self._result.call(self._result_request(uuid.uuid4().bytes), timeout=timeout)

    def send_goal(self, goal_id: bytes, goal: Any) -> Future:
        """Sends a goal. This must never be repeated."""
        service = self.action.Impl.SendGoalService
        return self._send.send(service.Request(goal_id=UUID(uuid=list(goal_id)), goal=goal))

    def request_result(self, goal_id: bytes) -> Future:
        """Asks for a goal's result, which the server sends when the goal has ended."""
        return self._result.send(self._result_request(goal_id))

    def request_cancel(self, goal_id: bytes) -> Future:
        """Asks the server to cancel a goal. An id of zeros stands for all goals."""
        return self._cancel.send(cancel_request(goal_id))

    def withdraw(self, *replies: Future | None) -> None:
        """Stops waiting for these replies."""
        for reply in replies:
            for client in self._clients:
                client.withdraw(reply)

    def close(self) -> None:
        """Leaves the graph. DDS lets a node use a name with only one type at a time."""
        for client in self._clients:
            client.close()

    def _result_request(self, goal_id: bytes) -> Any:
        return self.action.Impl.GetResultService.Request(goal_id=UUID(uuid=list(goal_id)))


class ActionConnection(ActionServices):
    """An action's services and its status list, which shows other clients' goals too."""

    def __init__(self, node: Node, action: Any, name: str) -> None:
        super().__init__(node, action, name)
        self.type_name = name_of_type(action)
        self.statuses: list[StatusEntry] = []
        self.status_listeners: set[CompetingGoals] = set()
        self._probed_ids: frozenset[bytes] = frozenset()
        self._probe: ServiceCall | None = None
        qos = status_qos(node.get_publishers_info_by_topic(name + STATUS_SUFFIX), _STATUS_DEPTH)
        self._status = node.create_subscription(
            GoalStatusArray, name + STATUS_SUFFIX, self._on_status, qos, raw=True
        )

    def is_probing(self) -> bool:
        """Whether a new server has yet to show that its replies reach us."""
        if (server_ids := self.server_ids()) != self._probed_ids:
            self._probed_ids, self._probe = server_ids, self.probe(_PROBE_SECONDS)
        return self._probe is not None and not self._probe.poll()

    def close(self) -> None:
        super().close()
        self._node.destroy_subscription(self._status)

    def _on_status(self, message: bytes) -> None:
        with suppress(ExperienceError):
            self.statuses = read_status_list(message)
        for listener in list(self.status_listeners):
            listener.on_status(self.statuses, time.monotonic())


def cancel_request(goal_id: bytes) -> Any:
    """A `CancelGoal` request for one goal."""
    request = CancelGoal.Request()
    request.goal_info.goal_id.uuid = list(goal_id)
    return request
