"""Sends the goals of a node's behaviours, and follows each one until it is over."""

import atexit
import hashlib
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from action_msgs.srv import CancelGoal
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from unique_identifier_msgs.msg import UUID

import exec_monitor.msg as msg
from exec_monitor.experience.goal_log import GoalContext
from exec_monitor.ros.action_client.connection import (
    CANCEL_SUFFIX,
    ActionConnection,
    cancel_request,
)
from exec_monitor.ros.action_client.sent_goal import SentGoal
from exec_monitor.ros.action_client.servers import ProblemKind, ServerProblem, Servers, absent
from exec_monitor.ros.action_graph import installed_action, name_of_type
from exec_monitor.ros.per_node import OnePerNode
from exec_monitor.ros.service_call import ServiceClient

POLL_SECONDS = 0.05
# A running goal's context is repeated for a logger that has restarted, and as a sign of life.
REPEAT_SECONDS = 0.5
_MARK_BYTES = 6  # Each goal id begins with a hash of the node's name.
_REMEMBERED_GOALS = 1_000
SHUTDOWN_SECONDS = 5.0
_SHUTDOWN_TRIES = 3


class GoalManager(OnePerNode):
    """Owns every goal that a node sends.

    It outlives the behaviours, so it keeps cancelling a halted goal whose leaf is no longer ticked.
    """

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        # Whether a goal for this server might meet one that a killed run of the node has left.
        self.may_meet_orphan: Callable[[str], bool] = lambda _: False
        self._domain_id = node.context.get_domain_id()
        self._lock = threading.RLock()
        self._connections: dict[str, ActionConnection] = {}
        self._goals: list[SentGoal] = []
        self._mark = hashlib.sha256(node.get_fully_qualified_name().encode()).digest()[:_MARK_BYTES]
        self._own_ids: deque[bytes] = deque(maxlen=_REMEMBERED_GOALS)
        self._goal_contexts: dict[bytes, GoalContext] = {}
        self._repeat_at = 0.0
        self._context_publisher = node.create_publisher(
            msg.GoalContext, "exec_monitor/goal_context", 100
        )
        self._timer = node.create_timer(
            POLL_SECONDS, self.poll, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        self._timer.cancel()
        atexit.register(self.shutdown)

    def connection_to(self, action: Any, server: str) -> ActionConnection:
        """The connection to a server, by its full name."""
        with self._lock:
            if (old := self._connections.get(server)) and old.action is not action:
                self._goals = [goal for goal in self._goals if goal.connection is not old]
                self._connections.pop(server).close()
            if server not in self._connections:
                self._connections[server] = ActionConnection(self.node, action, server)
            return self._connections[server]

    def connect(self, server: str, action: Any) -> ActionConnection | ServerProblem:
        """The connection, once a goal may be sent on it. `action` is a type, its name, or empty."""
        servers = Servers.of(self.node)
        stated = action if isinstance(action, str) else name_of_type(action)
        if problem := servers.problem(server, stated):
            return problem
        action = installed_action(stated or servers.type_name(server))
        if not (action and (connection := self.connection_to(action, server)).is_ready()):
            return absent(server)
        if connection.is_probing():
            return ServerProblem(ProblemKind.AWAITING_REPLY, f"waiting for {server}")
        if self.may_meet_orphan(server):
            return ServerProblem(
                ProblemKind.AWAITING_REPLY, "looking for goals that an earlier run left"
            )
        return connection

    def send(self, connection: ActionConnection, goal: Any, goal_context: GoalContext) -> SentGoal:
        """Sends a goal, and tells the logger about it first."""
        goal_id = self._mark + uuid.uuid4().bytes[_MARK_BYTES:]
        self.publish_context(goal_id, goal_context)
        with self._lock:
            # Tracked before it is sent, or a Ctrl-C between the two would leave it running.
            sent = self._track(connection, goal_id)
            self._goal_contexts[goal_id] = goal_context
            sent.send(goal)
        sent.on_goal_reply(lambda _: self.poll())
        return sent

    def is_orphan(self, goal_id: bytes) -> bool:
        """Whether another run of a node with this name sent the goal."""
        return goal_id.startswith(self._mark) and goal_id not in self._own_ids

    def adopt(self, connection: ActionConnection, goal_id: bytes) -> None:
        """Cancels an orphan goal. No other goal is sent until it has ended."""
        with self._lock:
            self._track(connection, goal_id).reclaim()

    def publish_context(self, goal_id: bytes, goal_context: GoalContext) -> None:
        """Tells the logger what it cannot see of a goal, such as its arguments."""
        with self._lock:
            if goal_id in self._goal_contexts:
                self._goal_contexts[goal_id] = goal_context
        if self.node.context.ok():
            message = msg.GoalContext(
                goal_id=UUID(uuid=list(goal_id)),
                action=goal_context.action,
                arguments=[
                    msg.NamedValue(name=k, value=v) for k, v in goal_context.arguments.items()
                ],
                conditions=goal_context.conditions,
                effects_follow=goal_context.effects_follow,
                effects=goal_context.effects,
                silent_failure=goal_context.silent_failure,
                outcome_follows=goal_context.outcome_follows,
                failure_code=goal_context.failure.value if goal_context.failure else "",
                failure=goal_context.reason,
            )
            self._context_publisher.publish(message)

    def halt(self, goal: SentGoal) -> None:
        """Cancels the goal, now or as soon as its server knows it."""
        goal.is_halted = True
        self.poll()

    def halting(self) -> list[str]:
        """The servers whose halted goals have not ended yet."""
        with self._lock:
            return [
                goal.connection.name
                for goal in self._goals
                if goal.is_halted and goal.state is None
            ]

    def poll(self) -> None:
        """Takes the replies that have come for every goal, and sends what is due."""
        with self._lock:
            if not self.node.context.ok():
                return
            for goal in self._goals:
                goal.poll()
            self._goals = [goal for goal in self._goals if goal.state is None or goal.may_return]
            running = (goal.id for goal in self._goals if goal.state is None and not goal.is_halted)
            self._goal_contexts = {goal_id: self._goal_contexts[goal_id] for goal_id in running}
            if (now := time.monotonic()) > self._repeat_at:
                self._repeat_at = now + REPEAT_SECONDS
                for entry in self._goal_contexts.items():
                    self.publish_context(*entry)
            if not self._goals and not self._timer.is_canceled():
                self._timer.cancel()

    def shutdown(self, only: Sequence[SentGoal] | None = None) -> None:
        """Cancels goals, by default all, in a context of its own: Ctrl-C may have ended ours."""
        with self._lock:
            chosen = self._goals if only is None else only
            goals = [goal for goal in chosen if goal.state is None and not goal.is_shut_down]
            for goal in goals:
                goal.is_halted = goal.is_shut_down = True
        # rclpy answers a signal on another thread, by ending every context: maybe also the new one.
        for tries_left in reversed(range(_SHUTDOWN_TRIES if goals else 0)):
            try:
                self._cancel_in_new_context(goals)
                return
            except Exception:
                if not tries_left:
                    raise

    def _track(self, connection: ActionConnection, goal_id: bytes) -> SentGoal:
        self._goals.append(SentGoal(connection, goal_id, self._own_ids.__contains__))
        self._own_ids.append(goal_id)
        self._timer.reset()
        return self._goals[-1]

    def _cancel_in_new_context(self, goals: list[SentGoal]) -> None:
        context = rclpy.Context()
        rclpy.init(
            args=[],
            context=context,
            domain_id=self._domain_id,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        node = rclpy.create_node(
            "_exec_monitor_shutdown", context=context, start_parameter_services=False
        )
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)
        try:
            for goal in _cancel_all(goals, node, executor):
                node.get_logger().error(f"A goal of {goal.connection.name} could not be cancelled.")
        finally:
            executor.shutdown()
            node.destroy_node()
            context.try_shutdown()


def _cancel_all(goals: list[SentGoal], node: Node, executor: Any) -> list[SentGoal]:
    """Asks until each server confirms the cancel. Returns the goals that may still be running."""
    clients = {
        goal: ServiceClient(node, CancelGoal, goal.connection.name + CANCEL_SUFFIX)
        for goal in goals
    }
    replies: list[tuple[SentGoal, Any]] = []
    deadline, ask_at = time.monotonic() + SHUTDOWN_SECONDS, 0.0
    while clients and time.monotonic() < deadline:
        if time.monotonic() > ask_at:
            ready = [goal for goal, client in clients.items() if client.is_ready]
            replies += ((goal, clients[goal].send(cancel_request(goal.id))) for goal in ready)
            ask_at = time.monotonic() + (0.25 if ready else 0.0)
        executor.spin_once(timeout_sec=0.02)
        for goal, reply in replies:
            if reply.done() and _is_settled(goal, reply.result()):
                clients.pop(goal, None)
    return list(clients)


def _is_settled(goal: SentGoal, reply: Any) -> bool:
    is_gone = reply.return_code == reply.ERROR_UNKNOWN_GOAL_ID and goal.is_accepted
    return bool(
        reply.goals_canceling or reply.return_code == reply.ERROR_GOAL_TERMINATED or is_gone
    )
