"""The executor's client of the `recover` service."""

from rclpy.node import Node

import exec_monitor.srv as srv
from exec_monitor.recovery.options import Proposal, RecoveryRequest
from exec_monitor.ros.conversions import fill_message, read_message
from exec_monitor.ros.service_call import ServiceCall, ServiceClient

ANSWER_SECONDS = 120.0
# The recovery node keeps nothing of a task, so one that has restarted can be asked again.
_RESEND_SECONDS = 15.0
_SERVICE = srv.Recover, "exec_monitor/recover"


class RecoveryCall:
    """A request for recovery options that is under way."""

    def __init__(self, call: ServiceCall) -> None:
        self._call = call

    def poll(self) -> Proposal | None:
        """The proposal, once it has come. If none can come, it has no options and says why."""
        if not self._call.poll():
            return None
        if (reply := self._call.reply) is None:
            problem = "is not running" if self._call.has_no_server else "did not answer"
            return Proposal(reason=f"The recovery node {problem}.")
        if reply.error_code:
            return Proposal(reason=f"Recovery says: {reply.error_msg}")
        return read_message(Proposal, reply)


class RecoveryClient:
    """Asks the `recovery` node what to do next. It waits `find_timeout` for that node."""

    def __init__(self, node: Node, find_timeout: float) -> None:
        self._client = ServiceClient(node, *_SERVICE, probe=_SERVICE)
        self._find_timeout = find_timeout

    @property
    def is_ready(self) -> bool:
        """Whether the recovery node is running."""
        return self._client.is_ready

    def ask(self, request: RecoveryRequest) -> RecoveryCall:
        """Begins a request."""
        call = self._client.call(
            fill_message(srv.Recover.Request(), request),
            timeout=ANSWER_SECONDS,
            find_timeout=self._find_timeout,
            resend_after=_RESEND_SECONDS,
        )
        return RecoveryCall(call)
