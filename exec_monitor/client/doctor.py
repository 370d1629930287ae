"""Looks at the live graph, and says what the monitor can see there and what is wrong."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from geometry_msgs.msg import WrenchStamped
from rcl_interfaces.srv import GetParameters
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock

from exec_monitor.client.domain_check import graph_faults, sensor_notes
from exec_monitor.client.monitor_client import MonitorClient
from exec_monitor.client.presets import fitting_presets
from exec_monitor.client.processes import NODES
from exec_monitor.common.wording import counted
from exec_monitor.domain import DomainError, load_domain
from exec_monitor.domain.checking import review
from exec_monitor.domain.refusals import domain_step_faults
from exec_monitor.experience import Store, StoreError, protocol
from exec_monitor.experience.rules import ActionName, Rules
from exec_monitor.experience.store import why_not_writable
from exec_monitor.preemption.wrench import WRENCH_TYPE
from exec_monitor.ros.action_client.servers import ProblemKind, ServerProblem, Servers
from exec_monitor.ros.action_graph import (
    installed_action,
    node_name,
    served_type,
    status_publishers,
)
from exec_monitor.ros.node_discovery import NodeDiscovery
from exec_monitor.ros.polling import PolledSubscription
from exec_monitor.ros.service_call import ServiceClient

OK, WARNING, ERROR = "ok", "warning", "error"
_REPLY_SECONDS = 3.0
_ANY = QoSProfile(depth=5_000, reliability=ReliabilityPolicy.BEST_EFFORT)


@dataclass(frozen=True)
class Finding:
    """One line of the doctor's report.

    `subject` is one of nodes, actions, types, preset, domain, qos, wrench, clock and store.
    """

    level: str
    subject: str
    message: str


class Doctor:
    """Examines the ROS graph for `exec-monitor doctor`.

    It sends nothing but requests for lifecycle states and for the parameter `use_sim_time`.
    """

    def __init__(self, client: MonitorClient, rules: Rules, seconds: float) -> None:
        """Listens for `seconds` to find the graph, and half as long again to the sensors.

        It listens for up to `seconds` more before it takes a node of the monitor to be missing.
        """
        self._client, self._node, self._rules = client, client.node, rules
        self._namespace = self._node.get_namespace()
        self._inside = self._namespace.rstrip("/") + "/"
        self._discovery = NodeDiscovery(self._node)
        self._clock = PolledSubscription(self._node, Clock, "/clock", _ANY, raw=True)
        self._listen(seconds)
        self._listen(seconds, until=self._has_heard_monitor)  # A busy computer is slow to match.
        self._topics = dict(self._node.get_topic_names_and_types())
        self._wrenches = {
            topic: PolledSubscription(self._node, WrenchStamped, topic, _ANY, raw=True)
            for topic, types in self._topics.items()
            if WRENCH_TYPE in types and topic.startswith(self._inside)
        }
        self._listen(seconds / 2 * bool(self._wrenches))
        self._monitor = self._discovery.nodes(self._namespace)
        self._servers = status_publishers(self._node)

    def actions(self) -> dict[str, str]:
        """The type of each action that would be logged, by its logged name."""
        names = (ActionName(name, self._namespace) for name in sorted(self._servers))
        return {n.logged: served_type(self._node, n.full) for n in names if self._rules.watches(n)}

    def findings(self, db: Path, *, is_given: bool, domain: Path | None = None) -> list[Finding]:
        """Runs every check.

        Unless the user gave `db`, a running logger's own report on its store is used instead. With
        no `domain`, that of the running executor is checked.
        """
        return [
            *self._nodes(),
            *self._actions(),
            *self._domain(domain),
            *self._qos(),
            *self._wrench(),
            *self._time(),
            *self._store(db, is_given),
        ]

    def _listen(self, seconds: float, until: Callable[[], bool] = lambda: False) -> None:
        def is_over() -> bool:
            self._discovery.poll()
            return until()

        self._client.spin_until(is_over, seconds)

    def _has_heard_monitor(self) -> bool:
        heard, listed = (
            self._discovery.nodes(self._namespace),
            self._node.get_node_names_and_namespaces(),
        )
        return bool(heard) and all(n in heard for n in NODES if (n, self._namespace) in listed)

    def _nodes(self) -> Iterator[Finding]:
        if not self._monitor:
            others = ", ".join(self._discovery.namespaces())
            hint = f"It runs in {others}: pass --namespace." if others else "Launch it."
            yield Finding(
                WARNING, "nodes", f"The monitor is not running in {self._namespace}. {hint}"
            )
            return
        yield Finding(OK, "nodes", f"Running: {', '.join(self._monitor)}.")
        listed = self._node.get_node_names_and_namespaces()
        unheard = [node for node in NODES if node not in self._monitor]
        if slow := [node for node in unheard if (node, self._namespace) in listed]:
            hint = "They are starting, stuck or just killed. Try a longer --listen."
            yield Finding(WARNING, "nodes", f"Listed, but silent: {', '.join(slow)}. {hint}")
        if absent := [node for node in unheard if node not in slow]:
            yield Finding(WARNING, "nodes", f"Not running: {', '.join(absent)}.")
        for node, status in self._monitor.items():
            if status.problem:
                yield Finding(
                    ERROR if status.is_error else WARNING, "nodes", f"{node}: {status.problem}"
                )

    def _actions(self) -> Iterator[Finding]:
        actions = self.actions()
        for name, kind in actions.items():
            problem = self._problem(self._node.resolve_topic_name(name))
            if problem and (installed_action(kind) or len(self._servers_of(name)) > 1):
                level = (
                    WARNING if problem.kind in (ProblemKind.INACTIVE, ProblemKind.ABSENT) else ERROR
                )
                yield Finding(level, "actions", f"{name}: {problem.reason}. {problem.hint}")
            elif installed_action(kind):
                yield Finding(OK, "actions", f"{name} is a {kind}.")
            else:
                yield Finding(
                    WARNING,
                    "types",
                    f"The type of {name}, {kind or 'unknown'}, is not installed here. It is logged "
                    "without results, and cannot be run. Install and source its package.",
                )
        outside = [name for name in sorted(self._servers) if not name.startswith(self._inside)]
        if not actions:
            hint = "Start the robot, and check ROS_DOMAIN_ID and the rules' patterns."
            if outside:
                hint = f"There are some outside it, such as {outside[0]}: check --namespace."
            yield Finding(ERROR, "actions", f"No action is served in {self._namespace}. {hint}")

    def _servers_of(self, action: str) -> list[Any]:
        return self._servers.get(self._node.resolve_topic_name(action), [])

    def _problem(self, server: str) -> ServerProblem | None:
        servers, found = Servers.of(self._node), []

        def is_settled() -> bool:
            found.append(problem := servers.problem(server))
            return not problem or problem.kind is not ProblemKind.AWAITING_REPLY

        self._client.wait(is_settled, 2 * _REPLY_SECONDS, f"{server} did not give its state.")
        return found[-1]

    def _domain(self, path: Path | None) -> Iterator[Finding]:
        executor = self._monitor.get("executor")
        if not (name := path or (executor.values.get("domain") if executor else "")):
            yield from self._presets()
            return
        if not (path or Path(name).is_file()):
            problem = f"The executor's {name} is not on this computer. Pass it with --domain."
            yield Finding(WARNING, "domain", problem)
            return
        try:
            domain = load_domain(name)
        except DomainError as error:
            yield Finding(ERROR, "domain", str(error))
            return
        requests, faults = review(domain)
        faults += domain_step_faults(domain)
        faults += graph_faults(self._client, requests, domain, listen=0.0)
        yield from (Finding(ERROR, "domain", fault) for fault in dict.fromkeys(faults))
        yield from (Finding(WARNING, "domain", note) for note in sensor_notes(self._node, domain))
        if not faults and (requests or not domain.has_trees):
            yield Finding(OK, "domain", f"{name} fits the servers.")
        if domain.has_trees:
            hint = "To hold one against the servers, use 'exec-monitor check --live TREE'."
            yield Finding(OK, "domain", f"The trees of {name} can be read. {hint}")

    def _presets(self) -> Iterator[Finding]:
        is_simulated = self._node.count_publishers("/clock") > 0
        options = f" namespace:={self._namespace}" * (self._namespace != "/")
        for name in fitting_presets(self.actions(), is_simulated=is_simulated):
            command = f"ros2 launch exec_monitor {name}.launch.xml{options}"
            command += " use_sim_time:=true" * is_simulated
            yield Finding(OK, "preset", f"The {name} preset fits these servers: {command}")

    def _qos(self) -> Iterator[Finding]:
        for name in self.actions():
            servers = self._servers_of(name)
            if any(s.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for s in servers):
                problem = "is best effort, so the logger may miss goals. Make it reliable."
                yield Finding(WARNING, "qos", f"The status of {name} {problem}")
        for topic in sorted(self._topics):
            is_ours = topic.startswith(f"{self._inside}exec_monitor/") or topic in self._wrenches
            is_status = topic.startswith(self._inside) and topic.endswith(protocol.STATUS_SUFFIX)
            if not (is_ours or is_status or topic == "/clock"):
                continue
            for sender in self._node.get_publishers_info_by_topic(topic):
                for listener in self._node.get_subscriptions_info_by_topic(topic):
                    if clash := _clash(sender.qos_profile, listener.qos_profile):
                        who = f"{listener.node_name} cannot hear {sender.node_name} on {topic}"
                        yield Finding(ERROR, "qos", f"{who}: {clash}.")

    def _wrench(self) -> Iterator[Finding]:
        if not self._wrenches:
            yield Finding(
                OK, "wrench", "There is no WrenchStamped topic. Only preemption needs one."
            )
        for topic, subscription in self._wrenches.items():
            arrivals = [message.received for message in subscription.take()]
            if len(arrivals) > 1 and (seconds := arrivals[-1] - arrivals[0]) > 0:
                yield Finding(
                    OK, "wrench", f"{topic} comes at {(len(arrivals) - 1) / seconds:.0f} Hz."
                )
            else:
                hint = "Activate its broadcaster or bridge, or correct ft_classifier's 'topic'."
                yield Finding(WARNING, "wrench", f"{topic} is silent. {hint}")

    def _time(self) -> Iterator[Finding]:
        names = {self._inside + node for node in self._monitor}
        for action in self.actions():
            names.update(map(node_name, self._servers_of(action)))
        settings = self._use_sim_time(sorted(names))
        on, off = (
            [name for name, s in settings.items() if s is wanted] for wanted in (True, False)
        )
        ticks, has_clock = self._clock.take(), self._node.count_publishers("/clock")
        sources = {p.node_name for p in self._node.get_publishers_info_by_topic("/clock")}
        off = [name for name in off if name.rpartition("/")[2] not in sources]
        if on and not has_clock:
            problem = f"use_sim_time is on in {', '.join(on)}, but nothing publishes /clock."
            yield Finding(
                ERROR, "clock", f"{problem} Start the simulator's bridge, or turn it off."
            )
        elif off and has_clock:
            problem = f"/clock is published, but use_sim_time is off in {', '.join(off)}."
            yield Finding(WARNING, "clock", f"{problem} Launch with use_sim_time:=true.")
        elif has_clock and len({protocol.read_clock(tick.message) for tick in ticks}) < 2:
            yield Finding(WARNING, "clock", "/clock stands still. Start or resume the simulator.")
        else:
            yield Finding(OK, "clock", f"Time is {'simulated' if has_clock else 'real'}.")

    def _use_sim_time(self, nodes: list[str]) -> dict[str, bool]:
        """The `use_sim_time` parameter of each node that answers."""
        offered = dict(self._node.get_service_names_and_types())
        services = {n: name for n in nodes if (name := f"{n}/get_parameters") in offered}
        request = GetParameters.Request(names=["use_sim_time"])
        calls = {
            node: ServiceClient(self._node, GetParameters, name).call(
                request, timeout=_REPLY_SECONDS
            )
            for node, name in services.items()
        }
        while [call for call in calls.values() if not call.poll()]:
            self._client.spin()
        values = {node: call.reply.values for node, call in calls.items() if call.reply}
        return {name: bool(each[0].bool_value) for name, each in sorted(values.items()) if each}

    def _store(self, db: Path, is_given: bool) -> Iterator[Finding]:
        if not is_given and (logger := self._monitor.get("experience_logger")):
            if not logger.is_error:
                yield Finding(OK, "store", f"The logger writes {logger.values.get('store')}.")
            return
        try:
            if problem := why_not_writable(db):
                raise StoreError(problem)
            if db.exists():
                with Store(db) as store:
                    yield Finding(
                        OK, "store", f"{db} has {counted(store.extent().count, 'attempt')}."
                    )
            else:
                yield Finding(OK, "store", f"{db} can be made.")
        except StoreError as error:
            yield Finding(ERROR, "store", str(error))


def _clash(offered: QoSProfile, wanted: QoSProfile) -> str:
    if (offered.reliability, wanted.reliability) == (
        ReliabilityPolicy.BEST_EFFORT,
        ReliabilityPolicy.RELIABLE,
    ):
        return "the publisher is best effort, and the subscriber reliable. Change one"
    if (offered.durability, wanted.durability) == (
        DurabilityPolicy.VOLATILE,
        DurabilityPolicy.TRANSIENT_LOCAL,
    ):
        return "the publisher is volatile, and the subscriber transient local. Change one"
    return ""
