"""Runs one task at a time, from its request until the robot has stopped."""

import math
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import py_trees

from exec_monitor.behaviours import World
from exec_monitor.behaviours.classifier_client import ClassifierClient
from exec_monitor.behaviours.fact_check import WorldStateClient
from exec_monitor.domain import Domain, DomainError
from exec_monitor.domain.conditions import Conjunction, check_effect, parse_literals
from exec_monitor.domain.grounding import check_pddl_names
from exec_monitor.domain.reloading import DomainFileError, ReloadingDomain
from exec_monitor.execution.recovering_runner import RecoveringRunner
from exec_monitor.execution.recovery_client import RecoveryClient
from exec_monitor.execution.run_recorder import RunRecorder
from exec_monitor.execution.status import StatusPublisher
from exec_monitor.execution.switching_runner import SwitchingRunner
from exec_monitor.execution.task_runner import TaskResult, TaskRunner
from exec_monitor.experience.rules import Rules
from exec_monitor.recovery.execution_monitor import ANSWERS
from exec_monitor.recovery.session import RecoverySession
from exec_monitor.ros.action_client.goal_manager import GoalManager
from exec_monitor.ros.action_client.orphan_goals import OrphanGoalCanceller
from exec_monitor.ros.node import MonitorNode
from exec_monitor.utility import Advice

R = TypeVar("R", bound=TaskRunner)


@dataclass(frozen=True)
class TaskRequest:
    """The fields of `ExecuteTask`'s goal."""

    task: str
    goals: Sequence[str]
    sentence: str
    state: str
    recover: bool
    deadline: float


