"""A real ROS graph for a test: the monitor's nodes as processes, and a robot in this one."""

import json
import math
import os
import signal
import subprocess
import sys
import time
import uuid
from contextlib import suppress

import rclpy
from action_msgs.msg import GoalStatus, GoalStatusArray
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import ListParameters
from rclpy.action import ActionClient, ActionServer, CancelResponse
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import NodeNameNonExistentError
from rclpy.qos import qos_profile_action_status_default
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from rclpy.time import Time
from unique_identifier_msgs.msg import UUID

from exec_monitor.action import SimulatedSkill
from exec_monitor.experience import Store
from exec_monitor.msg import Attempt
from exec_monitor.ros.service_call import ServiceClient
from support.records import goal_id

# An action server writes to its node's clock when it is freed, and does not keep that clock alive.
# A goal that a test still holds keeps its server, so the clocks are never let go.
_clocks = []


class Graph:
    """One namespace, with a node that hears what the monitor publishes."""

    def __init__(self, db):
        self.db = db
        self.namespace = f"/robot_{uuid.uuid4().hex[:8]}"
        self.published = []
        self.steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.health = {}
        self._processes = []
        self._others = []
        self._context = rclpy.Context()
        rclpy.init(context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("robot", namespace=self.namespace, context=self._context)
        self.executor = SingleThreadedExecutor(context=self._context)
        self.executor.add_node(self.node)
        self.node.create_subscription(
            Attempt, "exec_monitor/experience", self.published.append, 5_000
        )
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._keep_health, 50)

    def close(self):
        for process in self._processes:
            if process.poll() is None:
                process.send_signal(signal.SIGCONT)
                process.terminate()
        for process in self._processes:
            try:
                process.wait(15)
            finally:
                process.kill()
        if manager := getattr(self.node, "_exec_monitor_goalmanager", None):
            self.until(lambda: not manager.halting(), seconds=10)
        self.executor.shutdown()
        for node in (self.node, *self._others):
            for waitable in list(node.waitables):
                if isinstance(waitable, ActionServer | ActionClient):
                    waitable.destroy()
            _clocks.append(node.get_clock())
            node.destroy_node()
        self._context.shutdown()

    def add_node(self, make, name):
        """Another node of the robot, which spins with the first."""
        self._others.append(make(name, namespace=self.namespace, context=self._context))
        self.executor.add_node(self._others[-1])
        return self._others[-1]

    def until(self, condition, seconds=45):
        """Spins until the condition has a true value, and returns it."""
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, f"the condition never held; {self.health}"
            self.executor.spin_once(timeout_sec=0.01)
        return value

    def result(self, future):
        self.until(future.done)
        return future.result()

    def spawn(self, command, **options):
        self._processes.append(subprocess.Popen([*map(str, command)], **options))
        return self._processes[-1]

    def start(self, node, environment=None, **parameters):
        """Starts one of the monitor's nodes, and waits for its first diagnostics."""
        return self.start_all([node], environment, **parameters)[0]

    def start_all(self, nodes, environment=None, params_file=None, preexec_fn=None, **parameters):
        """The same for several at once."""
        arguments = ["--ros-args", "-r", f"__ns:={self.namespace}"]
        arguments += ["--params-file", params_file] if params_file else []
        for name, value in ({"db": self.db} | parameters).items():
            arguments += ["-p", f"{name}:={json.dumps(value, default=str)}"]
        started, environment = time.time(), os.environ | (environment or {})
        commands = ([sys.executable, "-m", f"exec_monitor.nodes.{n}", *arguments] for n in nodes)
        processes = [
            self.spawn(command, env=environment, preexec_fn=preexec_fn) for command in commands
        ]
        self.until(lambda: all(self.health.get(n, {}).get("heard", 0) > started + 1 for n in nodes))
        return processes

    def wait_until_watched(self, action):
        """Waits for the logger to list the action, and for more reports while DDS matches.

        An executor must find the logger too. If it missed the first announcements, the next comes
        after 3 s, and a `goal_context` that is sent before then is lost.
        """
        self.until(lambda: f"{self.namespace}/{action}" in self.watched())
        for _ in range(4 if "executor" in self.health else 1):
            last = self.health["experience_logger"]["heard"]
            self.until(lambda last=last: self.health["experience_logger"]["heard"] > last)

    def watched(self):
        return self.health.get("experience_logger", {}).get("actions", "").split(", ")

    def complaint(self, node="experience_logger"):
        return self.health[node]["message"]

    def call(self, service, name, **request):
        client = self.node.create_client(service, name)
        try:
            self.until(client.service_is_ready)
            self.greet(name)
            return self.result(client.call_async(service.Request(**request)))
        finally:
            self.node.destroy_client(client)

    def greet(self, service):
        """Waits until the node of a service knows all our clients, so that no reply is dropped."""
        service = self.node.resolve_service_name(service)

        def owner():
            for name, namespace in self.node.get_node_names_and_namespaces():
                with suppress(NodeNameNonExistentError):
                    if service in dict(
                        self.node.get_service_names_and_types_by_node(name, namespace)
                    ):
                        return f"{namespace}/{name}"
            return None

        client = ServiceClient(self.node, ListParameters, f"{self.until(owner)}/list_parameters")
        call = client.call(ListParameters.Request(), timeout=math.inf)
        self.until(call.poll)
        client.close()

    def listen(self, kind, topic, qos=100):
        """A list that gets the topic's messages."""
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def stored(self, count):
        """The store's attempts, once there are `count` of them."""
        with Store(self.db) as store:
            self.until(lambda: sum(c.total() for c in store.totals().values()) >= count)
            return list(store.attempts())

    def _keep_health(self, report):
        for status in report.status:
            if self.namespace in status.name:
                self.health[status.name.rpartition("/")[2]] = {
                    "level": status.level,
                    "message": status.message,
                    "heard": time.time(),
                } | {entry.key: entry.value for entry in status.values}


