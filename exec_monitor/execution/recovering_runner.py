"""The runner for a sentence, or for a task that is sent with `recover`."""

import time
import types
import uuid
from collections.abc import Callable, Collection, Coroutine, Generator, Sequence
from typing import Any, NamedTuple, Protocol

from py_trees.common import Status
from py_trees.trees import BehaviourTree
from rclpy.node import Node

from exec_monitor.behaviours.fact_check import WorldStateClient
from exec_monitor.behaviours.task_tree import TaskTree
from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.checking import GoalRequest, action_faults, goal_request
from exec_monitor.domain.conditions import Literal
from exec_monitor.domain.sentences import understand
from exec_monitor.domain.task import Act
from exec_monitor.execution.task_runner import TaskResult, TaskRunner
from exec_monitor.recovery.execution_monitor import ExecutionMonitor
from exec_monitor.recovery.options import START, Proposal, RecoveryOption, RecoveryRequest
from exec_monitor.recovery.session import GiveUpError, PlanFailure, RecoverySession
from exec_monitor.ros.action_client.goal_manager import GoalManager
from exec_monitor.ros.action_client.task_check import refuse
from exec_monitor.world_state.world import World


class PendingProposal(Protocol):
    """A request to the recovery node that is waiting for its reply."""

    def poll(self) -> Proposal | None:
        """Returns the reply once it has come. If none can come, it has no options and says why."""


class HelpRequest(NamedTuple):
    """An open request for a person's help. It expires at `until`, on the monotonic clock."""

    id: str
    step: str
    question: str
    until: float


class _PlanCancelledError(Exception):
    """Another client cancelled or replaced the plan's ROS goal. That ends the task."""


