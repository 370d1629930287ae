"""Service calls that never block."""

import time
from collections.abc import Collection
from typing import Any

from rcl_interfaces.srv import ListParameters
from rclpy.node import Node

from exec_monitor.ros.service_call import FirstCall

_FIND_SECONDS = 20.0


class Caller:
    """One question at a time. It ends in a `reply` or a `problem`.

    A server may drop its first reply, so a harmless request to its node goes before each question.
    """

    def __init__(
        self, node: Node, namespace: str, service: Any, name: str, server: str, seconds: float
    ) -> None:
        self.reply: Any = None
        self.problem = ""
        self._node, self._service, self._server, self._seconds = node, service, server, seconds
        prefix = namespace.rstrip("/")
        self._client = node.create_client(service, f"{prefix}/exec_monitor/{name}")
        self._greeter = node.create_client(ListParameters, f"{prefix}/{server}/list_parameters")
        self._greeting: FirstCall | None = None
        self._request: Any = None
        self._pending: Any = None
        self._asked_at = self._found_at = 0.0

    @property
    def is_waiting(self) -> bool:
        """For the answer to the latest question."""
        return self._request is not None

    def ask(self, **fields: Any) -> None:
        """Replaces any earlier question."""
        self.forget()
        self._request = self._service.Request(**fields)
        self._asked_at = self._found_at = time.monotonic()

    def forget(self) -> None:
        """Waits no longer."""
        self._withdraw()
        self._request = None

    def poll(self, nodes: Collection[str]) -> None:
        """Sends the question once its server is among the live `nodes`, and takes the answer.

        If the server falls silent, the question is sent again when it is back.
        """
        now = time.monotonic()
        if not self.is_waiting:
            return
        if self._pending and self._pending.done():
            reply = self._pending.result()
            self._end(None if reply.error_code else reply, reply.error_msg)
        elif now > self._asked_at + self._seconds:
            self._end(None, f"The {self._server} did not answer in {self._seconds:.0f} s.")
        elif self._server in nodes and self._client.service_is_ready():
            self._found_at = now
            self._greeting = self._greeting or FirstCall(self._greeter, ListParameters.Request())
            if not self._pending and self._greeting.poll():
                self._pending = self._client.call_async(self._request)
        elif now > self._found_at + _FIND_SECONDS:
            self._end(None, f"The {self._server} is not running.")
        else:
            self._withdraw()

    def close(self) -> None:
        """Leaves the graph."""
        self._node.destroy_client(self._client)
        self._node.destroy_client(self._greeter)

    def _withdraw(self) -> None:
        if self._pending:
            self._client.remove_pending_request(self._pending)
        if self._greeting:
            self._greeting.close()
        self._pending = self._greeting = None

    def _end(self, reply: Any, problem: str) -> None:
        self.forget()
        self.reply, self.problem = reply, problem