class Skill:
    """An ordinary action server with its client. The test decides when and how goals end."""

    def __init__(self, graph, name, kind=SimulatedSkill, **options):
        self._graph = graph
        self._kind = kind
        self._endings = {}
        self.arrived = []
        self.server = ActionServer(
            graph.node,
            kind,
            name,
            self._execute,
            callback_group=rclpy.callback_groups.ReentrantCallbackGroup(),
            **{"cancel_callback": lambda _: CancelResponse.ACCEPT} | options,
        )
        qos = {key.replace("_pub_", "_sub_"): q for key, q in options.items() if "_pub_" in key}
        self.client = ActionClient(graph.node, kind, name, **qos)
        graph.until(self.client.server_is_ready)

    def begin(self, identity=None):
        """Sends a goal, and returns the server's handle once it runs."""
        identity = identity or UUID(uuid=list(uuid.uuid4().bytes))
        accepted = self._graph.result(
            self.client.send_goal_async(self._kind.Goal(), goal_uuid=identity)
        )
        handle, _ = self._graph.until(lambda: self._endings.get(bytes(identity.uuid)))
        handle.client_side = accepted
        self.arrived.remove(handle)
        return handle

    def next_goal(self):
        """The next goal that someone else sends."""
        self._graph.until(lambda: self.arrived)
        return self.arrived.pop(0)

    def end(self, handle, how="succeed", **result):
        if how == "canceled":
            if hasattr(handle, "client_side"):
                handle.client_side.cancel_goal_async()
            self._graph.until(lambda: handle.is_cancel_requested)
        self._endings.pop(bytes(handle.goal_id.uuid))[1].set_result((how, result))
        self._graph.until(lambda: not handle.is_active)

    def run(self, how="succeed", **result):
        self.end(self.begin(), how, **result)

    async def _execute(self, handle):
        ending = Future(executor=self._graph.executor)
        self._endings[bytes(handle.goal_id.uuid)] = handle, ending
        self.arrived.append(handle)
        how, result = await ending
        getattr(handle, how)()
        return self._kind.Result(**result)


class StatusTopic:
    """An action's status topic alone, for the sequences that real servers send only by mishap."""

    def __init__(self, graph, name, qos=qos_profile_action_status_default):
        self.publisher = graph.node.create_publisher(GoalStatusArray, f"{name}/_action/status", qos)

    def publish(self, *entries):
        """Each entry is a goal's number, its stamp in seconds, and its state."""
        statuses = [GoalStatus(status=int(state)) for _, _, state in entries]
        for status, (number, seconds, _) in zip(statuses, entries, strict=True):
            status.goal_info.goal_id.uuid = list(goal_id(number))
            status.goal_info.stamp = Time(nanoseconds=round(seconds * 1e9)).to_msg()
        self.publisher.publish(GoalStatusArray(status_list=statuses))
