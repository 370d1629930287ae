"""Runs a plain task, or a task with goals that may switch between plans."""

import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import cache
from typing import Any

from py_trees.common import Status
from py_trees.trees import BehaviourTree
from rclpy.node import Node

from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.checking import action_faults, goal_request
from exec_monitor.domain.goals import NO_DEADLINE, ConditionalValue, Plan, plans_for
from exec_monitor.execution.task_runner import TaskResult, TaskRunner
from exec_monitor.experience.events import Switch
from exec_monitor.ros.action_client.task_check import refuse
from exec_monitor.utility import Advice
from exec_monitor.utility.ground_plans import GroundPlans
from exec_monitor.utility.selector import PlanSelector, PlansExhaustedError, PlanStart
from exec_monitor.world_state.world import World


class SwitchingRunner(TaskRunner):
    """Runs the behaviour tree of whichever plan its `PlanSelector` chooses.

    A plain task counts as one plan with no goal, and ends when that plan fails.
    """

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
        """Prepares every plan. Raises `DomainError` for a fault in any, before the robot moves."""
        super().__init__(task or " or ".join(goals), world, node, tree)
        self.goals = list(goals)
        self.plans = plans_for(goals, domain.goals) or [
            Plan(task, "", ConditionalValue(), NO_DEADLINE, ConditionalValue())
        ]
        self.is_advised = True  # False if the monitor only publishes its choice.
        self.selector = PlanSelector(
            self.plans,
            GroundPlans(domain),
            expects_advice=lambda: bool(self.goals) and self.is_advised and has_monitor(),
        )
        self._trees = cache(lambda text: self._prepare(text, domain, **options))
        acts = (
            act for plan in self.plans for x in _tasks_of(plan) for act in self._trees(x).acts()
        )
        requests = [goal_request(act.call, act.action, domain) for act in acts]
        for route in filter(None, (plan.route for plan in self.plans)):
            action = domain.actions[route.action]
            refuse(action_faults(action))
            any_leg = Call(action.name, action.parameters)
            requests.append(goal_request(any_leg, action, domain, action.parameters))
        self._check_first(requests, domain, **options)

    def obey(self, advice: Advice) -> None:
        """Takes the monitor's advice, which is followed once the step may be interrupted."""
        self.selector.receive(advice)

    def halt(self) -> None:
        """Stops the running plan, and discards any advice that was not yet followed."""
        super().halt()
        self.selector.stop()

    def _advance(self) -> TaskResult | None:
        try:
            start = self.selector.select(
                self._world.facts,
                is_interruptible=self.position().is_interruptible,
                elapsed=self.stopwatch.read(),
            )
        except PlansExhaustedError as error:
            return TaskResult("NO_PLAN", str(error))
        if start:
            self._switch_to(start)
        return self._tick_plan() if self.running >= 0 else None

    def _tick_plan(self) -> TaskResult | None:
        self._tree.tick()
        plan_tree, elapsed = self._plan_tree, self.stopwatch.read()
        assert plan_tree
        if plan_tree.status == Status.SUCCESS and not self.selector.succeed():
            self.halt()  # The route has another leg.
        elif plan_tree.status == Status.SUCCESS:
            deadline = self.plans[self.running].deadline.at(self._world.facts, elapsed)
            return TaskResult("NONE", in_time=elapsed <= deadline)
        elif plan_tree.status == Status.FAILURE:
            if plan_tree.is_cancelled:
                return TaskResult("CANCELLED", plan_tree.feedback_message)
            if not self.goals:
                return TaskResult("STEP_FAILED", plan_tree.feedback_message)
            self.selector.fail(plan_tree.feedback_message, plan_tree.failed_entry(), elapsed)
            self.halt()
        return None

    def _switch_to(self, start: PlanStart) -> None:
        if self.running >= 0:
            super().halt()  # Only the tree: the selector has already moved on.
        if self.last_plan and start.is_change:
            self.events.append(
                Switch(
                    id=str(uuid.uuid4()),
                    time=time.time(),
                    task_id=self.id,
                    elapsed=self.stopwatch.read(),
                    from_plan=self.last_plan,
                    to_plan=start.task,
                    reason=start.reason,
                    plans=tuple(map(asdict, start.utilities)),
                )
            )
        tree = self._trees(start.task)
        if start.entry:
            tree.resume_at(start.entry)
        self._start(start.plan_index, tree)


def _tasks_of(plan: Plan) -> list[str]:
    """Returns what a plan is known to run. The other legs of a route come from the monitor."""
    if plan.route is None:
        return [plan.task]
    last_leg = () if plan.route.origin else (Call(plan.route.action, (plan.route.destination,)),)
    return [str(call) for call in (*plan.route.retreat, *plan.route.legs, *last_leg)]
