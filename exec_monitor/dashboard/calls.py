"""The dashboard's requests to the monitor's services."""

import math
from collections.abc import Collection
from typing import Any

from rcl_interfaces.srv import ListParameters
from rclpy.node import Node

from exec_monitor.ros.service_call import ServiceCall, ServiceClient

_FIND_SECONDS = 20.0


class ServiceQuery:
    """Holds the latest `reply` of one service for the display, or the `problem` in words."""

    def __init__(
        self, node: Node, namespace: str, service: Any, name: str, server: str, timeout: float
    ) -> None:
        """`server` is the name of the node that offers the service."""
        self.reply: Any = None
        self.problem = ""
        self._service, self._server, self._timeout = service, server, timeout
        prefix = namespace.rstrip("/")
        probe = ListParameters, f"{prefix}/{server}/list_parameters"
        full_name = f"{prefix}/exec_monitor/{name}"
        # DDS may match a new server's services one by one, so the surest probe is the service
        # itself. An empty assessment is refused at once.
        probe = (service, full_name) if name == "assess" else probe
        self._client = ServiceClient(node, service, full_name, probe)
        self._call: ServiceCall | None = None

    @property
    def is_waiting(self) -> bool:
        """Whether the latest request is still unanswered."""
        return self._call is not None

    def ask(self, **fields: Any) -> None:
        """Begins a request, in place of any earlier one."""
        self.forget()
        self._client.is_connected = False  # The server may have restarted unnoticed.
        self._call = self._client.call(
            self._service.Request(**fields),
            timeout=self._timeout,
            find_timeout=_FIND_SECONDS,
            resend_after=math.inf,
        )

    def forget(self) -> None:
        """Stops waiting for the reply."""
        if self._call:
            self._call.cancel()
        self._call = None

    def poll(self, nodes: Collection[str]) -> None:
        """Sends the request whenever its server joins the live `nodes`, and takes the reply."""
        call = self._call
        if call is None or not call.poll(is_server_alive=self._server in nodes):
            return
        self._call = self.reply = None
        if call.reply:
            self.reply = None if call.reply.error_code else call.reply
            self.problem = call.reply.error_msg
        elif call.has_no_server:
            self.problem = f"The {self._server} is not running."
        else:
            self.problem = f"The {self._server} did not answer in {self._timeout:.0f} s."

    def close(self) -> None:
        """Leaves the graph."""
        self._client.close()
