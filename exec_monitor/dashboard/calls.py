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
        self,
        node: Node,
        namespace: str,
        service: Any,
        name: str,
        server: str,
        timeout: float,
        *,
        refuses_empty: bool = False,
        resend_after: float = math.inf,
    ) -> None:
        """`server` is the name of the node that offers the service.

        DDS matches a new server's services one by one, so a request can be lost after another
        service has answered. One that `refuses_empty` requests at once is therefore its own probe,
        and a request that is harmless to repeat should have a `resend_after`.
        """
        self.reply: Any = None
        self.problem = ""
        self._service, self._server = service, server
        self._timeout, self._resend_after = timeout, resend_after
        prefix = namespace.rstrip("/")
        own = service, f"{prefix}/exec_monitor/{name}"
        probe = own if refuses_empty else (ListParameters, f"{prefix}/{server}/list_parameters")
        self._client = ServiceClient(node, *own, probe)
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
            resend_after=self._resend_after,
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
