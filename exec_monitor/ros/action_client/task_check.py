"""Checks all the goals of a task against the ROS graph, before the first one is sent."""

import time
from collections.abc import Iterable

from rclpy.node import Node

from exec_monitor.domain import Domain, DomainError
from exec_monitor.domain.checking import GoalRequest
from exec_monitor.domain.errors import suggestion
from exec_monitor.ros.action_client.goal_messages import build_message
from exec_monitor.ros.action_client.servers import ProblemKind, Servers, not_installed
from exec_monitor.ros.action_graph import installed_action, status_publishers

# A name that the domain lacks, and that is close to a known one, is likelier a typo than late.
_TYPO_SECONDS = 2.0
_SHOWN_FAULTS = 5


class TaskCheck:
    """A check that its owner polls. It waits up to `timeout` for absent or inactive servers."""

    def __init__(
        self, node: Node, requests: Iterable[GoalRequest], domain: Domain, timeout: float
    ) -> None:
        self.waiting_for = ""
        self._node, self._domain, self._timeout = node, domain, timeout
        self._began = time.monotonic()
        self._unchecked: dict[tuple[str, str, bool], dict[object, GoalRequest]] = {}
        for request in requests:
            key = node.resolve_topic_name(request.server), request.type_name, request.starts_later
            self._unchecked.setdefault(key, {})[request.call, repr(request.fields)] = request
        self._faults: list[str] = []

    def poll(self) -> list[str]:
        """The faults so far, each with its hint. More may come while `waiting_for` is set."""
        servers, waited = Servers.of(self._node), time.monotonic() - self._began
        self.waiting_for = ""
        for key, by_call in list(self._unchecked.items()):
            (server, stated, starts_later), requests = key, list(by_call.values())
            call, problem = requests[0].call, servers.problem(server, stated)
            if stated and not installed_action(stated) and not servers.type_name(server):
                problem = not_installed(stated)
            if problem and starts_later and problem.kind is not ProblemKind.PERMANENT:
                problem = None
            if problem:
                near = self._near_name(call.name) if problem.kind is ProblemKind.ABSENT else ""
                limit = min(self._timeout, _TYPO_SECONDS) if near else self._timeout
                is_late = problem.kind is not ProblemKind.AWAITING_REPLY and waited >= limit
                if problem.kind is not ProblemKind.PERMANENT and not is_late:
                    self.waiting_for = self.waiting_for or problem.reason
                    continue
                self._faults.append(f"{call}: {problem.reason}.{near or ' ' + problem.hint}")
            else:
                self._faults += field_faults(requests, stated or servers.type_name(server))
            del self._unchecked[key]
        return self._faults

    def has_passed(self) -> bool:
        """Whether all goals can be sent. Raises `DomainError` as soon as there is a fault."""
        refuse(self.poll())
        return not self.waiting_for

    def _near_name(self, name: str) -> str:
        if name in self._domain.actions:
            return ""
        inside = self._node.get_namespace().rstrip("/") + "/"
        served = (server.removeprefix(inside) for server in status_publishers(self._node))
        others = {*self._domain.actions, *self._domain.scripts, *served} - {name}
        return suggestion(name, (other for other in others if "exec_monitor/" not in other))


def field_faults(requests: Iterable[GoalRequest], type_name: str) -> list[str]:
    """A fault for each goal that does not fit the type, if that type is known and installed."""
    action, faults = installed_action(type_name), []
    for request in requests if action else ():
        try:
            build_message(action.Goal, request.fields)
        except DomainError as error:
            faults.append(f"{request.call}: {error}")
    return faults


def refuse(faults: Iterable[str]) -> None:
    """Raises `DomainError` with the first few faults, if there are any."""
    if distinct := list(dict.fromkeys(faults)):
        more = len(distinct) - _SHOWN_FAULTS
        rest = f" And {more} more: 'exec-monitor check' lists all." * (more > 0)
        raise DomainError(" ".join(distinct[:_SHOWN_FAULTS]) + rest)
