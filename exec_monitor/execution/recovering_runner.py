"""A task of the executor that recovers from failures: a sentence goal by goal, or a plain task."""

import time
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from py_trees.common import Status
from py_trees.trees import BehaviourTree
from rclpy.node import Node

from exec_monitor.behaviours.fact_check import FactCheck, WorldStateClient
from exec_monitor.behaviours.task_tree import TaskTree
from exec_monitor.behaviours.world import World
from exec_monitor.domain import Domain, DomainError
from exec_monitor.domain.calls import Call
from exec_monitor.domain.checking import GoalRequest, action_faults, goal_request
from exec_monitor.domain.conditions import Literal
from exec_monitor.domain.sentences import understand
from exec_monitor.domain.task import Act
from exec_monitor.execution.task_runner import TaskResult, TaskRunner
from exec_monitor.recovery.options import ASK, START, Proposal, RecoveryOption, RecoveryRequest
from exec_monitor.recovery.session import GiveUpError, RecoverySession
from exec_monitor.ros.action_client.goal_manager import GoalManager
from exec_monitor.ros.action_client.task_check import refuse
from exec_monitor.world_state.effects import expected_in

MAX_SURVEYED = 200
RETRY_ANSWER, DONE_ANSWER, GIVE_UP_ANSWER = ANSWERS = "retry", "done", "give_up"


class PendingProposal(Protocol):
    """A question to recovery that is under way."""

    def poll(self) -> Proposal | None:
        """The answer, once it has come. If none can come, it has no options and says why."""


class HelpRequest(NamedTuple):
    """`until` is on the monotonic clock."""

    id: str
    step: str
    question: str
    until: float


class RecoveringRunner(TaskRunner):
    """`help` is set while it waits for a person."""

    def __init__(
        self,
        task: str,
        pursuit: RecoverySession,
        domain: Domain,
        world: World,
        node: Node,
        tree: BehaviourTree,
        *,
        ask: Callable[[RecoveryRequest], PendingProposal],
        help_timeout: float,
        **options: Any,
    ) -> None:
        """With no `task`, it follows the pursuit's sentence. Raises `DomainError` for either."""
        super().__init__(task or pursuit.sentence, world, node, tree)
        self.is_sentence = not task
        self.id, self.events, self.pursuit = pursuit.id, pursuit.events, pursuit
        self.help: HelpRequest | None = None
        self._domain, self._options = domain, options
        self._ask, self._help_timeout = ask, help_timeout
        self._advice: PendingProposal | None = None
        self._acts: list[Act] = []
        self._survey: FactCheck | None = None
        self._sought = [] if task else understand(pursuit.sentence, domain.tasks).goals
        if task:
            self._run(RecoveryOption(kind=START, plan=task))
        requests = [goal_request(act.call, act.action, domain) for act in self._acts]
        self._check_first(requests if task else _plannable(domain), domain, **options)

    @property
    def goal(self) -> str:
        return self.pursuit.goal

    @property
    def recoveries(self) -> int:
        return len(self.pursuit.recoveries)

    def _advance(self) -> TaskResult | None:
        try:
            if self.help:
                if time.monotonic() > self.help.until:
                    self.help = None
                    self.pursuit.unanswered(self.stopwatch.read())
                return None
            if self._survey and (seen := self._survey.poll()) is not None:
                self._world.observe(tuple(Literal(*entry) for entry in seen.items()))
                self._survey = None
            if self._survey:
                return None
            return self._follow(self._plan_tree) if self._plan_tree else self._choose()
        except GiveUpError as error:
            return TaskResult("GAVE_UP", str(error))

    def answer(self, answer: str) -> TaskResult | None:
        """Takes one of `ANSWERS` to the open request for help."""
        pursuit, failed = self.pursuit, self.pursuit.failed_plan
        self.help = None
        pursuit.helped(self.stopwatch.read())
        if answer == GIVE_UP_ANSWER:
            return TaskResult("GAVE_UP", str(pursuit.give_up("A person said to give up.")))
        if failed.plan and (answer == DONE_ANSWER or not pursuit.sentence):
            self._run(failed, is_done_by_hand=answer == DONE_ANSWER)
        return None

    def _follow(self, tree: TaskTree) -> TaskResult | None:
        self._tree.tick()
        status, elapsed = tree.status, self.stopwatch.read()
        if status == Status.RUNNING:
            return None
        if status == Status.FAILURE and tree.is_cancelled:
            return TaskResult("CANCELLED", tree.feedback_message)
        if status == Status.SUCCESS:
            self.pursuit.succeeded(elapsed)
        else:
            self.pursuit.failed(self.last_plan, tree.failed_entry(), tree.feedback_message, elapsed)
            self._begin_survey()
        self.halt()
        return self._done() if status == Status.SUCCESS and not self.pursuit.sentence else None

    def _choose(self) -> TaskResult | None:
        facts, elapsed = self._world.facts, self.stopwatch.read()
        if self._advice is None:
            situation = self.pursuit.situation(facts, elapsed, can_ask=self._help_timeout > 0)
            self._advice = self._ask(situation)
        if (proposal := self._advice.poll()) is None:
            return None
        self._advice = None
        if self._can_look() and self.pursuit.wants_another_look(proposal):
            self._begin_survey()
            return None
        if (option := self.pursuit.choose(proposal, facts, elapsed)) is None:
            return self._done()
        why = f"{self.pursuit.failure} {option.reason}" if option.kind != START else option.reason
        self._node.get_logger().info(why)
        if option.kind != ASK:
            try:
                self._run(option)
            except DomainError as error:
                raise self.pursuit.give_up(str(error)) from None
        elif moving := GoalManager.of(self._node).halting():
            raise self.pursuit.give_up(f"No person is called while {moving[0]} may still move.")
        else:
            question = f"{self.pursuit.failure} Answer {', '.join(ANSWERS[:2])} or {ANSWERS[2]}."
            until = time.monotonic() + self._help_timeout
            self.help = HelpRequest(str(uuid.uuid4()), option.step, question, until)
        return None

    def _can_look(self) -> bool:
        is_there = WorldStateClient.of(self._node).is_ready
        return bool(is_there and expected_in(self._acts, self._sought))

    def _begin_survey(self) -> None:
        """A failure casts doubt on what earlier steps were taken to have done."""
        expected = expected_in(reversed(self._acts), self._sought)[:MAX_SURVEYED]
        self._survey = WorldStateClient.of(self._node).check(expected, None) if expected else None

    def _run(self, option: RecoveryOption, *, is_done_by_hand: bool = False) -> None:
        tree = self._prepare(option.plan, self._domain, **self._options)
        tree.resume_at(option.entry, is_done_by_hand=is_done_by_hand)
        self._acts += tree.acts()
        self._start(0, tree)

    def _done(self) -> TaskResult:
        return TaskResult("NONE", in_time=not 0 < self.pursuit.deadline < self.stopwatch.read())


def _plannable(domain: Domain) -> list[GoalRequest]:
    """The goals that a sentence's plans may send.

    A robot need not have every action of a planning domain, so one with no server or no `goal` is a
    fault only in a plan that uses it.
    """
    actions = [domain.actions[schema.name] for schema in domain.pddl.schemas] if domain.pddl else []
    refuse(fault for action in actions if action.binding.goal for fault in action_faults(action))
    each = (goal_request(Call(a.name, a.parameters), a, domain, a.parameters) for a in actions)
    return [request._replace(starts_later=True) for request in each]
