"""A task of the executor that chooses among plans: which plan is running, and when it changes."""

import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

from py_trees.common import Status
from py_trees.trees import BehaviourTree
from rclpy.node import Node

from exec_monitor.behaviours.world import World
from exec_monitor.domain import Domain
from exec_monitor.domain.checking import goal_request
from exec_monitor.domain.goals import NO_DEADLINE, ConditionalValue, Plan
from exec_monitor.domain.plans import plans_for
from exec_monitor.execution.task_runner import TaskResult, TaskRunner
from exec_monitor.experience.events import Switch
from exec_monitor.utility import Advice
from exec_monitor.utility.ground_plans import GroundPlans

ADVICE_SECONDS = 5.0


class SwitchingRunner(TaskRunner):
    """A plain task, or the plans of some goals. A plan that has failed is not run again."""

    def __init__(
        self,
        task: str,
        goals: Sequence[str],
        domain: Domain,
        world: World,
        node: Node,
        tree: BehaviourTree,
        *,
        has_monitor: Callable[[], bool],
        **options: Any,
    ) -> None:
        """Raises `DomainError` for a fault in any of the plans, before the robot moves."""
        super().__init__(task or " or ".join(goals), world, node, tree)
        self.goals = list(goals)
        self.plans = plans_for(goals, domain) or [
            Plan(task, "", ConditionalValue(), NO_DEADLINE, ConditionalValue())
        ]
        self._has_monitor = has_monitor
        self.is_advised = True  # False if the monitor only publishes its choice.
        self._ground = GroundPlans(domain)
        self._trees = [self._prepare(plan.task, domain, **options) for plan in self.plans]
        acts = (act for tree in self._trees for act in tree.acts())
        self._check_first((goal_request(a.call, a.action, domain) for a in acts), domain, **options)
        self._failure = ""
        self._advice: Advice | None = None
        self._choosing_since: float | None = None

    def _advance(self) -> TaskResult | None:
        advice = self._advice
        if advice and self.place().is_interruptible and advice.choice in self._open_plans():
            self.halt()
            self._switch_to(advice.choice, advice)
        if self.running < 0:
            self._choosing_since = self._choosing_since or time.monotonic()
            open_plans = self._open_plans()
            if not open_plans:
                reason = self._failure or "Check the plans' preconditions against the facts."
                return TaskResult("NO_PLAN", f"No plan can run. {reason}")
            if (
                self.goals
                and self.is_advised
                and self._has_monitor()
                and time.monotonic() < self._choosing_since + ADVICE_SECONDS
            ):
                return None
            self._switch_to(open_plans[0], Advice(plans=(), choice=open_plans[0], reason=""))
        self._tree.tick()
        plan_tree, elapsed = self._trees[self.running], self.stopwatch.read()
        if plan_tree.status == Status.SUCCESS:
            deadline = self.plans[self.running].deadline.at(self._world.facts, elapsed)
            return TaskResult("NONE", in_time=elapsed <= deadline)
        if plan_tree.status == Status.FAILURE:
            if plan_tree.is_cancelled:
                return TaskResult("CANCELLED", plan_tree.feedback_message)
            if not self.goals:
                return TaskResult("STEP_FAILED", plan_tree.feedback_message)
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
        super().halt()
        self._advice = None
        self._choosing_since = None

    def _open_plans(self) -> list[int]:
        """A plain task always starts, and then says itself which condition fails."""
        return [
            index
            for index, plan in enumerate(self.plans)
            if index not in self.failed
            and (not self.goals or self._ground.starting(plan.task, self._world.facts, None))
        ]

    def _switch_to(self, index: int, advice: Advice) -> None:
        plan = self.plans[index].task
        if self.last_plan:
            reason = advice.reason or f"'{plan}' is the first listed plan that can run."
            if self._failure:
                reason = f"'{self.last_plan}' failed, and {reason}"
            self.events.append(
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
        self._failure = ""
        self._start(index, self._trees[index])
