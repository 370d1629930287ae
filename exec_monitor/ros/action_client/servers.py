"""Whether the graph has one fit and active server of an action."""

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
from exec_monitor.ros.service_call import FirstCall

_STATE_TYPE = "lifecycle_msgs/srv/GetState"
# A lifecycle state counts for this long, and is waited for that long.
_FRESH_SECONDS, _REPLY_SECONDS = 0.25, 2.0


class ProblemKind(Enum):
    """What stands between a goal and its server."""

    ABSENT = auto()
    INACTIVE = auto()
    TWIN = auto()  # Two nodes of one name, as also for a while after a kill and a restart.
    UNFIT = auto()  # No wait will cure it.
    SETTLING = auto()  # A reply is awaited, which has a short limit of its own.


class ServerProblem(NamedTuple):
    """Why a server cannot be sent a goal now. `reason` is a clause, and `cure` a sentence."""

    trouble: ProblemKind
    reason: str
    cure: str = ""


class Servers(OnePerNode):
    """A node's view of the action servers. Its only requests are for lifecycle states."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._lifecycles: dict[tuple[str, bytes], _Lifecycle | None] = {}
        self._clients: dict[str, Any] = {}

    def type_name(self, server: str) -> str:
        """The type with which an action is served, by its full name; empty if it is not."""
        return served_type(self.node, server)

    def problem(self, server: str, type_name: str = "") -> ServerProblem | None:
        """None if the server can take a goal of that type, or with none given, of its own."""
        publishers = self.node.get_publishers_info_by_topic(server + protocol.STATUS_SUFFIX)
        if len(publishers) > 1:
            return _too_many(server, sorted(map(node_name, publishers)))
        if not publishers or not (served := self.type_name(server)):
            return absent(server)
        if type_name and type_name != served:
            reason = f"{server} is a {served}, and not a {type_name}"
            return ServerProblem(ProblemKind.UNFIT, reason, "Correct the action's 'type'.")
        if not installed_action(served):
            return not_installed(served)
        lifecycle = self._lifecycle(server, publishers[0])
        if (state := lifecycle.poll() if lifecycle else "") is None:
            return ServerProblem(ProblemKind.SETTLING, f"waiting for {server}")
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
                self._clients[service] = self.node.create_client(GetState, service)
            self._lifecycles = {k: v for k, v in self._lifecycles.items() if k[0] != server}
            self._lifecycles[key] = _Lifecycle(self._clients[service])
        return self._lifecycles[key]


class _Lifecycle:
    """The state of one lifecycle node. One that does not say is taken to be active."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._call: FirstCall | None = None
        self._state, self._time = "", -_FRESH_SECONDS

    def poll(self) -> str | None:
        """The state's name, or nothing for active; None while that is not known."""
        now = time.monotonic()
        if self._call is None and now > self._time + _FRESH_SECONDS:
            self._call, self._time = FirstCall(self._client, GetState.Request()), now
        if self._call and ((reply := self._call.poll()) or now > self._time + _REPLY_SECONDS):
            self._call.close()
            is_active = not reply or reply.current_state.id == State.PRIMARY_STATE_ACTIVE
            self._state = "" if is_active else clean_text(reply.current_state.label) or "inactive"
            self._call, self._time = None, now
        return None if self._call and not self._state else self._state


def absent(server: str) -> ServerProblem:
    """The problem of a server that is not there, or not all there."""
    cure = "Start it, or correct the action's 'server', or mark the action 'starts_later'."
    return ServerProblem(ProblemKind.ABSENT, f"no server of {server} was found", cure)


def not_installed(type_name: str) -> ServerProblem:
    """The problem of a type that cannot be imported."""
    reason = f"the type {type_name} is not installed"
    return ServerProblem(ProblemKind.UNFIT, reason, "Install and source its package.")


def _too_many(server: str, nodes: list[str]) -> ServerProblem:
    reason = f"{server} has {len(nodes)} servers, in {' and '.join(nodes)}"
    cure = "Each would run the goal: stop one, or remap its name."
    if len(set(nodes)) > 1 and not any("_UNKNOWN_" in name for name in nodes):
        return ServerProblem(ProblemKind.UNFIT, reason, cure)
    return ServerProblem(ProblemKind.TWIN, reason, f"{cure} DDS lists a killed node for 20 s.")