class RecoveringRunner(TaskRunner):
    """Runs one task, and recovers from its failures.

    `ExecutionMonitor.run` makes the decisions. This class resumes it once in each tick, and is its
    `MonitoredRobot`. `help` is set while the task waits for a person.
    """

    def __init__(
        self,
        task: str,
        session: RecoverySession,
        domain: Domain,
        world: World,
        node: Node,
        tree: BehaviourTree,
        *,
        ask: Callable[[RecoveryRequest], PendingProposal],
        help_timeout: float,
        **options: Any,
    ) -> None:
        """Prepares `task`, or the session's sentence if that is empty.

        Raises `DomainError` if the domain or the robot cannot run it.
        """
        super().__init__(task or session.sentence, world, node, tree)
        self.is_sentence = not task
        self.id, self.events = session.id, session.events
        self.help: HelpRequest | None = None
        self._session, self._domain, self._options = session, domain, options
        self._ask, self._help_timeout = ask, help_timeout
        self._failed_tree: TaskTree | None = None  # It knows how far its repeats had come.
        self._algorithm: Coroutine[Any, None, None] | None = None
        # Set when a plan starts or ends, or a request for help expires. What follows then waits for
        # the next tick, before which the executor publishes the change and takes in new facts.
        self._has_changed_this_tick = False

        goals = [] if task else understand(session.sentence, domain.tasks).goals
        self._monitor = ExecutionMonitor(self, session, goals, can_ask=help_timeout > 0)
        if task:
            self._monitor.start_plan(RecoveryOption(kind=START, plan=task))
            requests = [goal_request(act.call, act.action, domain) for act in self._monitor.acts]
        else:
            requests = _requests_of_pddl_actions(domain)
        self._check_first(requests, domain, **options)

    @property
    def goal(self) -> str:
        return self._session.goal

    @property
    def recoveries(self) -> int:
        return len(self._session.recoveries)

    def answer(self, answer: str) -> TaskResult | None:
        """Answers the open request for help with one of `ANSWERS`.

        Returns the task's result if the answer ends it.
        """
        self.help = None
        try:
            self._monitor.apply_answer(answer)
        except GiveUpError as error:
            return TaskResult("GAVE_UP", str(error))
        return None

    def _advance(self) -> TaskResult | None:
        self._algorithm = self._algorithm or self._monitor.run()
        self._has_changed_this_tick = False
        try:
            self._algorithm.send(None)  # It runs until it next awaits `_next_tick`.
        except StopIteration:
            return TaskResult("NONE", in_time=not 0 < self._session.deadline < self.elapsed)
        except GiveUpError as error:
            return TaskResult("GAVE_UP", str(error))
        except _PlanCancelledError as error:
            return TaskResult("CANCELLED", str(error))
        return None

    # The rest implements `MonitoredRobot`, which documents it.

    @property
    def elapsed(self) -> float:
        return self.stopwatch.read()

    @property
    def has_plan(self) -> bool:
        return self._plan_tree is not None

    @property
    def can_observe(self) -> bool:
        return WorldStateClient.of(self._node).is_ready

    def start_plan(self, option: RecoveryOption, *, is_done_by_hand: bool) -> Sequence[Act]:
        tree, self._failed_tree = self._failed_tree, None
        if not (tree and option.entry and tree.name == option.plan):
            tree = self._prepare(option.plan, self._domain, **self._options)
        tree.resume_at(option.entry, is_done_by_hand=is_done_by_hand)
        self._start(0, tree)
        self._has_changed_this_tick = True
        return tree.acts()

    async def follow_plan(self) -> PlanFailure | None:
        if self._has_changed_this_tick:
            await _next_tick()
        tree = self._plan_tree
        assert tree
        self._tree.tick()
        while tree.status == Status.RUNNING:
            await _next_tick()
            self._tree.tick()

        failure = None
        if tree.status == Status.FAILURE and tree.is_cancelled:
            raise _PlanCancelledError(tree.feedback_message)
        if tree.status != Status.SUCCESS:
            failure = PlanFailure(self.last_plan, tree.failed_entry(), tree.feedback_message)
            self._failed_tree = tree
        self.halt()
        self._has_changed_this_tick = True
        return failure

    async def observe(self, expected: Sequence[Literal]) -> None:
        check = WorldStateClient.of(self._node).check(expected, None)
        await _next_tick()
        while (seen := check.poll()) is None:
            await _next_tick()
        self._world.observe(tuple(Literal(fact, holds) for fact, holds in seen.items()))

    async def current_facts(self) -> Collection[Call]:
        if self._has_changed_this_tick:
            await _next_tick()
        return self._world.facts

    async def propose(self, request: RecoveryRequest) -> Proposal:
        pending = self._ask(request)
        while (proposal := pending.poll()) is None:
            await _next_tick()
        return proposal

    async def wait(self, seconds: float) -> None:
        until = self.elapsed + seconds
        while self.elapsed < until:
            await _next_tick()

    async def ask_person(self, step: str, question: str) -> bool:
        if moving := GoalManager.of(self._node).halting():
            raise self._session.give_up(f"No person is called while {moving[0]} may still move.")
        until = time.monotonic() + self._help_timeout
        self.help = HelpRequest(str(uuid.uuid4()), step, question, until)
        await _next_tick()
        while self.help:  # `answer` clears it.
            if time.monotonic() > self.help.until:
                self.help, self._has_changed_this_tick = None, True
                return False
            await _next_tick()
        return True

    def log(self, message: str) -> None:
        self._node.get_logger().info(message)


@types.coroutine
def _next_tick() -> Generator[None, None, None]:
    """Suspends the algorithm until `RecoveringRunner._advance` resumes it."""
    yield


def _requests_of_pddl_actions(domain: Domain) -> list[GoalRequest]:
    """Returns the ROS goals that a sentence's plans may send, to be checked before it starts.

    A robot need not have every action of a planning domain. So an action with no server or no
    `goal` is a fault only in a plan that uses it.
    """
    actions = [domain.actions[schema.name] for schema in domain.pddl.schemas] if domain.pddl else []
    refuse(fault for action in actions if action.binding.goal for fault in action_faults(action))
    requests = (goal_request(Call(a.name, a.parameters), a, domain, a.parameters) for a in actions)
    return [request._replace(starts_later=True) for request in requests]
