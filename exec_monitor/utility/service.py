"""The work of the `plan_monitor` node, without ROS: time left for goals, and advice for tasks."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from exec_monitor.assessment import Assessor
from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import Call
from exec_monitor.domain.goals import plans_for
from exec_monitor.experience.goal_log import GoalContext
from exec_monitor.models.declarations import argument_values
from exec_monitor.utility.advice import Advice
from exec_monitor.utility.chi_square import ChiSquareModel
from exec_monitor.utility.learned import LearnedModel
from exec_monitor.utility.monitor import PlanMonitor
from exec_monitor.utility.progress import GoalNews, ProgressEstimate, ProgressEstimator
from exec_monitor.utility.situation import PlanModel, TaskSituation

PLAN_MODELS: dict[str, Callable[[Assessor], PlanModel]] = {
    "learned": LearnedModel,
    "chi_square": ChiSquareModel,
}
_MAX_SECONDS_BETWEEN_REFRESHES = 15.0
_LEARNING_SECONDS = 0.05  # Of one tick, so that catching up on a store does not stop the advice.


class RunningGoal(NamedTuple):
    """What is known about a ROS action goal that is running."""

    id: bytes
    action: str
    context: GoalContext
    elapsed: float
    news: GoalNews
    failure_probability: float | None  # From the force-torque classifier, if it watches the goal.
    time_limit: float | None = None  # From the executor, if a timeout ends the goal's step.


class ExecutorTask(NamedTuple):
    """What the executor reports about a task that has goals."""

    id: str
    goals: Sequence[str]
    plan: str  # Empty while a plan is being chosen.
    situation: TaskSituation


class PlanMonitorService:
    """Estimates the time left for running goals, and advises the executor's task.

    `assessor` returns the assessor for the store and the domain file as they are now. Both methods
    raise `DomainError` or `StoreError` if one of those cannot be read.
    """

    def __init__(
        self,
        assessor: Callable[[], Assessor],
        *,
        model: str,
        margin: float,
        hold: float,
        look_ahead: bool = True,
    ) -> None:
        self._assessor = assessor
        self._model, self._margin, self._hold = PLAN_MODELS[model], margin, hold
        self._look_ahead = look_ahead
        self._estimator: ProgressEstimator | None = None
        self._refresh_by = 0.0
        self._task_id = ""
        self._monitor: PlanMonitor | None = None

    @property
    def estimator(self) -> ProgressEstimator | None:
        """What made the latest estimates. A new store or domain file brings a new one."""
        return self._estimator

    def estimate(
        self, goals: Sequence[RunningGoal], *, has_spare_cpu: bool
    ) -> dict[bytes, ProgressEstimate]:
        """Returns an estimate for each goal whose action has a known duration, by the goal's id.

        Learning from new attempts is expensive, so without spare CPU it is put off for a while.
        """
        assessor = self._assessor()
        if self._estimator is None or self._estimator.assessor is not assessor:
            self._estimator, self._refresh_by = ProgressEstimator(assessor, _LEARNING_SECONDS), 0.0
        if has_spare_cpu or time.monotonic() > self._refresh_by:
            assessor.refresh()
            self._refresh_by = time.monotonic() + _MAX_SECONDS_BETWEEN_REFRESHES
        estimates = {goal.id: _estimate_goal(self._estimator, goal) for goal in goals}
        self._estimator.keep_only(set(estimates))
        return {goal_id: estimate for goal_id, estimate in estimates.items() if estimate}

    def advise(self, task: ExecutorTask, step_estimate: ProgressEstimate | None) -> Advice:
        """Returns the plan to run. `step_estimate` is the estimate for the running step's goal."""
        if self._monitor is None or self._task_id != task.id:
            # A task keeps the domain that it began with, as it does in the executor.
            self._monitor, self._task_id = self._monitor_for(task), task.id
        situation = task.situation
        # From the clock alone the model does better itself, since it knows the plan's facts.
        if situation.running and step_estimate and not step_estimate.is_from_clock_alone:
            running = replace(situation.running, time_left=step_estimate.time_left)
            situation = replace(situation, running=running)
        return self._monitor.tick(situation)

    def _monitor_for(self, task: ExecutorTask) -> PlanMonitor:
        assessor, running = self._assessor(), task.situation.running
        plans = plans_for(task.goals, assessor.domain.goals)
        plan = plans[running.index] if running and running.index < len(plans) else None
        if running and not (plan and (plan.route or plan.task == task.plan)):
            raise DomainError(f"The executor's plan '{task.plan}' is not in our domain file.")
        return PlanMonitor(
            plans,
            self._model(assessor),
            margin=self._margin,
            hold=self._hold,
            look_ahead=self._look_ahead,
        )


def _estimate_goal(estimator: ProgressEstimator, goal: RunningGoal) -> ProgressEstimate | None:
    action = estimator.assessor.domain.actions.get(goal.action)
    call = Call(goal.action, tuple(argument_values(goal.context.arguments, action).values()))
    estimate = estimator.estimate(goal.id, call, goal.elapsed, time.time(), goal.news)
    if estimate is None:
        return None
    estimate = estimate.with_classifier(goal.failure_probability)
    # Only our own clients enforce an action's timeout.
    own = action.binding.timeout if action and goal.context.outcome_follows else None
    time_left = estimate.time_left.with_timeout(goal.time_limit or own, goal.elapsed)
    return estimate._replace(time_left=time_left)
