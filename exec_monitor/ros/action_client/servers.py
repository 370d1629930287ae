"""Checks that an action has exactly one server, which is active and of the right type."""

import time
from enum import Enum, auto
from typing import Any, NamedTuple

from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from rclpy.node import Node, NodeNameNonExistentError

from exec_monitor.domain.calls import clean_text
from exec_monitor.experience import protocol
from exec_monitor.ros.action_graph import (
    installed_action,
    node_name,
    served_type,
)
from exec_monitor.ros.per_node import OnePerNode
from exec_monitor.ros.service_call import ServiceCall, ServiceClient

_STATE_TYPE = "lifecycle_msgs/srv/GetState"
_FRESH_SECONDS = 0.25  # After this, a lifecycle state is asked for again.
_REPLY_SECONDS = 2.0


class ProblemKind(Enum):
    """The kinds of reason why a goal cannot be sent."""

    ABSENT = auto()
    INACTIVE = auto()
    DUPLICATE = auto()  # Two nodes of one name, as also for a while after a kill and a restart.
    PERMANENT = auto()  # Waiting will not help.
    AWAITING_REPLY = auto()  # A reply is awaited, which has a short limit of its own.


class ServerProblem(NamedTuple):
    """Why a server cannot be sent a goal now. `reason` is a clause, and `hint` a sentence."""

    kind: ProblemKind
    reason: str
    hint: str = ""


class Servers(OnePerNode):
    """A node's view of the action servers. Its only requests are for lifecycle states."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._lifecycles: dict[tuple[str, bytes], _Lifecycle | None] = {}
        self._clients: dict[str, ServiceClient] = {}

    def type_name(self, server: str) -> str:
        """The type with which an action is served, by its full name; empty if it is not."""
        return served_type(self.node, server)

    def problem(self, server: str, type_name: str = "") -> ServerProblem | None:
        """Why the server cannot take a goal now, or None. With no `type_name`, any type will do."""
        publishers = self.node.get_publishers_info_by_topic(server + protocol.STATUS_SUFFIX)
        if len(publishers) > 1:
            return _too_many(server, sorted(map(node_name, publishers)))
        if not publishers or not (served := self.type_name(server)):
            return absent(server)
        if type_name and type_name != served:
            reason = f"{server} is a {served}, and not a {type_name}"
            return ServerProblem(ProblemKind.PERMANENT, reason, "Correct the action's 'type'.")
        if not installed_action(served):
            return not_installed(served)
        lifecycle = self._lifecycle(server, publishers[0])
        if (state := lifecycle.poll() if lifecycle else "") is None:
            return ServerProblem(ProblemKind.AWAITING_REPLY, f"waiting for {server}")
        if state:
            reason = f"{node_name(publishers[0])}, which serves {server}, is {state}"
            return ServerProblem(ProblemKind.INACTIVE, reason, "Activate that lifecycle node.")
        return None

    def _lifecycle(self, server: str, publisher: Any) -> "_Lifecycle | None":
        key = server, bytes(publisher.endpoint_gid)
        if key not in self._lifecycles:
            try:
                offered = self.node.get_service_names_and_types_by_node(
                    publisher.node_name, publisher.node_namespace
                )
            except (NodeNameNonExistentError, RuntimeError, ValueError):
                return None  # DDS has not named the node yet.
            service = f"{node_name(publisher)}/get_state"
            if _STATE_TYPE not in dict(offered).get(service, ()):
                return None
            if service not in self._clients:
                self._clients[service] = ServiceClient(self.node, GetState, service)
            self._lifecycles = {k: v for k, v in self._lifecycles.items() if k[0] != server}
            self._lifecycles[key] = _Lifecycle(self._clients[service])
        return self._lifecycles[key]


class _Lifecycle:
    """The state of one lifecycle node. One that does not say is taken to be active."""

    def __init__(self, client: ServiceClient) -> None:
        self._client = client
        self._call: ServiceCall | None = None
        self._state, self._time = "", -_FRESH_SECONDS

    def poll(self) -> str | None:
        """The state's name, which is empty for active, or None while that is not known."""
        now = time.monotonic()
        if self._call is None and now > self._time + _FRESH_SECONDS:
            self._client.is_connected = False  # No reply would pass for active, so keep asking.
            self._call = self._client.call(GetState.Request(), timeout=_REPLY_SECONDS)
        if self._call and self._call.poll():
            reply = self._call.reply
            is_active = not reply or reply.current_state.id == State.PRIMARY_STATE_ACTIVE
            self._state = "" if is_active else clean_text(reply.current_state.label) or "inactive"
            self._call, self._time = None, now
        return None if self._call and not self._state else self._state


def absent(server: str) -> ServerProblem:
    """The problem of a server that is not there, or not all there."""
    hint = "Start it, or correct the action's 'server', or mark the action 'starts_later'."
    return ServerProblem(ProblemKind.ABSENT, f"no server of {server} was found", hint)


def not_installed(type_name: str) -> ServerProblem:
    """The problem of a type that cannot be imported."""
    reason = f"the type {type_name} is not installed"
    return ServerProblem(ProblemKind.PERMANENT, reason, "Install and source its package.")


def _too_many(server: str, nodes: list[str]) -> ServerProblem:
    reason = f"{server} has {len(nodes)} servers, in {' and '.join(nodes)}"
    hint = "Each would run the goal: stop one, or remap its name."
    if len(set(nodes)) > 1 and not any("_UNKNOWN_" in name for name in nodes):
        return ServerProblem(ProblemKind.PERMANENT, reason, hint)
    return ServerProblem(ProblemKind.DUPLICATE, reason, f"{hint} DDS lists a killed node for 20 s.")
