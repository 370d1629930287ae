"""The executor's side of recovery: its questions to that node, and to a person."""

import time
from typing import Any

from rclpy.node import Node

import exec_monitor.msg as msg
import exec_monitor.srv as srv
from exec_monitor.execution.recovering_runner import HelpRequest, RecoveringRunner
from exec_monitor.recovery.options import Proposal, RecoveryRequest
from exec_monitor.ros.conversions import fill_message, read_message
from exec_monitor.ros.node import LATCHED

ANSWER_SECONDS = 120.0
_ASK_AGAIN_SECONDS = 15.0


class RecoveryClient:
    """A client of `recover`, and the `help` topic."""

    def __init__(self, node: Node, find_timeout: float) -> None:
        self._node, self._find_timeout = node, find_timeout
        self._client = node.create_client(srv.Recover, "exec_monitor/recover")
        self._help = node.create_publisher(msg.HelpRequest, "exec_monitor/help", LATCHED)
        self._shown: HelpRequest | None = None

    @property
    def is_ready(self) -> bool:
        """Whether recovery is running."""
        return bool(self._client.service_is_ready())

    def ask(self, situation: RecoveryRequest) -> "_Question":
        """Begins a question."""
        request = fill_message(srv.Recover.Request(), situation)
        return _Question(self._client, request, self._find_timeout)

    def show_help(self, errand: RecoveringRunner | None) -> None:
        """Publishes the errand's request for help, or that there is none, when that changes."""
        request = errand.help if errand else None
        if request == self._shown:
            return
        self._shown, message = request, msg.HelpRequest()
        if errand and request:
            message.id, message.step, message.question, until = request
            message.task_id, message.seconds = errand.id, until - time.monotonic()
            service = self._node.resolve_service_name("exec_monitor/answer")
            self._node.get_logger().warning(f"Help is needed. {request.question} Call {service}.")
        self._help.publish(message)


class _Question:
    """Recovery remembers nothing, so the question can be put again to one that has restarted."""

    def __init__(self, client: Any, request: Any, find_timeout: float) -> None:
        self._client, self._request, self._find_timeout = client, request, find_timeout
        self._began = self._found_at = time.monotonic()
        self._ask_at = 0.0
        self._replies: list[Any] = []

    def poll(self) -> Proposal | None:
        now = time.monotonic()
        if reply := next((reply.result() for reply in self._replies if reply.done()), None):
            failed = Proposal(reason=f"Recovery says: {reply.error_msg}")
            return self._end(failed if reply.error_code else read_message(Proposal, reply))
        if now > self._began + ANSWER_SECONDS:
            return self._end(Proposal(reason="The recovery node did not answer."))
        if not self._client.service_is_ready():
            self._ask_at = 0.0
            if now > self._found_at + self._find_timeout:
                return self._end(Proposal(reason="The recovery node is not running."))
            return None
        self._found_at = now
        if now >= self._ask_at:
            self._replies.append(self._client.call_async(self._request))
            self._ask_at = now + _ASK_AGAIN_SECONDS
        return None

    def _end(self, proposal: Proposal) -> Proposal:
        for reply in self._replies:
            self._client.remove_pending_request(reply)
        return proposal
