"""Which of the monitor's nodes are alive, in any namespace, and what they report."""

import re
import time
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node
from rclpy.qos import QoSProfile

from exec_monitor.ros.polling import PolledSubscription

SILENCE_SECONDS = 4.0
_NAME = re.compile(r"exec_monitor: ((?:/[A-Za-z_]\w*){0,20})/(\w+)", re.ASCII)


class NodeStatus(NamedTuple):
    """A node's latest diagnostics. `problem` is empty if all is well."""

    problem: str
    is_error: bool
    values: dict[str, str]
    heard: float


class NodeDiscovery:
    """Finds the live nodes from `/diagnostics`, as the graph lists frozen and killed ones too."""

    def __init__(self, node: Node) -> None:
        self._subscription = PolledSubscription(
            node, DiagnosticArray, "/diagnostics", QoSProfile(depth=200), raw=False
        )
        self._statuses: dict[tuple[str, str], NodeStatus] = {}

    def poll(self) -> None:
        """Takes what has arrived, and forgets the nodes that have fallen silent."""
        now = time.monotonic()
        for received in self._subscription.take():
            for status in received.message.status:
                if match := _NAME.fullmatch(status.name):
                    self._statuses[match[1] or "/", match[2]] = _node_status(status, now)
        self._statuses = {
            k: r for k, r in self._statuses.items() if now < r.heard + SILENCE_SECONDS
        }

    def namespaces(self) -> list[str]:
        """The namespaces that have a live node."""
        return sorted({namespace for namespace, _ in self._statuses})

    def nodes(self, namespace: str) -> dict[str, NodeStatus]:
        """The live nodes of a namespace, which begins with a slash."""
        return {node: r for (own, node), r in sorted(self._statuses.items()) if own == namespace}


def _node_status(status: Any, now: float) -> NodeStatus:
    problem = "" if status.level == DiagnosticStatus.OK else status.message
    values = {entry.key: entry.value for entry in status.values}
    return NodeStatus(problem, status.level == DiagnosticStatus.ERROR, values, now)