class TaskExecutor:
    """Starts the runner that a request needs, ticks it, and waits for its goals to end.

    It takes its limits, its domain file and its rules from the node's parameters.
    """

    def __init__(self, node: MonitorNode) -> None:
        self.runner: TaskRunner | None = None
        self.world, self._has_initial_facts = World(), False
        self.domain_file = ReloadingDomain(node.settings["domain"])
        self.goal_manager = GoalManager.of(node)
        self.world_state = WorldStateClient.of(node)
        self.recovery = RecoveryClient(node, node.settings["server_timeout"])
        self._node, self._settings = node, node.settings
        self._options = {name: node.settings[name] for name in ("server_timeout", "cancel_timeout")}
        self._options["rules"] = Rules(node.settings["rules"])
        self._orphans = OrphanGoalCanceller(node)
        ClassifierClient.of(node)  # Made now, so that DDS has matched it by the first attempt.
        self._tree = _tree_on(node)
        self._status = StatusPublisher(node)
        self._recorder = RunRecorder(node, self._status.publish_event)
        self._result: TaskResult | None = None  # Set while the last goal is being cancelled.
        self._halted_by = self._shutdown_by = math.inf

    @property
    def has_plan_monitor(self) -> bool:
        """Whether the plan monitor is running."""
        return bool(self._node.count_publishers("exec_monitor/plan_utilities"))

    def domain(self) -> Domain:
        """The domain as its file is now. Its initial facts are assumed when it first loads."""
        domain = self.domain_file.current()
        if not self._has_initial_facts:
            self.world.assume(domain.initial, since=0)
            self._has_initial_facts = True
        return domain

    def begin(self, request: TaskRequest) -> TaskRunner | TaskResult:
        """Starts a task and returns its runner, or returns why it is refused."""
        if self.runner or self._shutdown_by < math.inf:
            return TaskResult("BUSY", "The executor is running another task. Cancel it, or wait.")
        try:
            _check(request)
            stated, domain = check_effect(parse_literals(request.state)), self.domain()
            check_pddl_names((fact for fact, _ in stated), domain)
            runner = self._runner_for(request, domain)
            self._state_facts(stated)
        except Exception as error:
            return self._result_for(error)
        self.runner, self._result = runner, None
        return runner

    def tick(
        self, send_feedback: Callable[[Any], None], *, is_cancelled: bool
    ) -> TaskResult | None:
        """Moves the task on. Returns its result once it has ended and the robot has stopped."""
        runner = self.runner
        assert runner
        if self._result is None and (result := self._advance(runner, is_cancelled)):
            self._halt(runner, result)
        self._status.publish_events(runner)
        self._status.publish_help(self._running(RecoveringRunner))
        if self._result is None:
            self._status.publish_state(runner, self.world, send_feedback)
            return None
        result = self._result
        if halting := self.goal_manager.halting():
            if time.monotonic() < min(self._halted_by, self._shutdown_by):
                return None
            problem = f"A cancelled goal of {halting[0]} is still running."
            result = TaskResult("STILL_MOVING", f"{problem} {result.message}")
        self.runner, runner.duration = None, runner.stopwatch.read()
        self._status.publish_idle(runner)
        self._recorder.end(runner, result)
        return result

    def answer(self, request_id: str, answer: str, facts: str) -> None:
        """Takes a person's answer to the open request for help. Raises `DomainError`."""
        runner = self._running(RecoveringRunner)
        if not (runner and runner.help and request_id in ("", runner.help.id)):
            raise DomainError("No such request for help is open.")
        if answer not in ANSWERS:
            raise DomainError(f"{answer!r} is no answer. Use one of: {', '.join(ANSWERS)}.")
        self._state_facts(check_effect(parse_literals(facts)))
        if result := runner.answer(answer):
            self._halt(runner, result)

    def advise(self, task_id: str, revision: int, advice: Advice | None) -> None:
        """Takes the plan monitor's choice, if it answers the current state of the current task.

        `advice` is None from a monitor whose choices are not to be followed.
        """
        runner = self._running(SwitchingRunner)
        if runner and (task_id, revision) == (runner.id, runner.revision):
            runner.is_advised = advice is not None
            if advice:
                runner.obey(advice)

    def shut_down(self, seconds: float) -> None:
        """Cancels the task and refuses others. Later ticks wait `seconds` for the robot to stop."""
        self._shutdown_by = time.monotonic() + seconds

    def _result_for(self, error: Exception) -> TaskResult:
        """The result of a task that raised an error."""
        if isinstance(error, DomainError):
            is_file = isinstance(error, DomainFileError)
            return TaskResult("INVALID_DOMAIN" if is_file else "INVALID_REQUEST", str(error))
        self._node.get_logger().error(traceback.format_exc())
        return TaskResult("INTERNAL_ERROR", f"Internal error: {error!r}")

    def _runner_for(self, request: TaskRequest, domain: Domain) -> TaskRunner:
        task, sentence = request.task.strip(), request.sentence.strip()
        shared = domain, self.world, self._node, self._tree
        if not (sentence or request.recover):
            return SwitchingRunner(
                task,
                request.goals,
                *shared,
                has_monitor=lambda: self.has_plan_monitor,
                **self._options,
            )
        budget = int(self._settings["recovery_budget"])
        return RecoveringRunner(
            task,
            RecoverySession(sentence=sentence, budget=budget, deadline=request.deadline),
            *shared,
            ask=self.recovery.ask,
            help_timeout=self._settings["help_timeout"],
            **self._options,
        )

    def _running(self, kind: type[R]) -> R | None:
        """The runner, if it is of this kind and its task has not ended."""
        return self.runner if isinstance(self.runner, kind) and self._result is None else None

    def _state_facts(self, literals: Conjunction) -> None:
        self.world.observe(literals)
        self.world_state.publish_assumed(literals)

    def _advance(self, runner: TaskRunner, is_cancelled: bool) -> TaskResult | None:
        if self._shutdown_by < math.inf:
            return TaskResult("CANCELLED", "The executor was shut down.")
        if is_cancelled:
            return TaskResult("CANCELLED", "The task was cancelled.")
        self.world.expire(self._node.now)
        try:
            facts, tree = self.world.facts, runner.plan_tree
            result = runner.tick()
            self._recorder.follow(runner, facts)
            self._status.publish_outline(runner.id, runner.plan_tree or tree, is_final=bool(result))
        except Exception as error:
            return self._result_for(error)
        return result

    def _halt(self, runner: TaskRunner, result: TaskResult) -> None:
        runner.halt()
        self._result = result
        self._halted_by = time.monotonic() + self._settings["cancel_timeout"]


def _check(request: TaskRequest) -> None:
    task, sentence = request.task.strip(), request.sentence.strip()
    if bool(task) + bool(request.goals) + bool(sentence) != 1:
        raise DomainError("Give either a task or goals, or else a sentence.")
    recovers = bool(sentence or (task and request.recover))
    if not request.deadline >= 0 or ((request.deadline or request.recover) and not recovers):
        raise DomainError(
            "A deadline is seconds from 0, for a sentence or for a task with 'recover'. "
            "Goals have deadlines and plans of their own."
        )


def _tree_on(node: MonitorNode) -> py_trees.trees.BehaviourTree:
    """A `py_trees_ros` tree where that is installed, so that its viewers work."""
    root = py_trees.composites.Sequence("task", memory=True)
    try:
        from py_trees_ros.trees import BehaviourTree
    except ImportError:
        return py_trees.trees.BehaviourTree(root)
    tree: py_trees.trees.BehaviourTree = BehaviourTree(root)
    tree.setup(node=node)
    return tree
