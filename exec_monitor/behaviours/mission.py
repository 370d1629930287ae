"""One task of the executor: which plan is running, and when it changes."""

import time
import uuid
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

from py_trees.common import Status
from py_trees.trees import BehaviourTree
from rclpy.node import Node

from exec_monitor.behaviours.steps import Place
from exec_monitor.behaviours.stopwatch import Stopwatch
from exec_monitor.behaviours.task_tree import TaskTree
from exec_monitor.behaviours.world import World
from exec_monitor.domain import Domain
from exec_monitor.domain.goals import NO_DEADLINE, Plan, Varying
from exec_monitor.domain.plans import plans_for
from exec_monitor.experience.switch import Switch
from exec_monitor.utility import Advice
from exec_monitor.utility.ground_plans import GroundPlans

ADVICE_SECONDS = 5.0


class Ending(NamedTuple):
    """`code` names a constant of `ExecuteTask`'s result."""

    code: str
    message: str = ""
    in_time: bool = False


class Mission:
    """Runs each plan as the one child of `tree`'s root. A plan that has failed is not run again."""

    def __init__(
        self,
        task: str,
        goals: Sequence[str],
        domain: Domain,
        world: World,
        node: Node,
        tree: BehaviourTree,
        **options: Any,
    ) -> None:
        """Raises `DomainError` for a fault in any of the plans, before the robot moves."""
        self.id = str(uuid.uuid4())
        self.goals = list(goals)
        self.plans = plans_for(goals, domain) or [Plan(task, "", Varying(), NO_DEADLINE, Varying())]
        self.revision = 0
        self.running = -1
        self.last_plan = ""
        self.failed: set[int] = set()
        self.switches: list[Switch] = []
        self._world = world
        self._tree = tree
        self._ground = GroundPlans(domain)
        self._trees = [TaskTree(plan.task, domain, world, **options) for plan in self.plans]
        for plan_tree in self._trees:
            for behaviour in plan_tree.iterate():
                behaviour.setup(node=node)
        self._failure = ""
        self._advice: Advice | None = None
        self._choosing_since = time.monotonic()
        self.stopwatch = Stopwatch(node)

    def place(self) -> Place:
        """Where the running plan is."""
        return self._trees[self.running].place() if self.running >= 0 else Place((), None, True)

    def tick(self, *, expects_advice: bool) -> Ending | None:
        """Returns how the task ended, once it has."""
        advice = self._advice
        if advice and self.place().is_interruptible and advice.choice in self._open_plans():
            self.halt()
            self._start(advice.choice, advice)
        if self.running < 0:
            open_plans = self._open_plans()
            if not open_plans:
                reason = self._failure or "Check the plans' preconditions against the facts."
                return Ending("NO_PLAN", f"No plan can run. {reason}")
            if (
                self.goals
                and expects_advice
                and time.monotonic() < self._choosing_since + ADVICE_SECONDS
            ):
                return None
            self._start(open_plans[0], Advice(plans=(), choice=open_plans[0], reason=""))
        self._tree.tick()
        plan_tree, elapsed = self._trees[self.running], self.stopwatch.read()
        if plan_tree.status == Status.SUCCESS:
            deadline = self.plans[self.running].deadline.at(self._world.facts, elapsed)
            return Ending("NONE", in_time=elapsed <= deadline)
        if plan_tree.status == Status.FAILURE:
            if plan_tree.is_cancelled:
                return Ending("CANCELLED", plan_tree.feedback_message)
            if not self.goals:
                return Ending("STEP_FAILED", plan_tree.feedback_message)
            self._failure = f"'{self.last_plan}' failed. {plan_tree.feedback_message}"
            self.failed.add(self.running)
            self.halt()
        return None

    def obey(self, advice: Advice) -> None:
        """Changes to the chosen plan at the first tick on which the step may be interrupted."""
        # The monitor may have read another domain file.
        is_ours = [row.plan for row in advice.plans] == [plan.task for plan in self.plans]
        self._advice = advice if is_ours and advice.choice != self.running else None

    def halt(self) -> None:
        """Stops the running plan, which cancels its goal."""
        root: Any = self._tree.root
        root.stop(Status.INVALID)
        root.remove_all_children()
        self.running, self.revision, self._advice = -1, self.revision + 1, None
        self._choosing_since = time.monotonic()

    def _open_plans(self) -> list[int]:
        """A plain task always starts, and then says itself which condition fails."""
        return [
            index
            for index, plan in enumerate(self.plans)
            if index not in self.failed
            and (not self.goals or self._ground.starting(plan.task, self._world.facts, None))
        ]

    def _start(self, index: int, advice: Advice) -> None:
        plan = self.plans[index].task
        if self.last_plan:
            reason = advice.reason or f"'{plan}' is the first listed plan that can run."
            if self._failure:
                reason = f"'{self.last_plan}' failed, and {reason}"
            self.switches.append(
                Switch(
                    id=str(uuid.uuid4()),
                    time=time.time(),
                    task_id=self.id,
                    elapsed=self.stopwatch.read(),
                    from_plan=self.last_plan,
                    to_plan=plan,
                    reason=reason,
                    plans=tuple(map(asdict, advice.plans)),
                )
            )
        self.running, self.last_plan, self._failure = index, plan, ""
        self.revision += 1
        root: Any = self._tree.root
        root.add_child(self._trees[index])
