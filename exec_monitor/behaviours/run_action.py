"""The leaf that runs one goal on a ROS 2 action server."""

import time
from collections.abc import Mapping
from functools import cache
from typing import Any

from py_trees.behaviour import Behaviour
from py_trees.common import Status

from exec_monitor.behaviours.action_types import installed_action, served_type
from exec_monitor.behaviours.commander import Commander
from exec_monitor.behaviours.goal_messages import build_message
from exec_monitor.behaviours.sent_goal import SentGoal
from exec_monitor.behaviours.stopwatch import Stopwatch
from exec_monitor.domain import DomainError
from exec_monitor.experience import Outcome
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.goal import Goal
from exec_monitor.experience.goal_log import GoalContext
from exec_monitor.experience.rules import ActionName, Rules

SERVER_TIMEOUT = 10.0
CANCEL_TIMEOUT = 10.0

_built_in_rules = cache(Rules)


class RunAction(Behaviour):
    """Succeeds if the goal does, by the outcome rules. Halting it cancels the goal.

    It sends nothing while a halted goal of the same node is still running. `feedback_message` says
    what it waits for, or why it failed.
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
        self._action_type = action_type
        self._arguments = dict(arguments or {})
        self._timeout = timeout
        self._server_timeout = server_timeout
        self._cancel_timeout = cancel_timeout
        self._rules = rules or _built_in_rules()
        self._node: Any = None
        self._sent: SentGoal | None = None
        self._stopwatch: Stopwatch | None = None
        self._waiting_since, self._is_first_tick = 0.0, True

    @property
    def goal_id(self) -> bytes | None:
        """The UUID of the goal, once it is sent."""
        return self._sent.id if self._sent else None

    @property
    def elapsed(self) -> float:
        """Seconds on the ROS clock since the goal was sent."""
        return self._stopwatch.read() if self._stopwatch else 0.0

    @property
    def is_cancelled(self) -> bool:
        """Whether someone else cancelled its goal at the server."""
        return self.outcome is Outcome.CANCELLED and not (self._sent and self._sent.is_halted)

    @property
    def is_void(self) -> bool:
        """Whether it failed for a reason that says nothing of the action, such as a dead server."""
        is_cut_off = self.outcome is not None and not self.outcome.is_decided
        return self.status == Status.FAILURE and (self._sent is None or is_cut_off)

    def cancel(self) -> None:
        """Cancels its goal now, without waiting for a tick."""
        if self._sent and self._sent.state is None and not self._sent.is_halted:
            self._commander.halt(self._sent)

    def setup(self, **kwargs: Any) -> None:
        """Needs `node`, which `py_trees_ros` passes by itself. Something must spin that node."""
        if "node" not in kwargs:
            raise KeyError(f"{self.name} needs a ROS node: call setup(node=node) on the tree.")
        self._node = kwargs["node"]
        self._commander = Commander.of(self._node)
        self._server = self._node.resolve_topic_name(self._server)

    def initialise(self) -> None:
        if self._node is None:
            raise RuntimeError(f"{self.name} was ticked before setup(node=node).")
        self.outcome = self.result = self._sent = self._stopwatch = None
        self._waiting_since, self._is_first_tick = time.monotonic(), True

    def update(self) -> Status:
        self._commander.poll()
        try:
            return self._follow(self._sent) if self._sent else self._dispatch()
        except DomainError as error:
            return self._fail(str(error).rstrip("."))

    def terminate(self, new_status: Status) -> None:
        self.cancel()

    def shutdown(self) -> None:
        """Cancels its goal, also after Ctrl-C."""
        if self._sent:
            self._commander.shutdown([self._sent])

    def _obstacle(self, *, is_running: bool) -> str:
        """Why the goal may not be sent, or may not go on."""
        return ""

    def _told(self) -> GoalContext | None:
        """What the logger should know."""
        return GoalContext(arguments=self._arguments) if self._arguments else None

    def _dispatch(self) -> Status:
        if self._is_first_tick:
            # A selector halts the branch that we take over from only after it has ticked us.
            self._is_first_tick = False
            return self._wait("starting")
        waited = time.monotonic() - self._waiting_since
        if halting := self._commander.halting():
            if waited > self._cancel_timeout:
                return self._fail(f"a cancelled goal of {halting[0]} is still running")
            return self._wait(f"waiting for a cancelled goal of {halting[0]} to end")
        if obstacle := self._obstacle(is_running=False):
            return self._fail(obstacle)
        action = self._find_type()
        link = self._commander.link(action, self._server) if action else None
        if link is None or not link.is_ready():
            if waited > self._server_timeout:
                return self._fail(f"no server of {self._server} was found in {waited:.0f} s")
            return self._wait(f"waiting for {self._server}")
        if link.is_greeting():
            return self._wait(f"waiting for {self._server}")
        if self._commander.may_meet_stray(self._server):
            return self._wait("looking for goals that an earlier run left")
        goal = self._goal() if callable(self._goal) else self._goal
        if not isinstance(goal, action.Goal):
            goal = build_message(action.Goal, goal or {})
        self._sent = self._commander.send(link, goal, self._told())
        self._stopwatch = Stopwatch(self._node)
        return self._wait("running")

    def _find_type(self) -> Any:
        wanted = self._action_type or served_type(self._node, self._server)
        if not isinstance(wanted, str):
            return wanted
        action = installed_action(wanted)
        if wanted and not action:
            raise DomainError(f"the type {wanted} is not installed")
        return action

    def _follow(self, sent: SentGoal) -> Status:
        if sent.state is None:
            if obstacle := self._obstacle(is_running=True):
                return self._fail(obstacle)
            if self._timeout is not None and self.elapsed > self._timeout:
                return self._fail(f"it took over {self._timeout:g} s")
            if not sent.is_accepted and time.monotonic() - sent.sent_at > self._server_timeout:
                return self._fail(f"{self._server} did not answer the goal")
            return Status.RUNNING
        now = Moment.real(time.time())
        ended = Goal(sent.id, 0, now, now, state=sent.state, result=sent.result)
        name = ActionName(self._server, self._node.get_namespace())
        verdict = self._rules.judge(ended, name, sent.link.type_name)
        self.outcome, self.result = verdict.outcome, sent.result
        if verdict.outcome is Outcome.SUCCEEDED:
            self.feedback_message = "succeeded"
            return Status.SUCCESS
        code = f" with error {verdict.error_code}" if verdict.error_code not in ("", "0") else ""
        text = f" ({verdict.error_msg})" if verdict.error_msg else ""
        how = (
            "it failed" if verdict.outcome is Outcome.FAILED else f"it was {verdict.outcome.value}"
        )
        return self._fail(sent.problem or how + code + text)

    def _wait(self, message: str) -> Status:
        self.feedback_message = message
        return Status.RUNNING

    def _fail(self, message: str) -> Status:
        self.feedback_message = message
        return Status.FAILURE
