"""A client of the executor's `execute_task` action, for the command line and the dashboard.

Nothing in it waits. Its owner spins the node and calls `TaskClient.poll`.
"""

import math
import time
import uuid
from collections import deque
from typing import Any

from action_msgs.msg import GoalStatusArray
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

import exec_monitor.msg as msg
from exec_monitor.action import ExecuteTask
from exec_monitor.experience import protocol
from exec_monitor.ros.action_client.connection import ActionServices
from exec_monitor.ros.node import LATCHED
from exec_monitor.ros.polling import PolledSubscription
from exec_monitor.ros.service_call import ServiceCall

_SILENCE_SECONDS = 30.0
# A new node may not see a second executor until that announces itself, as Fast DDS does every 3 s.
_LISTENING_SECONDS = 3.3
_REPEAT_SECONDS = 1.0
_QUIET_SECONDS = 5.0
_REMEMBERED_TASKS = 100
_STATUS_QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# Best effort, so that a slow display or link can never hold up the executor.
_FEEDBACK_QOS = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)


class _ExecutorConnection(ActionServices):
    """The services of `execute_task`, and whether an executor's replies reach us."""

    def __init__(self, node: Node, name: str) -> None:
        super().__init__(node, ExecuteTask, name)
        self.servers: frozenset[bytes] = frozenset()  # The ids at the latest poll.
        self.heard_at = time.monotonic()
        self.has_answered = False
        self._probe: ServiceCall | None = None

    def poll(self, *, expects_feedback: bool) -> None:
        """Probes an executor that is new, or that has fallen quiet."""
        now = time.monotonic()
        if (servers := self.server_ids()) != self.servers:
            self.servers, self.has_answered = servers, False
            if self._probe:
                self._probe.cancel()
            self._probe = None
        is_quiet = expects_feedback and now > self.heard_at + _QUIET_SECONDS
        if not self._probe and (is_quiet or not self.has_answered):
            self._probe = self.probe(_SILENCE_SECONDS)
        if self._probe and self.is_ready() and self._probe.poll():
            if self._probe.reply:
                self.has_answered, self.heard_at = True, now
            self._probe = None


class RemoteTask:
    """One task on the executor, from any client. It ends in a `result`, or else in a `problem`."""

    def __init__(
        self,
        connection: _ExecutorConnection,
        goal_id: bytes,
        goal: Any = None,
        deadline: float = 0.0,
    ) -> None:
        """Sends `goal`. With none, it follows a task that the executor has already."""
        self.id = goal_id
        self.is_own = goal is not None
        self.news: list[Any] = []  # Each `TaskState` that the latest poll brought.
        self.state: Any = None
        self.help: Any = None  # The open `HelpRequest`.
        self.result: Any = None
        self.problem = ""
        self.is_cancelling = False
        self._connection, self._deadline = connection, deadline
        self._servers = self._asked_servers = connection.servers
        self._began = time.monotonic()
        self._is_accepted = False
        self._ended_at = self._ask_at = self._cancel_at = math.inf
        self._goal_reply: Any = None
        self._result_reply: Any = None
        self._cancel_reply: Any = None
        if self.is_own:
            self._goal_reply = connection.send_goal(goal_id, goal)
        else:
            self.note_state(protocol.GoalState.ACCEPTED)

    @property
    def is_over(self) -> bool:
        """Whether nothing more will be heard of it."""
        return self.result is not None or bool(self.problem)

    def cancel(self) -> None:
        """Asks the executor to cancel this task, and goes on asking until the task is over."""
        self.is_cancelling = True
        self._connection.withdraw(self._cancel_reply)
        self._cancel_reply = self._connection.request_cancel(self.id)
        self._cancel_at = time.monotonic() + _REPEAT_SECONDS

    def note_state(self, state: int) -> None:
        """Takes the goal's state from any source, since the reply to the goal may be lost."""
        now = time.monotonic()
        if not self._is_accepted:
            self._is_accepted, self._ask_at = True, now
            if self.is_cancelling:  # The executor did not know the goal when it was last asked.
                self.cancel()
        if state in protocol.ENDED_STATES and self._ended_at == math.inf:
            self._ended_at, self._ask_at = now, min(self._ask_at, now + _REPEAT_SECONDS)

    def poll(self) -> None:
        """Takes the replies that have come, and sends what is due."""
        now, connection = time.monotonic(), self._connection
        is_answered = self._goal_reply is not None and self._goal_reply.done()
        if is_answered and self._goal_reply.result().accepted:
            self.note_state(protocol.GoalState.ACCEPTED)
        reply = (
            self._result_reply.result()
            if self._result_reply and self._result_reply.done()
            else None
        )
        heard_at = max(self._began, connection.heard_at) if self._is_accepted else self._began
        if reply and reply.status in protocol.ENDED_STATES:
            self.result = reply.result
            self.result.in_time &= not 0 < self._deadline < self.result.duration
        elif is_answered and not self._is_accepted:
            self.problem = "The executor rejected the task."
        elif not self._servers & connection.servers:
            self.problem = "The executor died, or is out of reach."
        elif reply and len(self._asked_servers) == 1:
            self.problem = "The executor no longer knows the task."
        elif now > self._ended_at + _QUIET_SECONDS:
            self.problem = "The task has ended, but its result did not come."
        elif now > heard_at + _SILENCE_SECONDS:
            self.problem = (
                f"The executor has said nothing of the task for {_SILENCE_SECONDS:.0f} s."
            )
        if self.is_over:
            connection.withdraw(self._goal_reply, self._result_reply, self._cancel_reply)
            return
        # While there are two executors, the one that does not have the task may reply first.
        if now >= self._ask_at or (reply and connection.servers != self._asked_servers):
            connection.withdraw(self._result_reply)
            self._result_reply = connection.request_result(self.id)
            self._asked_servers = connection.servers
            self._ask_at = max(now, self._ended_at) + _REPEAT_SECONDS
        if now >= self._cancel_at:
            self.cancel()


