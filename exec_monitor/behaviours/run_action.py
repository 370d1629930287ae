"""The leaf that runs one goal on a ROS 2 action server."""

import time
import uuid
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from py_trees.behaviour import Behaviour
from py_trees.common import Status

from exec_monitor.domain import DomainError
from exec_monitor.experience import Outcome
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.error_names import error_label
from exec_monitor.experience.failures import Failure, timeout_message
from exec_monitor.experience.goal_log import GoalContext
from exec_monitor.experience.observed_goal import ObservedGoal, Successor
from exec_monitor.experience.protocol import GoalState
from exec_monitor.experience.rules import ActionName, Rules
from exec_monitor.ros.action_client.goal_manager import GoalManager
from exec_monitor.ros.action_client.goal_messages import build_message
from exec_monitor.ros.action_client.sent_goal import SentGoal
from exec_monitor.ros.action_client.servers import ProblemKind, ServerProblem
from exec_monitor.ros.stopwatch import Stopwatch

SERVER_TIMEOUT = 10.0
CANCEL_TIMEOUT = 10.0

_built_in_rules = cache(Rules)


class RunAction(Behaviour):
    """Sends one goal to an action server, and succeeds if the outcome rules say that the goal did.

    Halting it cancels the goal. It sends nothing while a halted goal of the same node is still
    running. `feedback_message` says what it waits for, or why it failed.
    """

    def __init__(
        self,
        name: str,
        server: str,
        goal: Any = None,
        *,
        action_type: Any = None,
        arguments: Mapping[str, str] | None = None,
        timeout: float | None = None,
        server_timeout: float = SERVER_TIMEOUT,
        cancel_timeout: float = CANCEL_TIMEOUT,
        rules: Rules | None = None,
    ) -> None:
        """`goal` is a message, a mapping of its fields, or a function that gives either.

        With no `action_type`, the server's is used. `arguments` are logged with the attempt.
        `timeout` is on the ROS clock, and the other two on the wall clock.
        """
        super().__init__(name)
        self.outcome: Outcome | None = None
        self.result: Any = None
        self._server = server
        self._goal = goal
        self._action_type = action_type or ""
        self._arguments = dict(arguments or {})
        self._timeout = timeout
        self._server_timeout = server_timeout
        self._cancel_timeout = cancel_timeout
        self._rules = rules or _built_in_rules()
        self._node: Any = None
        self._sent: SentGoal | None = None
        self._stopwatch: Stopwatch | None = None
        self._waiting_since, self._is_first_tick = 0.0, True
        self._is_taken_over = False
        self._open_context: GoalContext | None = None  # The logger waits for its outcome.
        self._failure: Failure | None = None  # Only one that the logger cannot see.

    @property
    def goal_id(self) -> bytes | None:
        """The UUID of the goal, once it is sent."""
        return self._sent.id if self._sent else None

    @property
    def has_goal(self) -> bool:
        """Whether its goal was accepted, so that the robot may have moved."""
        return bool(self._sent and self._sent.is_accepted)

    @property
    def elapsed(self) -> float:
        """Seconds on the ROS clock since the goal was sent."""
        return self._stopwatch.read() if self._stopwatch else 0.0

    @property
    def is_cancelled(self) -> bool:
        """Whether someone else cancelled its goal at the server, or replaced it with theirs."""
        is_cancelled = self.outcome is Outcome.CANCELLED or self._is_taken_over
        return is_cancelled and not (self._sent and self._sent.is_halted)

    @property
    def is_void(self) -> bool:
        """Whether it failed for a reason that says nothing of the action, such as a dead server."""
        is_cut_off = self._is_taken_over or not (self.outcome is None or self.outcome.is_decided)
        return self.status == Status.FAILURE and (self._sent is None or is_cut_off)

    def cancel(self) -> None:
        """Cancels its goal now, without waiting for a tick."""
        if self._sent and self._sent.state is None and not self._sent.is_halted:
            self._goal_manager.halt(self._sent)

    def setup(self, **kwargs: Any) -> None:
        """Needs `node`, which `py_trees_ros` passes by itself. Something must spin that node."""
        if "node" not in kwargs:
            raise KeyError(f"{self.name} needs a ROS node: call setup(node=node) on the tree.")
        self._node = kwargs["node"]
        self._goal_manager = GoalManager.of(self._node)
        self._server = self._node.resolve_topic_name(self._server)

    def initialise(self) -> None:
        if self._node is None:
            raise RuntimeError(f"{self.name} was ticked before setup(node=node).")
        self.outcome = self.result = self._sent = self._stopwatch = self._failure = None
        self._is_taken_over = False
        self._waiting_since, self._is_first_tick = time.monotonic(), True

    def update(self) -> Status:
        self._goal_manager.poll()
        try:
            return self._follow(self._sent) if self._sent else self._dispatch()
        except DomainError as error:
            return self._fail(str(error).rstrip("."))

    def terminate(self, new_status: Status) -> None:
        self.cancel()
        self._report_outcome()

    def shutdown(self) -> None:
        """Cancels its goal, also after Ctrl-C."""
        if self._sent:
            self._goal_manager.shutdown([self._sent])

    def _reason_to_stop(self, *, is_running: bool) -> tuple[Failure, str] | None:
        """Why the goal may not be sent, or may not go on."""
        return None

    def _goal_context(self) -> GoalContext:
        """What the logger should know as the goal is sent."""
        return GoalContext(arguments=self._arguments)

    def _report_outcome(self, **found: Any) -> None:
        """Tells the logger, once, how the attempt ended."""
        goal_context, self._open_context = self._open_context, None
        if goal_context is None:
            return
        if self._failure and not self._failure.had_goal:
            if not self._rules.watches(self._name()):
                return
            goal_context = replace(goal_context, action=goal_context.action or self._name().logged)
        reason = self.feedback_message if self._failure else ""
        goal_context = replace(
            goal_context, effects_follow=False, failure=self._failure, reason=reason, **found
        )
        self._goal_manager.publish_context(self.goal_id or uuid.uuid4().bytes, goal_context)

    def _name(self) -> ActionName:
        return ActionName(self._server, self._node.get_namespace())

    def _dispatch(self) -> Status:
        if self._is_first_tick:
            # A selector halts the branch that we take over from only after it has ticked us.
            self._is_first_tick = False
            return self._wait("starting")
        waited = time.monotonic() - self._waiting_since
        if halting := self._goal_manager.halting():
            if waited > self._cancel_timeout:
                return self._fail(f"a cancelled goal of {halting[0]} is still running")
            return self._wait(f"waiting for a cancelled goal of {halting[0]} to end")
        if stop := self._reason_to_stop(is_running=False):
            return self._fail(stop[1])
        connection = self._goal_manager.connect(self._server, self._action_type)
        if isinstance(connection, ServerProblem):
            return self._wait_for(connection, waited)
        goal = self._goal() if callable(self._goal) else self._goal
        if not isinstance(goal, connection.action.Goal):
            now = self._node.get_clock().now().nanoseconds / 1e9
            goal = build_message(connection.action.Goal, goal or {}, now=now)
        self._open_context = self._goal_context()
        self._sent = self._goal_manager.send(
            connection, goal, replace(self._open_context, outcome_follows=True)
        )
        self._stopwatch = Stopwatch(self._node)
        return self._wait("running")

    def _wait_for(self, problem: ServerProblem, waited: float) -> Status:
        if problem.kind is ProblemKind.PERMANENT:
            return self._fail(problem.reason)
        if problem.kind is ProblemKind.AWAITING_REPLY:
            return self._wait(problem.reason)
        if waited <= self._server_timeout:
            is_absent = problem.kind is ProblemKind.ABSENT
            return self._wait(
                f"waiting for {self._server}" + f": {problem.reason}" * (not is_absent)
            )
        self._open_context = self._goal_context()
        return self._fail(f"{problem.reason}, after {waited:.0f} s", Failure.NO_SERVER)

    def _follow(self, sent: SentGoal) -> Status:
        if sent.state is not None:
            return self._classify(sent)
        if sent.has_result:
            return Status.RUNNING
        if stop := self._reason_to_stop(is_running=True):
            return self._fail(stop[1], stop[0])
        if self._timeout is not None and self.elapsed > self._timeout:
            return self._fail(timeout_message(self._timeout), Failure.TIMED_OUT)
        if not sent.is_accepted and time.monotonic() - sent.sent_at > self._server_timeout:
            return self._fail(f"{self._server} did not answer the goal", Failure.NO_SERVER)
        return Status.RUNNING

    def _classify(self, sent: SentGoal) -> Status:
        name, type_name, now = self._name(), sent.connection.type_name, Moment.real(time.time())
        is_replaced = sent.state is GoalState.ABORTED and sent.competitors.has_taken_over(
            self._rules.preempts(name, type_name), time.monotonic()
        )
        ended = ObservedGoal(sent.id, 0, now, now, state=sent.state, result=sent.result)
        ended.successor = Successor.DISPLACING if is_replaced else Successor.NONE
        classified = self._rules.classify(ended, name, type_name)
        self.outcome, self.result = classified.outcome, sent.result
        self._is_taken_over = is_replaced or classified.outcome is Outcome.REPLACED
        if self._is_taken_over:
            return self._fail(f"another client's goal replaced it at {self._server}")
        if classified.outcome is Outcome.SUCCEEDED:
            self.feedback_message = "succeeded"
            return Status.SUCCESS
        label = error_label(classified.error_code, classified.error_name)
        code = f" with error {label}" if label else ""
        text = f" ({classified.error_msg})" if classified.error_msg else ""
        how = (
            "failed" if classified.outcome is Outcome.FAILED else f"was {classified.outcome.value}"
        )
        return self._fail(sent.problem or f"it {how}{code}{text}", sent.failure)

    def _wait(self, message: str) -> Status:
        self.feedback_message = message
        return Status.RUNNING

    def _fail(self, message: str, failure: Failure | None = None) -> Status:
        self.feedback_message, self._failure = message, failure
        return Status.FAILURE
