"""What every task of the executor has: at most one running plan."""

import uuid
from typing import Any, NamedTuple

from py_trees.common import Status
from py_trees.trees import BehaviourTree
from rclpy.node import Node

from exec_monitor.behaviours.steps import Place
from exec_monitor.behaviours.stopwatch import Stopwatch
from exec_monitor.behaviours.task_tree import TaskTree
from exec_monitor.behaviours.world import World
from exec_monitor.domain import Domain
from exec_monitor.experience.events import Event


class Ending(NamedTuple):
    """`code` names a constant of `ExecuteTask`'s result."""

    code: str
    message: str = ""
    in_time: bool = False


class Job:
    """Runs each plan as the one child of `tree`'s root. `running` is its index, or -1."""

    def __init__(self, world: World, node: Node, tree: BehaviourTree) -> None:
        self.id = str(uuid.uuid4())
        self.goals: list[str] = []
        self.revision = 0
        self.running = -1
        self.last_plan = ""
        self.failed: set[int] = set()
        self.events: list[Event] = []
        self.stopwatch = Stopwatch(node)
        self._world, self._node, self._tree = world, node, tree
        self._plan_tree: TaskTree | None = None

    @property
    def goal(self) -> str:
        """Of a sentence: the one being reached."""
        return ""

    @property
    def plan_tree(self) -> TaskTree | None:
        """The running plan's."""
        return self._plan_tree

    def place(self) -> Place:
        """Where the running plan is."""
        return self._plan_tree.place() if self._plan_tree else Place((), None, True)

    def tick(self) -> Ending | None:
        """Returns how the task ended, once it has."""
        raise NotImplementedError

    def halt(self) -> None:
        """Stops the running plan, which cancels its goal."""
        root: Any = self._tree.root
        root.stop(Status.INVALID)
        root.remove_all_children()
        self.running, self.revision, self._plan_tree = -1, self.revision + 1, None

    def _prepare(self, plan: str, domain: Domain, **options: Any) -> TaskTree:
        tree = TaskTree(plan, domain, self._world, **options)
        for behaviour in tree.iterate():
            behaviour.setup(node=self._node)
        return tree

    def _start(self, index: int, tree: TaskTree) -> None:
        self.running, self.last_plan, self._plan_tree = index, tree.name, tree
        self.revision += 1
        root: Any = self._tree.root
        root.add_child(tree)
