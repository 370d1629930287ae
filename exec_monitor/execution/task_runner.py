"""The base of the executor's runners, which decide which plan of a task runs."""

import uuid
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from py_trees.common import Status
from py_trees.trees import BehaviourTree
from rclpy.node import Node

from exec_monitor.behaviours.run_action import SERVER_TIMEOUT
from exec_monitor.behaviours.steps import TreePosition
from exec_monitor.behaviours.task_tree import TaskTree
from exec_monitor.domain import Domain
from exec_monitor.domain.calls import clean_text
from exec_monitor.domain.checking import GoalRequest
from exec_monitor.experience.events import Event, StepRun, Switch
from exec_monitor.ros.action_client.task_check import TaskCheck
from exec_monitor.ros.stopwatch import Stopwatch
from exec_monitor.world_state.world import World

MAX_STEPS = 1_000


class TaskResult(NamedTuple):
    """How a task ended. `code` names a constant of `ExecuteTask`'s result."""

    code: str
    message: str = ""
    in_time: bool = False


class TaskRunner:
    """Runs one task, with at most one plan at a time as the only child of `tree`'s root.

    `running` is that plan's index, or -1. `revision` grows whenever it changes.
    """

    def __init__(self, name: str, world: World, node: Node, tree: BehaviourTree) -> None:
        self.id = str(uuid.uuid4())
        self.name = clean_text(name)
        self.is_sentence = False
        self.goals: list[str] = []
        self.revision = 0
        self.running = -1
        self.last_plan = ""
        self.events: list[Event] = []
        self.steps: deque[StepRun] = deque(maxlen=MAX_STEPS)  # The latest of them.
        self.steps_ended = 0
        self.has_begun = False  # It has passed its check.
        self.stopwatch = Stopwatch(node)
        self.duration = 0.0  # Set once the task has ended and the robot has stopped.
        self._check: TaskCheck | None = None
        self._world, self._node, self._tree = world, node, tree
        self._plan_tree: TaskTree | None = None

    @property
    def goal(self) -> str:
        """For a sentence, the goal that is being worked on."""
        return ""

    @property
    def waiting_for(self) -> str:
        """What its check is waiting for."""
        return self._check.waiting_for if self._check else ""

    @property
    def switches(self) -> int:
        """How often it has changed plan."""
        return sum(isinstance(event, Switch) for event in self.events)

    @property
    def recoveries(self) -> int:
        """How many recoveries it has begun."""
        return 0

    @property
    def plan_tree(self) -> TaskTree | None:
        """The running plan's tree."""
        return self._plan_tree

    def position(self) -> TreePosition:
        """Where the running plan is."""
        return self._plan_tree.place() if self._plan_tree else TreePosition((), None, True)

    def tick(self) -> TaskResult | None:
        """Moves the task on, and returns its result once it has ended.

        Raises `DomainError` if the task fails its check, which comes before any goal.
        """
        if not self.has_begun:
            if self._check and not self._check.has_passed():
                return None
            self.has_begun, self.stopwatch = True, Stopwatch(self._node)
        return self._advance()

    def halt(self) -> None:
        """Stops the running plan, which cancels its goal."""
        root: Any = self._tree.root
        root.stop(Status.INVALID)
        root.remove_all_children()
        self.running, self.revision, self._plan_tree = -1, self.revision + 1, None

    def _advance(self) -> TaskResult | None:
        raise NotImplementedError

    def _check_first(self, requests: Iterable[GoalRequest], domain: Domain, **options: Any) -> None:
        """Arranges for these goals to be checked against the ROS graph before the task begins."""
        timeout = options.get("server_timeout", SERVER_TIMEOUT)
        self._check = TaskCheck(self._node, requests, domain, timeout)

    def _keep_step(self, step: StepRun) -> None:
        self.steps_ended += 1
        self.steps.append(replace(step, elapsed=max(self.stopwatch.read() - step.duration, 0.0)))

    def _prepare(self, plan: str, domain: Domain, **options: Any) -> TaskTree:
        tree = TaskTree(plan, domain, self._world, on_step=self._keep_step, **options)
        for behaviour in tree.iterate():
            behaviour.setup(node=self._node)
        return tree

    def _start(self, index: int, tree: TaskTree) -> None:
        self.running, self.last_plan, self._plan_tree = index, tree.name, tree
        self.revision += 1
        root: Any = self._tree.root
        root.add_child(tree)