class TaskClient:
    """Sends tasks to one robot's executor, and follows all its tasks, whoever sent them."""

    def __init__(self, node: Node, namespace: str) -> None:
        prefix = f"{namespace.rstrip('/')}/exec_monitor/"
        self.name = name = prefix + "execute_task"
        self.running: list[RemoteTask] = []  # Oldest first. Any after the first will be refused.
        self.ended: deque[RemoteTask] = deque(maxlen=_REMEMBERED_TASKS)
        feedback = ExecuteTask.Impl.FeedbackMessage, name + protocol.FEEDBACK_SUFFIX
        status = GoalStatusArray, name + protocol.STATUS_SUFFIX
        self._feedback = PolledSubscription(node, *feedback, _FEEDBACK_QOS, raw=False)
        self._statuses = PolledSubscription(node, *status, _STATUS_QOS, raw=True)
        self._help = PolledSubscription(node, msg.HelpRequest, prefix + "help", LATCHED, raw=False)
        self._help_request: Any = None
        self._settled_at = time.monotonic() + _LISTENING_SECONDS
        # Made last, so that an executor which answers has also seen the subscriptions.
        self._connection = _ExecutorConnection(node, name)

    @property
    def executors(self) -> int:
        """How many are on the graph."""
        return len(self._connection.servers)

    @property
    def has_answered(self) -> bool:
        """Whether an executor has shown that its replies reach us."""
        return self._connection.has_answered

    @property
    def is_settled(self) -> bool:
        """Whether an executor has answered, and any other has had time to be found."""
        return self.has_answered and time.monotonic() > self._settled_at

    @property
    def obstacle(self) -> str:
        """Why no task can be sent now; empty if one can."""
        if self.executors > 1:
            return (
                f"{self.executors} executors serve {self.name}. Stop all but one, or give each "
                "robot a namespace. One that was killed is counted for 20 s more."
            )
        if not self.executors:
            return (
                f"No executor serves {self.name}. Start the nodes, and check the namespace and "
                "ROS_DOMAIN_ID."
            )
        if not self.has_answered:
            return "The executor has not answered."
        return "" if self.is_settled else "Making sure that there is only one executor."

    def send(self, *, deadline: float = 0.0, **fields: Any) -> RemoteTask:
        """Sends an `ExecuteTask` goal, now and only once. There must be no `obstacle`.

        The executor takes a deadline only where it can plan for one. Any other decides `in_time`.
        """
        if obstacle := self.obstacle:
            raise ConnectionError(obstacle)
        goal = ExecuteTask.Goal(**fields)
        if goal.recover or goal.sentence.strip():
            goal.deadline = deadline
        task = RemoteTask(self._connection, uuid.uuid4().bytes, goal, deadline)
        self.running.append(task)
        return task

    def cancel_all(self) -> Any:
        """Cancels whatever runs, heard of or not. Returns the future of a `CancelGoal` reply."""
        return self._connection.request_cancel(bytes(16))

    def follow(self, goal_id: bytes, state: int) -> RemoteTask | None:
        """Notes a goal's state, and returns its task unless that is over.

        A task that was given up for lost is followed again if it turns out to be running.
        """
        task = next((task for task in self.running if task.id == goal_id), None)
        if task is None:
            if state in protocol.ENDED_STATES or any(
                each.id == goal_id and each.result for each in self.ended
            ):
                return None
            self.running.append(task := RemoteTask(self._connection, goal_id))
        task.note_state(state)
        return task

    def poll(self) -> None:
        """Takes what has come, and sends what is due."""
        self._connection.poll(expects_feedback=bool(self.running))
        for task in self.running:
            task.news = []
        if self.executors:
            self._take_topics()
        for task in self.running:
            task.poll()
            request = self._help_request
            is_open = request and request.id and task.state and not task.is_over
            task.help = request if is_open and request.task_id == task.state.task_id else None
        self.ended += [task for task in self.running if task.is_over]
        self.running = [task for task in self.running if not task.is_over]

    def close(self) -> None:
        """Leaves the graph. A running task goes on."""
        for part in (self._feedback, self._statuses, self._help, self._connection):
            part.close()

    def _take_topics(self) -> None:
        for received in self._statuses.take():
            for goal_id, _, _, state in protocol.read_status_list(received.message):
                self.follow(goal_id, state)
        for message, _, _ in self._feedback.take():
            self._connection.heard_at = time.monotonic()
            if task := self.follow(bytes(message.goal_id.uuid), protocol.GoalState.EXECUTING):
                task.state = message.feedback.state
                task.news.append(task.state)
        for received in self._help.take():
            self._help_request = received.message
