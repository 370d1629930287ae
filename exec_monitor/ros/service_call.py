"""The one way to call a ROS service: without blocking, and with a time limit.

A server may get a new client's request before DDS has shown it where to reply, and then it drops
the reply (rmw_fastrtps issue 842). So a client first repeats a harmless request, the *probe*, until
one is answered. That reply shows that the path is open, also for the node's older clients.
"""

import math
import time
from typing import Any

from rclpy.node import Node
from rclpy.task import Future

_FIRST_PROBE_PAUSE = 0.25  # It doubles with each probe.


class ServiceClient:
    """A client of one service.

    `probe` is the type and name of a service of the same server node, which may be this one, whose
    empty request is cheap and harmless. With no `probe`, the first request is itself repeated until
    it is answered, so it must be harmless to repeat.
    """

    def __init__(
        self, node: Node, service: Any, name: str, probe: tuple[Any, str] | None = None
    ) -> None:
        self.is_connected = False  # A reply has come since the server was last found.
        self._node = node
        self._client = self._probe_client = node.create_client(service, name)
        self._probe_request = probe[0].Request() if probe else None
        if probe and probe[1] != name:
            self._probe_client = node.create_client(*probe)

    @property
    def is_ready(self) -> bool:
        """Whether the graph shows a server."""
        return bool(self._client.service_is_ready())

    def call(
        self,
        request: Any,
        *,
        timeout: float,
        find_timeout: float = math.inf,
        resend_after: float | None = None,
    ) -> "ServiceCall":
        """Begins a call. `request` may be a function that makes the request as it is sent.

        The call fails after `timeout` seconds, or when there has been no server for `find_timeout`.
        After the probe, the request is sent only once. With `resend_after`, it is sent again after
        that many seconds of silence, and whenever the server comes back.
        """
        return ServiceCall(self, request, timeout, find_timeout, resend_after)

    def send(self, request: Any) -> Future:
        """Sends a request at once, for the action protocol, which has its own retries."""
        return self._client.call_async(request)

    def send_probe(self, request: Any) -> Future:
        """Sends the probe, or `request` if that is its own probe."""
        return self._probe_client.call_async(self._probe_request or request)

    @property
    def has_probe(self) -> bool:
        """Whether the reply to a probe is not the reply to the request."""
        return self._probe_request is not None

    def withdraw(self, future: Future | None) -> None:
        """Stops waiting for a reply."""
        if future:
            self._client.remove_pending_request(future)
            self._probe_client.remove_pending_request(future)

    def close(self) -> None:
        """Leaves the graph."""
        for client in {self._client, self._probe_client}:
            self._node.destroy_client(client)


class ServiceCall:
    """One call, which its owner polls while something spins the node.

    Once it is over, `reply` is None if it failed, and `has_no_server` tells why.
    """

    def __init__(
        self,
        client: ServiceClient,
        request: Any,
        timeout: float,
        find_timeout: float,
        resend_after: float | None,
    ) -> None:
        self.reply: Any = None
        self.has_no_server = False
        self._client, self._request = client, request
        self._find_timeout, self._resend_after = find_timeout, resend_after
        self._found_at = time.monotonic()
        self._deadline = self._found_at + timeout
        self._send_at = 0.0
        self._probes: list[Future] = []
        self._requests: list[Future] = []
        self._is_over = False

    def poll(self, *, is_server_alive: bool = True) -> bool:
        """Takes a reply, or sends what is due. Returns whether the call is over.

        The graph lists a killed server for 20 s. An owner that knows better says so.
        """
        now = time.monotonic()
        if self._is_over or self._take_reply():
            return self._end()
        if now > self._deadline:
            self._client.is_connected = False
            return self._end()
        if is_server_alive and self._client.is_ready:
            self._found_at = now
            if now >= self._send_at:
                self._send(now)
            return False
        self._client.is_connected = False
        if self._resend_after is not None or not self._requests:
            self._withdraw_probes()
        self.has_no_server = now >= self._found_at + self._find_timeout
        return self.has_no_server and self._end()

    def cancel(self) -> None:
        """Stops waiting. The server may still act on a request that was sent."""
        self._end()

    def _take_reply(self) -> bool:
        if probes := [future for future in self._probes if future.done()]:
            self._client.is_connected = True
            self._withdraw_probes()
        answered = [future for future in self._requests if future.done()]
        if answered := answered or ([] if self._client.has_probe else probes):
            self.reply = answered[0].result()
        return bool(answered)

    def _send(self, now: float) -> None:
        request = self._request() if callable(self._request) else self._request
        if self._client.is_connected:
            self._requests.append(self._client.send(request))
            self._send_at = math.inf if self._resend_after is None else now + self._resend_after
        else:
            self._send_at = now + _FIRST_PROBE_PAUSE * 2 ** len(self._probes)
            self._probes.append(self._client.send_probe(request))

    def _withdraw_probes(self) -> None:
        for future in self._probes:
            self._client.withdraw(future)
        self._probes, self._send_at = [], 0.0

    def _end(self) -> bool:
        self._withdraw_probes()
        for future in self._requests:
            self._client.withdraw(future)
        self._requests, self._is_over = [], True
        return True
